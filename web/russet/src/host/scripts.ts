// Carrying out an engine's orders to Lua.
//
// A script runs on the caller's stack, so no client can be heard until it ends, and `SCRIPT KILL` would
// come too late. It is stopped after a time limit instead.

import { causeOf, encode } from "../text.ts";
import type { Order, Report } from "../wasm/engine-world.ts";
import { luaCode } from "./assets.ts";
import { Interpreter, type Link } from "./lua.ts";
import type { Eventually } from "./outcome.ts";

/** In milliseconds. */
const DEFAULT_TIME_LIMIT = 5_000;
const ACCEPTED: Order = { tag: "resume", val: encode("+OK\r\n") };

export class Scripts {
  readonly #link: Link;
  readonly #timeLimit: number;
  #code: WebAssembly.Module | undefined;
  #interpreter: Interpreter | undefined;
  /** The orders that made what the interpreter keeps, from which another can be made. */
  readonly #kept = new Map<bigint, Order>();
  /** The engine's last answer to a tick, from which another interpreter learns its version. */
  #tickAnswer: Order = ACCEPTED;

  constructor(link: Link, timeLimit = DEFAULT_TIME_LIMIT) {
    this.#link = link;
    this.#timeLimit = timeLimit;
  }

  obey(order: Order): Eventually<Report> {
    return this.#code
      ? this.#run(this.#code, order)
      : luaCode().then((code) => this.#run((this.#code = code), order));
  }

  #run(code: WebAssembly.Module, order: Order): Report {
    const deadline = performance.now() + this.#timeLimit;
    let isLate = false;
    const link: Link = (report) => {
      isLate ||= performance.now() > deadline;
      if (isLate) return { tag: "stop" };

      const answer = this.#link(report);
      if (report.tag === "tick" && answer.tag === "resume") this.#tickAnswer = answer;
      return answer;
    };
    let ending;
    try {
      ending = (this.#interpreter ??= this.#restore(code)).obey(order, link);
    } catch (cause) {
      this.#interpreter = undefined;
      throw new Error(`the script has crashed Lua: ${causeOf(cause)}`, { cause });
    }
    if (isLate) throw new Error(`the script was stopped after ${this.#timeLimit} ms (scriptTimeLimit)`);
    if (order.tag === "compile" && ending.outcome.tag === "ok") this.#kept.set(order.val.id, order);
    if (order.tag === "forget") order.val.forEach((id) => this.#kept.delete(id));
    return { tag: "ended", val: ending };
  }

  #restore(code: WebAssembly.Module): Interpreter {
    const interpreter = new Interpreter(code);
    for (const order of this.#kept.values())
      interpreter.obey(order, (report) => (report.tag === "tick" ? this.#tickAnswer : ACCEPTED));
    return interpreter;
  }
}
