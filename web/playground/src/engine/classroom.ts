// The server that a lesson runs on. It has its own data, disk and clock, so the user's keys are safe.

import { encode, Host, ManualClock, MemoryDisk, readFile, replaceFile, seeded } from "russet/internal";
import type { Entry } from "./format.ts";
import { Terminal } from "./terminal.ts";

const CONFIGURATION = "/russet.conf";

/** A line on one of two connections, or something that happens to the server. */
export type Action = { line: string; isOther?: boolean } | { wait: number } | { crash: true };

export class Classroom {
  readonly #clock = new ManualClock(Date.now());
  readonly #disk = new MemoryDisk();
  #running: Promise<{ host: Host; terminals: [Terminal, Terminal] }>;

  constructor() {
    replaceFile(
      this.#disk,
      CONFIGURATION,
      encode('save ""\nenable-debug-command yes\nenable-module-command yes\n'),
    );
    this.#running = this.#start();
  }

  async #start() {
    const configFile = { path: CONFIGURATION, bytes: readFile(this.#disk, CONFIGURATION) as Uint8Array };
    const around = { arguments: [], configFile, clock: this.#clock, disk: this.#disk, random: seeded(1n) };
    const host = await Host.create({
      ...around,
      dial: (_, attempt) => attempt.fail("a lesson has no network"),
    });
    await host.ready;
    return {
      host,
      terminals: [new Terminal(host, () => {}), new Terminal(host, () => {})] as [Terminal, Terminal],
    };
  }

  async take(action: Action): Promise<Entry> {
    const { host, terminals } = await this.#running;
    await host.settle();
    if ("line" in action) return terminals[action.isOther ? 1 : 0].run(action.line);
    if ("wait" in action) {
      this.#clock.advance(action.wait * 1e6);
      return { kind: "note", text: `${action.wait} seconds have passed.` };
    }
    host.stop();
    await (this.#running = this.#start());
    return { kind: "note", text: "The server has lost its memory, and has started again from its files." };
  }

  async close(): Promise<void> {
    (await this.#running).host.stop();
  }
}
