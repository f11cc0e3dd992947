// What to suggest for a line that is being typed.

import type { Manual } from "../engine/manual.ts";

export interface Hints {
  /** The command that the line names, and which of its arguments comes next, if that is certain. */
  manual?: Manual;
  position?: number;
  /** What the last word may become, and the line without that word. */
  completions: string[];
  stem: string;
}

export function hintsFor(line: string, manuals: Manual[]): Hints {
  const words: string[] = line.toUpperCase().match(/(?:"(?:\\.|[^"\\])*"?|'[^']*'?|\S)+/g) ?? [];
  const typed = /\S$/.test(line) ? (words.pop() ?? "") : "";
  const named = (...parts: (string | undefined)[]) => manuals.find(({ name }) => name === parts.join(" "));
  const [first, second] = [...words, typed];
  const manual = named(first, second) ?? named(first);
  const position = words.length - (manual?.name.split(" ").length ?? 0);
  const isCertain = manual?.arguments.slice(0, Math.max(position, 0)).every((it) => /^[\w-]+$/.test(it));

  const lead = words.map((word) => `${word} `).join("");
  const names = manuals.flatMap(({ name }) =>
    name.startsWith(lead) && !name.includes(" ", lead.length) ? name.slice(lead.length) : [],
  );
  // A keyword is not offered where a plain value is due.
  const isValue = isCertain && /^[a-z][\w-]*( \[|$)/.test(manual?.arguments[position] ?? "");
  const choices = names.length > 0 || isValue ? names : (manual?.tokens ?? []);
  const completions = line.trim()
    ? choices.filter((it) => it.startsWith(typed) && it !== typed && !words.includes(it))
    : [];
  return {
    manual,
    position: isCertain ? position : undefined,
    completions,
    stem: line.slice(0, line.length - typed.length),
  };
}
