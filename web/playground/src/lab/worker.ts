// The worker in which the lab's servers run, on one clock that the page moves.

import { expose } from "comlink";
import { ManualClock, seeded } from "russet/internal";
import { Machine, type Status } from "./machine.ts";
import { machineAt, type Message, Network } from "./network.ts";
import { type Scenario, type ScenarioName, SCENARIOS } from "./scenarios.ts";

/** The step of simulated time, how often a client writes, and how long a deployment gets to form. */
const TICK = 20;
const WRITE_PERIOD = 700;
const FORMING = 20_000;
/** These hash to a slot in each third of a cluster. */
const KEYS = ["b", "c", "a"];
/** The lines of a log that tell the story of a failover. */
const NOTABLE =
  /^[+-](sdown|odown|vote|elected|switch|promoted|convert|try|failover-abort)|failover|failing|FAIL |election|state changed|reconfiguring|Finished with success|MASTER MODE/i;

export interface Happening {
  time: number;
  machine: string;
  text: string;
}

export interface Scene {
  time: number;
  machines: Status[];
  messages: Message[];
  cuts: string[];
  /** What has happened since the last scene. */
  news: Happening[];
}

const clock = new ManualClock(Date.now());
const network = new Network((index) => machines[index]?.host);
let scenario: Scenario;
let machines: Machine[] = [];
let news: Happening[] = [];
let [origin, owed] = [0, 0];

const nameOf = (index: number) => scenario.machines[index]?.name;

function note(index: number, text: string): void {
  news.push({ time: network.now - origin, machine: nameOf(index) ?? "", text });
}

/** Keeps a line that is notable, with names in place of addresses and ids. */
function log(index: number, line: string): void {
  if (!NOTABLE.test(line)) return;
  const text = line
    .replace(/ @ lab .*| \(\)/g, "")
    .replace(
      /(?:\S+:6379 |lab )?(192\.0\.2\.\d+)[ :]2?6379/g,
      (whole, address: string) => nameOf(machineAt(address)) ?? whole,
    )
    .replace(/\b[\da-f]{40}\b/g, (id) => nameOf(machines.findIndex((it) => it.id === id)) ?? id);
  note(index, text.replace(/\b(\w+) \1\b/, "$1"));
}

async function tick(): Promise<void> {
  clock.advance(TICK * 1_000);
  network.advance(TICK);
  if (network.now % WRITE_PERIOD === 0)
    await Promise.all(machines.flatMap((it) => KEYS.map((key) => it.call("INCR", key))));
  for (const { host } of machines) await host?.settle();
}

const api = {
  async start(name: ScenarioName) {
    scenario = SCENARIOS[name];
    const lab = { clock, network, log, random: seeded(BigInt(Date.now())) };
    machines = scenario.machines.map((plan, index) => new Machine(index, plan, lab));
    for (const machine of machines) await machine.start();
    while (network.now < FORMING) {
      const isDue = network.now % 2_000 === 0 && network.now < FORMING / 2;
      for (const [index, machine] of isDue ? machines.entries() : []) {
        for (const words of scenario.setUp?.(
          index,
          machines.map((it) => it.id),
        ) ?? [])
          await machine.call(...words);
      }
      await tick();
    }
    [origin, news] = [network.now, []];
  },

  /** Lets some milliseconds pass, and gives the scene after them. */
  async advance(milliseconds: number): Promise<Scene> {
    for (owed += milliseconds; owed >= TICK; owed -= TICK) await tick();
    const statuses = await Promise.all(machines.map((it) => it.status()));
    return {
      time: network.now - origin,
      machines: statuses,
      messages: network.messages(),
      cuts: [...network.cuts],
      news: news.splice(0),
    };
  },

  async togglePower(index: number) {
    const machine = machines[index] as Machine;
    note(index, machine.host ? "You killed it." : "You started it again.");
    if (machine.host) machine.stop();
    else await machine.start();
  },

  setLinks(links: string[], isCut: boolean) {
    links.forEach((link) => network.cuts[isCut ? "add" : "delete"](link));
    const names = links.map((link) => link.split("-").map(Number).map(nameOf).join("–"));
    note(-1, `You ${isCut ? "cut" : "mended"} ${names.join(", ")}.`);
  },
};

export type LabApi = typeof api;

expose(api);
