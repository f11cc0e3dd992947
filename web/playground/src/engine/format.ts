// Replies as `redis-cli` prints them.

import { type Frame, textOf } from "russet/internal";
import { escape, fromByteString, preview, toByteString } from "../bytes.ts";
import { count } from "../units.ts";

/** What the console shows for one reply, message or remark. */
export interface Entry {
  kind: "request" | "reply" | "error" | "push" | "note";
  text: string;
}

const MAX_LINES = 1_000;
const MAX_STRING = 10_000;
const MAX_DEPTH = 32;
const LABELS: Record<string, string> = {
  ":": "(integer) ",
  ",": "(double) ",
  "(": "(big number) ",
  "-": "(error) ",
};
const AGGREGATES: Record<string, [mark: string, name: string]> = { "~": ["~", "set"], "%": ["#", "hash"] };
/** The commands whose reply is a page of text. */
const PAGES =
  /^(info|lolwut|client (list|info)|cluster (nodes|info)|(memory|latency) doctor|latency graph)( |$)/i;

function scalar(frame: Frame): string {
  if (!frame.bytes) return "(nil)";
  if (frame.mark === "#") return textOf(frame) === "t" ? "(true)" : "(false)";
  const text = preview(frame.bytes, MAX_STRING);
  return frame.mark === "$"
    ? `"${text.replaceAll('"', '\\"')}"`
    : (LABELS[frame.mark] ?? "") + text.replaceAll("\\\\", "\\");
}

/** Adds a reply's lines, the first after `lead` and the others indented as far. */
function write(frame: Frame, lead: string, depth: number, lines: string[]): void {
  const { items } = frame;
  const [mark, name] = AGGREGATES[frame.mark] ?? [")", "array"];
  if (!items?.length || depth > MAX_DEPTH)
    return void lines.push(lead + (items ? (items.length ? "…" : `(empty ${name})`) : scalar(frame)));
  const step = frame.mark === "%" ? 2 : 1;
  const total = items.length / step;
  for (let index = 0; index < total; index++) {
    const indent = index === 0 ? lead : " ".repeat(lead.length);
    if (lines.length >= MAX_LINES) return void lines.push(`${indent}… and ${count(total - index)} more`);
    const key = step === 2 ? `${scalar(items[2 * index] as Frame)} => ` : "";
    const label = `${String(index + 1).padStart(String(total).length)}${mark} ${key}`;
    write(items[step * index + step - 1] as Frame, indent + label, depth + 1, lines);
  }
}

/** `request` is the line that the reply answers, if there is one. */
export function format(frame: Frame, request = ""): Entry {
  const lines: string[] = [];
  if (frame.bytes && (frame.mark === "=" || (frame.mark === "$" && PAGES.test(request.trim())))) {
    const page = toByteString(frame.bytes).trimEnd().split(/\r?\n/, MAX_LINES);
    lines.push(...page.map((line) => escape(fromByteString(line))));
  } else {
    write(frame, "", 0, lines);
  }
  return { kind: frame.mark === "-" ? "error" : request ? "reply" : "push", text: lines.join("\n") };
}
