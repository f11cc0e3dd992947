// A client in the engine's own process.

import { Channel } from "./channel.ts";
import type { Host } from "./host/host.ts";
import { type BinaryReply, type Reply, toBinaryReply, toReply } from "./reply.ts";
import { type Frame, textOf, type Word } from "./resp.ts";

/** What has been published to a channel. */
export interface Message {
  channel: string;
  message: string;
  /** The pattern that the channel matched, if it came by way of `PSUBSCRIBE`. */
  pattern?: string;
}

/** What a connection tells of, and what each listener is given. */
export interface ConnectionEvents {
  message: Message;
  /** Whatever comes unasked: a message, an invalidation or a line of `MONITOR`. */
  push: BinaryReply;
  close: undefined;
}

/** One client. Its commands run in order, so a blocking one holds up only those behind it. */
export class Connection {
  readonly #channel: Channel;
  readonly #listeners: { [E in keyof ConnectionEvents]: Set<(value: ConnectionEvents[E]) => void> } = {
    message: new Set(),
    push: new Set(),
    close: new Set(),
  };

  /** Use `Russet.connect`. */
  constructor(host: Host) {
    this.#channel = new Channel(host, {
      push: (frame) => this.#push(frame),
      close: () => this.#emit("close", undefined),
    });
  }

  /** Runs a command. An error reply rejects with a `ReplyError`. */
  call(...words: Word[]): Promise<Reply> {
    return this.#channel.send(words, toReply);
  }

  /** The same, with the reply's strings as bytes. */
  callBinary(...words: Word[]): Promise<BinaryReply> {
    return this.#channel.send(words, toBinaryReply);
  }

  /** Adds a listener, and gives the function that removes it. */
  on<E extends keyof ConnectionEvents>(event: E, listener: (value: ConnectionEvents[E]) => void): () => void {
    this.#listeners[event].add(listener);
    return () => this.#listeners[event].delete(listener);
  }

  /** Hangs up. What has been sent is run, and a call that is blocked rejects. */
  close(): void {
    this.#channel.close();
  }

  #push(frame: Frame): void {
    this.#emit("push", toBinaryReply(frame));
    const [kind, first = "", second = "", third = ""] = (frame.items ?? []).map(textOf);
    if (kind === "pmessage") this.#emit("message", { pattern: first, channel: second, message: third });
    if (kind === "message" || kind === "smessage") this.#emit("message", { channel: first, message: second });
  }

  /** A listener runs after the engine's turn, so that it cannot break that off by throwing. */
  #emit<E extends keyof ConnectionEvents>(event: E, value: ConnectionEvents[E]): void {
    for (const listener of this.#listeners[event]) void Promise.resolve(value).then(listener);
  }
}
