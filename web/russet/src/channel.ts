// Matching the replies on a connection to its calls.

import type { Host } from "./host/host.ts";
import { IN_PROCESS, type Socket } from "./host/sockets.ts";
import { Decoder, type Frame, request, type Word } from "./resp.ts";
import { Subscriptions, type Waiting } from "./subscriptions.ts";
import { decode } from "./text.ts";

/** Hears of all that is not a call's reply. */
export interface Observer {
  push?(frame: Frame): void;
  /** A confirmation that more will follow, for a command with several channels. */
  part?(frame: Frame): void;
  close?(): void;
}

interface Call extends Waiting {
  convert(frame: Frame): unknown;
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

const CLOSED = "the connection is closed";

const keyword = (word: Word | undefined) =>
  (typeof word === "object" ? decode(word) : String(word)).toLowerCase();

export class Channel {
  readonly #host: Host;
  readonly #observer: Observer;
  readonly #socket: Socket;
  readonly #subscriptions = new Subscriptions();
  #calls: Call[] = [];
  #answered = 0;
  #ending: Error | undefined;

  constructor(host: Host, observer: Observer = {}) {
    const decoder = new Decoder();
    this.#host = host;
    this.#observer = observer;
    this.#socket = host.sockets.accept(IN_PROCESS, {
      receive: (bytes) => decoder.feed(bytes).forEach((frame) => this.#take(frame)),
      close: () => this.#end(),
    });
  }

  /** Gives what `convert` makes of the reply, and rejects if that is an error. */
  send<T>(words: Word[], convert: (frame: Frame) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#ending) throw this.#ending;
      if (words.length === 0) throw new TypeError("a call needs a command");
      const [bytes, name] = [request(words), keyword(words[0])];
      if (name === "client" && keyword(words[1]) === "reply" && ["off", "skip"].includes(keyword(words[2]))) {
        throw new Error(
          "CLIENT REPLY would leave calls without replies; use listen() and a client that has it",
        );
      }
      this.#socket.send(bytes);
      this.#calls.push({ name, argumentCount: words.length - 1, confirmations: 0, convert, resolve, reject });
      this.#host.hold(1);
    });
  }

  close(): void {
    this.#socket.end();
    this.#ending ??= new Error(CLOSED);
  }

  #take(frame: Frame): void {
    const call = this.#calls[this.#answered];
    const role = this.#subscriptions.classify(frame, call);
    if (role === "part") return this.#observer.part?.(frame);
    if (role === "push" || !call) return this.#observer.push?.(frame);
    // Taking each call from the front would make a long pipeline quadratic.
    if (2 * ++this.#answered >= this.#calls.length)
      [this.#calls, this.#answered] = [this.#calls.slice(this.#answered), 0];
    this.#host.hold(-1);
    try {
      const reply = call.convert(frame);
      if (reply instanceof Error) call.reject(reply);
      else call.resolve(reply);
    } catch (error) {
      call.reject(error);
    }
  }

  #end(): void {
    this.#ending = this.#host.failure ?? new Error(CLOSED);
    for (const call of this.#calls.splice(this.#answered)) {
      this.#host.hold(-1);
      call.reject(this.#ending);
    }
    this.#observer.close?.();
  }
}
