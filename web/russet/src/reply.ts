// Replies as JavaScript values.

import type { Frame } from "./resp.ts";
import { decode } from "./text.ts";

/** An error reply. */
export class ReplyError extends Error {
  override readonly name = "ReplyError";

  /** Its first word, such as `WRONGTYPE`. */
  get code(): string {
    return this.message.split(" ", 1).join();
  }
}

type Converted<T> = T | number | null | ReplyError | Converted<T>[];

/**
 * A reply. An integer too large for a number is a string of its digits. An error is one only within an
 * array, such as that of `EXEC`. In RESP3, a map is an array of keys and values, and a boolean is 0 or 1.
 */
export type Reply = Converted<string>;

/** A reply with its strings as bytes. */
export type BinaryReply = Converted<Uint8Array>;

function convert<T>({ mark, bytes, items }: Frame, string: (bytes: Uint8Array) => T): Converted<T> {
  if (items) return items.map((item) => convert(item, string));
  if (!bytes) return null;
  if (mark === "$" || mark === "+") return string(bytes);
  const text = decode(bytes);
  if (mark === ":" && Number.isSafeInteger(Number(text))) return Number(text);
  if (mark === ",") return Number(text.replace("inf", "Infinity"));
  if (mark === "#") return Number(text === "t");
  return mark === "-" || mark === "!" ? new ReplyError(text) : string(bytes);
}

export function toReply(frame: Frame): Reply {
  return convert(frame, decode);
}

export function toBinaryReply(frame: Frame): BinaryReply {
  return convert(frame, (bytes) => bytes.slice());
}
