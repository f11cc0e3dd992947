// A connection that takes typed lines.

import { causeOf, Channel, Connection, decode, type Frame, type Host } from "russet/internal";
import { split } from "../bytes.ts";
import { type Entry, format } from "./format.ts";

/** The modules that ship, by what the names of their commands start with. */
const MODULES: Record<string, string> = { bf: "bloom", json: "json", cl: "throttle" };
const loaded = new WeakMap<Host, Set<string>>();

/** Loads the module that a command belongs to, if this is the first of its commands. */
export async function provide(host: Host, command: string): Promise<void> {
  const [module, names] = [
    MODULES[/^(\w+)\./.exec(command.toLowerCase())?.[1] ?? ""],
    loaded.get(host) ?? new Set<string>(),
  ];
  if (typeof module !== "string" || names.has(module)) return;
  const connection = new Connection(host);
  // If that fails, the command is unknown, and says so.
  await connection.call("MODULE", "LOAD", module).then(
    () => loaded.set(host, names.add(module)),
    () => {},
  );
  connection.close();
}

export class Terminal {
  readonly #host: Host;
  readonly #onEntry: (entry: Entry) => void;
  #channel: Channel | undefined;
  /** The line before, which must be sent first although it may wait for a module. */
  #last: Promise<unknown> = Promise.resolve();

  /** `onEntry` is given all that is not the reply to a line. */
  constructor(host: Host, onEntry: (entry: Entry) => void) {
    this.#host = host;
    this.#onEntry = onEntry;
  }

  async run(line: string): Promise<Entry> {
    try {
      const words = split(line);
      await (this.#last = this.#last.then(() => provide(this.#host, decode(words[0] ?? new Uint8Array()))));
      return await (this.#channel ??= this.#connect()).send(words, (frame) => format(frame, line));
    } catch (error) {
      return { kind: "error", text: causeOf(error) };
    }
  }

  /** The next line gets a new connection. */
  hangUp(): void {
    this.#channel?.close();
    this.#channel = undefined;
  }

  #connect(): Channel {
    const push = (frame: Frame) => this.#onEntry(format(frame));
    const channel = new Channel(this.#host, {
      push,
      part: push,
      close: () => this.#channel === channel && this.hangUp(),
    });
    return channel;
  }
}
