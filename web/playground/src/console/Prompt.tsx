import { useState } from "preact/hooks";
import type { Manual } from "../engine/manual.ts";
import { recall, remember } from "../shell/preferences.ts";
import { hintsFor } from "./hints.ts";

const MAX_HISTORY = 200;
const MAX_COMPLETIONS = 12;
/** Lines that may hold a password, which are not kept. */
const SECRET = /\b(auth2?|requirepass|masterauth|setuser)\b/i;

let history = recall<string[]>("history", []);

/** A line to type in, with history, completion and the syntax of its command. */
export function Prompt({
  label,
  manuals,
  onLine,
}: {
  label: string;
  manuals: Manual[];
  onLine: (line: string) => void;
}) {
  const [line, setLine] = useState("");
  /** How far back in the history the line is, and what was typed before going there. */
  const [back, setBack] = useState({ steps: 0, draft: "" });
  const { manual, position, completions, stem } = hintsFor(line, manuals);

  function submit() {
    if (!line.trim()) return;
    if (!SECRET.test(line))
      remember("history", (history = [...history.filter((it) => it !== line), line].slice(-MAX_HISTORY)));
    onLine(line);
    setLine("");
    setBack({ steps: 0, draft: "" });
  }

  function browse(change: number) {
    const [steps, draft] = [
      Math.max(0, Math.min(history.length, back.steps + change)),
      back.steps === 0 ? line : back.draft,
    ];
    setBack({ steps, draft });
    setLine(history[history.length - steps] ?? draft);
  }

  function press(event: KeyboardEvent) {
    if (event.isComposing) return;
    if (event.key === "Enter") submit();
    else if (event.key === "ArrowUp" || event.key === "ArrowDown") browse(event.key === "ArrowUp" ? 1 : -1);
    // Tab completes only a word that has been begun, so that it can also leave the field.
    else if (event.key === "Tab" && !event.shiftKey && stem !== line && completions[0])
      setLine(`${stem}${completions[0]} `);
    else return;
    event.preventDefault();
  }

  return (
    <div class="prompt">
      <div class="syntax">
        {manual && (
          <>
            <code>
              <b>{manual.name}</b>
              {manual.arguments.map((text, index) => (
                <span
                  key={index}
                  class={index === position && !text.startsWith("[") ? "due" : undefined}
                >{` ${text}`}</span>
              ))}
            </code>
            <p class="muted">{manual.summary}</p>
          </>
        )}
        <div class="completions">
          {completions.slice(0, MAX_COMPLETIONS).map((word) => (
            <button
              key={word}
              class="mono"
              tabIndex={-1}
              onPointerDown={(event) => event.preventDefault()}
              onClick={() => setLine(`${stem}${word} `)}
            >
              {word}
            </button>
          ))}
        </div>
      </div>
      <input
        class="mono"
        aria-label={label}
        placeholder="Type a command"
        autocapitalize="off"
        autocomplete="off"
        spellcheck={false}
        value={line}
        onInput={(event) => setLine(event.currentTarget.value)}
        onKeyDown={press}
      />
    </div>
  );
}
