// Any bytes as text that is safe to show, and back.

import { concat, encode } from "russet/internal";

const strict = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const LETTERS: Record<string, string> = {
  "\n": "n",
  "\r": "r",
  "\t": "t",
  "\b": "b",
  "\x07": "a",
  "\\": "\\",
};
const CHARACTERS = Object.fromEntries(
  Object.entries(LETTERS).map(([character, letter]) => [letter, character]),
);

/** Bytes as a string of one character for each, which can be sorted and be the key of a map. */
export type ByteString = string;

export function toByteString(bytes: Uint8Array): ByteString {
  let text = "";
  for (let at = 0; at < bytes.length; at += 4_096)
    text += String.fromCharCode(...bytes.subarray(at, at + 4_096));
  return text;
}

export function fromByteString(text: ByteString): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

function escapeByte(character: ByteString): string {
  return `\\${LETTERS[character] ?? `x${character.charCodeAt(0).toString(16).padStart(2, "0")}`}`;
}

/** UTF-8 stays text, but for what is invisible or would reorder a line. Other bytes become escapes. */
export function escape(bytes: Uint8Array): string {
  try {
    return strict
      .decode(bytes)
      .replace(/[\p{C}\p{Zl}\p{Zp}\\]/gu, (it) => toByteString(encode(it)).replace(/./gs, escapeByte));
  } catch {
    return toByteString(bytes).replace(/[^ -~]|\\/g, escapeByte);
  }
}

export function unescape(text: string): Uint8Array {
  const pieces = text.split(/\\(x[\da-fA-F]{2}|.)/su).map((part, index) => {
    if (index % 2 === 0) return encode(part);
    return /^x../.test(part) ? Uint8Array.of(parseInt(part.slice(1), 16)) : encode(CHARACTERS[part] ?? part);
  });
  return concat(pieces);
}

/** The same, cut short if it is longer than a limit. */
export function preview(bytes: Uint8Array, limit: number): string {
  if (bytes.length <= limit) return escape(bytes);
  // Cutting a character in two would make all of the text look binary.
  let end = limit;
  while (end > limit - 3 && (bytes[end] as number) >> 6 === 0b10) end--;
  return `${escape(bytes.subarray(0, end))}…`;
}

/** Splits a line into words by `redis-cli`'s rules for quotes. */
export function split(line: string): Uint8Array[] {
  const word = /\s*([^\s"']*)(?:"((?:\\.|[^"\\])*)"|'((?:\\'|[^'])*)')?(?=\s|$)/suy;
  const words: Uint8Array[] = [];
  for (const end = line.trimEnd().length; word.lastIndex < end;) {
    const [found, bare = "", double = "", single = ""] = word.exec(line) ?? [];
    if (!found?.trim()) throw new Error("unbalanced quotes");
    words.push(concat([encode(bare + single.replaceAll("\\'", "'")), unescape(double)]));
  }
  return words;
}
