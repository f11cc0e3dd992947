// One instance of Lua. `web/lua/src/message.rs` gives the form of what passes to and from it.

import { Decoder, request, type Word } from "../resp.ts";
import { decode } from "../text.ts";
import type { Order, Report } from "../wasm/engine-world.ts";
import { LEVELS } from "../wasm/module-world.ts";

/** Gives the engine a report, and runs it until it answers. */
export type Link = (report: Report) => Order;
export type Ending = Extract<Report, { tag: "ended" }>["val"];

interface Exports {
  memory: WebAssembly.Memory;
  inbox(length: number): number;
  obey(): void;
  invoke(callee: number, state: number, argument: number): void;
}

/** What Lua's own errors are thrown as. It is made once, since making an error is slow. */
const RAISED = new Error("a Lua error has left the interpreter");
/** WASI's `EBADF`. Nothing that a script can reach uses the system, and the C library asks only what it has. */
const NO_DESCRIPTOR = 8;
const NOTHING = new Uint8Array(0);

export class Interpreter {
  readonly #exports: Exports;
  #hear: (report: Report) => void = () => {};

  constructor(code: WebAssembly.Module) {
    const russet = {
      report: (at: number, length: number) =>
        this.#hear(readReport(new Uint8Array(this.#exports.memory.buffer, at >>> 0, length >>> 0).slice())),
      attempt: (callee: number, state: number, argument: number) => {
        try {
          this.#exports.invoke(callee, state, argument);
        } catch (error) {
          if (error !== RAISED) throw error;
        }
      },
      raise() {
        throw RAISED;
      },
    };
    const refuse = (_: object, name: string) => () => (name === "environ_sizes_get" ? 0 : NO_DESCRIPTOR);
    const imports = { russet, wasi_snapshot_preview1: new Proxy({}, { get: refuse }) };
    this.#exports = new WebAssembly.Instance(code, imports).exports as unknown as Exports;
  }

  /** After this has thrown, the instance is of no use. */
  obey(order: Order, link: Link): Ending {
    let ending: Ending | undefined;
    this.#hear = (report) => (report.tag === "ended" ? (ending = report.val) : this.#leave(link(report)));
    this.#leave(order);
    this.#exports.obey();
    return ending as Ending;
  }

  #leave(order: Order): void {
    const bytes = request([order.tag, ...fieldsOf(order)]);
    const at = this.#exports.inbox(bytes.length) >>> 0;
    new Uint8Array(this.#exports.memory.buffer).set(bytes, at);
  }
}

function fieldsOf(order: Order): Word[] {
  switch (order.tag) {
    case "compile":
      return [order.val.id, order.val.code, +order.val.isLibrary, order.val.memoryLimit];
    case "run":
      return [
        order.val.id,
        order.val.function ?? "",
        order.val.arguments,
        +order.val.resp3,
        order.val.memoryLimit,
      ];
    case "forget":
      return order.val;
    case "resume":
      return [order.val];
    case "stop":
      return [];
  }
}

function readReport(message: Uint8Array): Report {
  const words = (new Decoder().feed(message)[0]?.items ?? []).map((word) => word.bytes ?? NOTHING);
  const bytes = (index: number) => words[index] ?? NOTHING;
  const text = (index: number) => decode(bytes(index));
  const flag = (index: number) => text(index) === "1";
  const ended = (outcome: Ending["outcome"]): Report => ({
    tag: "ended",
    val: { outcome, memory: Number(text(1)) },
  });
  switch (text(0)) {
    case "call":
      return {
        tag: "call",
        val: { words: bytes(1), resp3: flag(2), isLogged: flag(3), isReplicated: flag(4) },
      };
    case "check":
      return { tag: "check", val: bytes(1) };
    case "log":
      return { tag: "log", val: [LEVELS[Number(text(1))] ?? "warning", bytes(2)] };
    case "register":
      return {
        tag: "register",
        val: { name: bytes(1), description: flag(2) ? bytes(3) : undefined, flags: words.slice(4) },
      };
    case "tick":
      return { tag: "tick" };
  }
  if (text(2) === "ok") return ended({ tag: "ok", val: bytes(3) });
  if (text(2) === "syntax") return ended({ tag: "err", val: { tag: "syntax", val: bytes(3) } });
  return ended({ tag: "err", val: { tag: "error", val: [bytes(3), flag(4) ? text(5) : undefined] } });
}
