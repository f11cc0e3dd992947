import { useEffect, useState } from "preact/hooks";
import type { Action } from "../engine/classroom.ts";
import type { Entry } from "../engine/format.ts";
import type { Server } from "../engine/server.ts";
import { type Lesson, LESSONS } from "./content.ts";
import "./lessons.css";

function toAction(action: string | Action): Action {
  return typeof action === "string"
    ? { line: action.replace(/^other> /, ""), isOther: action.startsWith("other> ") }
    : action;
}

function Request({ action }: { action: Action }) {
  if ("line" in action)
    return <pre class={action.isOther ? "entry request other" : "entry request"}>{action.line}</pre>;
  return <p class="happening">{"wait" in action ? `Wait ${action.wait} seconds` : "Pull the plug"}</p>;
}

function Steps({
  server,
  lesson,
  onRestart,
  onNext,
}: {
  server: Server;
  lesson: Lesson;
  onRestart: () => void;
  onNext?: () => void;
}) {
  /** The replies of each step that has been run. */
  const [results, setResults] = useState<Entry[][]>([]);
  const [isRunning, setRunning] = useState(false);
  useEffect(() => void server.beginLesson(), [server]);
  const step = lesson.steps[results.length];

  async function run([, ...actions]: Lesson["steps"][number]) {
    const entries: Entry[] = [];
    setRunning(true);
    for (const action of actions) entries.push(await server.takeStep(toAction(action)));
    setResults([...results, entries]);
    setRunning(false);
  }

  useEffect(
    () =>
      document
        .querySelector(".steps [aria-current], .steps li:last-child")
        ?.scrollIntoView({ block: "nearest" }),
    [results],
  );
  return (
    <article class="panel lesson">
      <div class="steps" tabIndex={0}>
        <h2>{lesson.title}</h2>
        <p class="summary">{lesson.summary}</p>
        <ol>
          {lesson.steps.map(([text, ...actions], number) => (
            <li key={number} aria-current={number === results.length ? "step" : undefined}>
              <p>{text}</p>
              <div class="exchange" aria-live="polite">
                {actions.map(toAction).map((action, index) => {
                  const entry = results[number]?.[index];
                  return [
                    <Request key="request" action={action} />,
                    entry && (
                      <pre key="reply" class={`entry ${entry.kind}`}>
                        {entry.text}
                      </pre>
                    ),
                  ];
                })}
              </div>
            </li>
          ))}
        </ol>
      </div>
      <footer>
        <span class="muted grow">A lesson has a server of its own.</span>
        <button disabled={results.length === 0} onClick={onRestart}>
          Start again
        </button>
        {(step ?? onNext) && (
          <button class="primary" onClick={() => (step ? isRunning || void run(step) : onNext?.())}>
            {step ? `Run step ${results.length + 1}` : "Next lesson"}
          </button>
        )}
      </footer>
    </article>
  );
}

export function Lessons({ server }: { server: Server }) {
  const [{ index, attempt }, setPlace] = useState({ index: 0, attempt: 0 });
  const go = (index: number) => setPlace({ index, attempt: attempt + 1 });
  return (
    <div class="split lessons">
      <nav aria-label="Lessons">
        {LESSONS.map(({ title }, number) => (
          <button key={title} aria-current={number === index} onClick={() => go(number)}>
            {title}
          </button>
        ))}
      </nav>
      <Steps
        key={attempt}
        server={server}
        lesson={LESSONS[index] as Lesson}
        onRestart={() => go(index)}
        onNext={index + 1 < LESSONS.length ? () => go(index + 1) : undefined}
      />
    </div>
  );
}
