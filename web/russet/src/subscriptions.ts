// Telling a call's reply from what comes unasked. RESP2 does not mark the difference, and in either
// protocol a command of pub/sub is answered once for each channel.

import { type Frame, textOf } from "./resp.ts";

const CONFIRMATION = /^([ps]?)(un)?subscribe$/;
const MESSAGE = /^[ps]?message$/;
const MONITORED = /^\d+\.\d+ \[/;

/** A call that has no reply yet. */
export interface Waiting {
  /** The command's name, in lower case. */
  name: string;
  argumentCount: number;
  confirmations: number;
}

export class Subscriptions {
  /** The channels and patterns of each kind: plain, `p` and `s`. */
  readonly #names = new Map<string, Set<string>>();
  #count = 0;
  /** Whether it subscribed in RESP3, where any command may follow and reply with what looks like a message. */
  #isResp3 = false;
  #isMonitoring = false;

  /** Whether a frame ends the reply to the oldest call, is an earlier part of that, or has nothing to do with it. */
  classify(frame: Frame, call: Waiting | undefined): "reply" | "part" | "push" {
    if (frame.mark === "+") return this.#status(frame, call);
    if (!frame.items || !(frame.mark === ">" || this.#count > 0 || CONFIRMATION.test(call?.name ?? "")))
      return "reply";
    const kind = textOf(frame.items[0]);
    const [isConfirmation, prefix = "", isRemoval] = CONFIRMATION.exec(kind) ?? [];
    if (!isConfirmation)
      return frame.mark === ">" || (!this.#isResp3 && MESSAGE.test(kind)) ? "push" : "reply";
    const names = this.#names.get(prefix) ?? new Set();
    this.#names.set(prefix, names);
    this.#isResp3 = frame.mark === ">";
    this.#count -= names.size;
    names[isRemoval ? "delete" : "add"](String(frame.items[1]?.bytes));
    this.#count += names.size;
    if (call?.name !== kind) return "push";
    const isLast = call.argumentCount === 0 ? names.size === 0 : ++call.confirmations === call.argumentCount;
    return isLast ? "reply" : "part";
  }

  #status(frame: Frame, call: Waiting | undefined): "reply" | "push" {
    if (this.#isMonitoring && MONITORED.test(textOf(frame))) return "push";
    if (call?.name === "monitor") this.#isMonitoring = true;
    if (call?.name === "reset") {
      this.#names.clear();
      [this.#count, this.#isMonitoring] = [0, false];
    }
    return "reply";
  }
}
