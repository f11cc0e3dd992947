// The deployments that the lab can start. Machines stand clockwise from the top.

import type { Word } from "russet";
import { addressOf } from "./network.ts";

export const SLOTS = 16_384;
/** After how many milliseconds of silence a server is suspected. */
export const TIMEOUT = 3_000;

export interface Plan {
  name: string;
  isSentinel?: boolean;
  configuration: string;
}

export interface Scenario {
  machines: Plan[];
  /** What an operator sends a machine until the deployment has formed, given the ids of all. */
  setUp?: (machine: number, ids: string[]) => Word[][];
}

const SERVER =
  'protected-mode no\nsave ""\nappendonly yes\nrepl-diskless-sync-delay 0\nrepl-timeout 5\nrepl-ping-replica-period 2\n';
const REPLICA = `${SERVER}replicaof ${addressOf(0)} 6379\n`;
const SENTINEL = `sentinel monitor lab ${addressOf(0)} 6379 2\nsentinel down-after-milliseconds lab ${TIMEOUT}\nsentinel failover-timeout lab 4000\n`;
const NODE = `${SERVER}cluster-enabled yes\ncluster-node-timeout ${TIMEOUT}\n`;

export const SCENARIOS = {
  sentinel: {
    machines: [
      { name: "A", configuration: SERVER },
      { name: "B", configuration: REPLICA },
      ...["S1", "S2", "S3"].map((name) => ({ name, isSentinel: true, configuration: SENTINEL })),
      { name: "C", configuration: REPLICA },
    ],
  },
  cluster: {
    machines: [..."ABCDEF"].map((name) => ({ name, configuration: NODE })),
    setUp(machine, ids) {
      const bound = (shard: number) => Math.round((SLOTS * shard) / 3);
      const role =
        machine % 2 === 0
          ? ["ADDSLOTSRANGE", bound(machine / 2), bound(machine / 2 + 1) - 1]
          : ["REPLICATE", ids[machine - 1] ?? ""];
      return [
        ["CLUSTER", ...role],
        ["CLUSTER", "MEET", addressOf(0), 6379],
      ].slice(0, machine === 0 ? 1 : 2);
    },
  },
} satisfies Record<string, Scenario>;

export type ScenarioName = keyof typeof SCENARIOS;
