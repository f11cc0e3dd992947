// One of the lab's servers: an engine that can be switched off, and its disk, which stays.

import type { Reply, Word } from "russet";
import {
  Connection,
  encode,
  Host,
  type ManualClock,
  MemoryDisk,
  readFile,
  replaceFile,
} from "russet/internal";
import { machineAt, type Network } from "./network.ts";
import type { Plan } from "./scenarios.ts";

const CONFIGURATION = "/russet.conf";

/** What a machine says of itself. */
export interface Status {
  name: string;
  role: "master" | "replica" | "sentinel" | "down";
  /** The machine that it follows or watches, or -1, and whether all is well with that. */
  master: number;
  isWell: boolean;
  offset: number;
  slots: [first: number, last: number][];
}

interface Laboratory {
  clock: ManualClock;
  random: () => bigint;
  network: Network;
  log: (machine: number, line: string) => void;
}

export class Machine {
  host: Host | undefined;
  /** Its name among sentinels or in a cluster. */
  id = "";
  readonly #index: number;
  readonly #plan: Plan;
  readonly #lab: Laboratory;
  readonly #disk = new MemoryDisk();
  #connection: Connection | undefined;

  constructor(index: number, plan: Plan, lab: Laboratory) {
    this.#index = index;
    this.#plan = plan;
    this.#lab = lab;
    replaceFile(this.#disk, CONFIGURATION, encode(plan.configuration));
  }

  async start(): Promise<void> {
    const { clock, random, network, log } = this.#lab;
    const host = await Host.create({
      ...{ clock, random, disk: this.#disk, arguments: this.#plan.isSentinel ? ["--sentinel"] : [] },
      configFile: { path: CONFIGURATION, bytes: readFile(this.#disk, CONFIGURATION) as Uint8Array },
      dial: ({ host, port, timeLimit }, attempt) => network.dial(this.#index, host, port, timeLimit, attempt),
      log: (line) => log(this.#index, line),
    });
    await host.ready;
    this.host = host;
    this.#connect(host);
    this.id = await this.#text(this.#plan.isSentinel ? "SENTINEL" : "CLUSTER", "MYID");
  }

  /** A sentinel closes a server's clients when it changes that server's role. */
  #connect(host: Host): void {
    this.#connection = new Connection(host);
    this.#connection.on("close", () => this.host === host && this.#connect(host));
  }

  stop(): void {
    this.host?.stop();
    [this.host, this.#connection] = [undefined, undefined];
  }

  /** A refusal gives nothing, since servers in a lab are often not ready for what they are asked. */
  async call(...words: Word[]): Promise<Reply | undefined> {
    return this.#connection?.call(...words).catch(() => undefined);
  }

  async #text(...words: Word[]): Promise<string> {
    return ((await this.call(...words)) ?? "") as string;
  }

  async status(): Promise<Status> {
    const status: Status = {
      name: this.#plan.name,
      role: "down",
      master: -1,
      isWell: false,
      offset: 0,
      slots: [],
    };
    if (!this.host) return status;
    const [info, nodes] = await Promise.all([
      this.#text("INFO", "sentinel", "replication", "cluster"),
      this.#text("CLUSTER", "NODES"),
    ]);
    const field = (name: string) => new RegExp(`\\b${name}[:=]([^\\s,:]*)`).exec(info)?.[1];
    if (this.#plan.isSentinel) {
      return {
        ...status,
        role: "sentinel",
        master: machineAt(field("address")),
        isWell: field("status") === "ok",
      };
    }
    const ranges = /myself.* connected (.*)/.exec(nodes)?.[1]?.matchAll(/(\d+)-(\d+)/g) ?? [];
    const isMaster = field("role") === "master";
    return {
      ...status,
      role: isMaster ? "master" : "replica",
      master: machineAt(field("master_host")),
      isWell: isMaster
        ? !nodes || (await this.#text("CLUSTER", "INFO")).includes("cluster_state:ok")
        : field("master_link_status") === "up",
      offset: Number(field("master_repl_offset") ?? 0),
      slots: [...ranges].map(([, first, last]) => [Number(first), Number(last)]),
    };
  }
}
