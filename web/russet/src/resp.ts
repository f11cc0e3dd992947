// The Redis protocol: requests out, and replies in.

import { concat, decode, encode } from "./text.ts";

/** A command's name, or one of its arguments. */
export type Word = string | number | bigint | Uint8Array;

/** A reply as it came. A null has neither bytes nor items, and a map's keys and values alternate. */
export interface Frame {
  /** The character that gives its type. */
  mark: string;
  bytes?: Uint8Array;
  items?: Frame[];
}

const [CR, LF, ZERO, MINUS] = [13, 10, 48, 45];
/** The most bytes that a length and the marks around it take. */
const FRAMING = 16;
/** Requests are cut from blocks of this size, since making an array for each would take longer than running it. */
const BLOCK_SIZE = 1 << 14;
const SHORT_AND_PLAIN = /^[ -~]{0,255}$/;

let block = new Uint8Array(0);
let used = 0;

function writeAscii(text: string): void {
  for (let index = 0; index < text.length; index++) block[used++] = text.charCodeAt(index);
}

function prepare(word: Word): string | Uint8Array {
  if (typeof word === "string") return SHORT_AND_PLAIN.test(word) ? word : encode(word);
  if (typeof word === "number" || typeof word === "bigint") return String(word);
  if (ArrayBuffer.isView(word)) return new Uint8Array(word.buffer, word.byteOffset, word.byteLength);
  throw new TypeError(
    `a word must be a string, a number or a Uint8Array, not ${word === null ? "null" : typeof word}`,
  );
}

export function request(words: readonly Word[]): Uint8Array {
  const parts = words.map(prepare);
  const room = parts.reduce((sum, part) => sum + part.length + FRAMING, FRAMING);
  if (used + room > block.length) [block, used] = [new Uint8Array(Math.max(room, BLOCK_SIZE)), 0];
  const start = used;
  writeAscii(`*${parts.length}\r\n`);
  for (const part of parts) {
    writeAscii(`$${part.length}\r\n`);
    if (typeof part === "string") {
      writeAscii(part);
    } else {
      block.set(part, used);
      used += part.length;
    }
    writeAscii("\r\n");
  }
  return block.subarray(start, used);
}

/** Reads replies from bytes that are split anywhere. It trusts them to be RESP, as an engine's are. */
export class Decoder {
  #rest: Uint8Array = new Uint8Array(0);
  /** The aggregates that have begun, and how many items each will have. */
  readonly #open: { mark: string; items: Frame[]; length: number }[] = [];

  /** Gives the replies that these bytes complete. */
  feed(bytes: Uint8Array): Frame[] {
    const input = this.#rest.length > 0 ? concat([this.#rest, bytes]) : bytes;
    const frames: Frame[] = [];
    let at = 0;
    for (let end; (end = input.indexOf(LF, at)) >= 0;) {
      const mark = String.fromCharCode(input[at] as number);
      const isSized = "$=!*~%>|".includes(mark);
      const length = isSized ? readLength(input, at + 1) : 0;
      let frame: Frame | undefined;
      if (length < 0 || mark === "_") frame = { mark };
      else if (!isSized) frame = { mark, bytes: input.subarray(at + 1, end - 1) };
      else if ("$=!".includes(mark)) {
        if (end + length + 2 >= input.length) break;
        frame = {
          mark,
          bytes: input.subarray(end + 1 + (mark === "=" ? "txt:".length : 0), end + 1 + length),
        };
        end += length + 2;
      } else if (length === 0) frame = { mark, items: [] };
      else this.#open.push({ mark, items: [], length: "%|".includes(mark) ? 2 * length : length });
      at = end + 1;
      if (frame) this.#complete(frame, frames);
    }
    this.#rest = input.subarray(at);
    return frames;
  }

  #complete(frame: Frame, frames: Frame[]): void {
    // Attributes are remarks on the reply that follows them, and are dropped.
    while (frame.mark !== "|") {
      const parent = this.#open.at(-1);
      if (!parent) return void frames.push(frame);
      if (parent.items.push(frame) < parent.length) return;
      this.#open.pop();
      frame = { mark: parent.mark, items: parent.items };
    }
  }
}

function readLength(input: Uint8Array, at: number): number {
  if (input[at] === MINUS) return -1;
  let length = 0;
  for (; input[at] !== CR; at++) length = 10 * length + (input[at] as number) - ZERO;
  return length;
}

/** The text of a string or a line, or nothing for any other reply. */
export function textOf(frame: Frame | undefined): string {
  return frame?.bytes ? decode(frame.bytes) : "";
}
