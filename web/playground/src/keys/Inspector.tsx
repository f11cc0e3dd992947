import { useState } from "preact/hooks";
import { causeOf } from "russet/internal";
import { type ByteString, fromByteString, preview } from "../bytes.ts";
import type { Server } from "../engine/server.ts";
import type { Change, Line, Value } from "../engine/values.ts";
import { counted, duration, size } from "../units.ts";
import { usePolled } from "./polling.ts";
import { TypeBadge } from "./Tree.tsx";

type Apply = (change: Change) => Promise<boolean>;

/** Calls back with the text of each field, and empties them if that succeeds. */
function submitted(use: (texts: string[]) => Promise<boolean>) {
  return (event: SubmitEvent) => {
    const form = event.currentTarget as HTMLFormElement;
    event.preventDefault();
    void use([...form.querySelectorAll("input")].map(({ value }) => value)).then(
      (isDone) => isDone && form.reset(),
    );
  };
}

function Document({ line, apply }: { line: Line; apply: Apply }) {
  const [draft, setDraft] = useState<string>();
  const save = () =>
    void apply({ from: line.cells, to: [draft ?? ""] }).then((isDone) => isDone && setDraft(undefined));
  return (
    <div class="document">
      <textarea
        aria-label="Value"
        spellcheck={false}
        readOnly={line.isCut}
        value={draft ?? line.cells[0]}
        onInput={(event) => setDraft(event.currentTarget.value)}
      />
      <div class="row">
        <span class="muted grow">
          {line.isCut ? "Only the start is shown, so it cannot be edited here." : "Write any byte as \\xHH."}
        </span>
        <button class="primary" disabled={draft === undefined} onClick={save}>
          Save
        </button>
      </div>
    </div>
  );
}

/** It keeps what is being typed while the value around it is read again. Enter or leaving it saves. */
function Cell({
  label,
  text,
  save,
}: {
  label: string;
  text: string;
  save: (text: string) => Promise<boolean>;
}) {
  const [draft, setDraft] = useState<string>();
  return (
    <input
      class="mono"
      aria-label={label}
      value={draft ?? text}
      onInput={(event) => setDraft(event.currentTarget.value)}
      onKeyDown={({ key, currentTarget }) =>
        key === "Escape" ? setDraft(undefined) : key === "Enter" && currentTarget.blur()
      }
      onBlur={() => draft !== undefined && void save(draft).then(() => setDraft(undefined))}
    />
  );
}

function Table({ value: { columns, editable, isRemovable, lines }, apply }: { value: Value; apply: Apply }) {
  if (columns.length === 0)
    return <p class="empty">This value belongs to a module, whose commands can read it.</p>;
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {columns.map((name) => (
              <th key={name} data-column={name}>
                {name}
              </th>
            ))}
            {isRemovable && <td />}
          </tr>
        </thead>
        <tbody>
          {lines.map(({ cells, isCut }) => (
            <tr key={cells[0]}>
              {cells.map((text, index) => (
                <td key={index}>
                  {editable.includes(columns[index] as string) && !isCut ? (
                    <Cell
                      label={`${columns[index]} of ${cells[0]}`}
                      text={text}
                      save={(to) => apply({ from: cells, to: cells.with(index, to) })}
                    />
                  ) : (
                    <pre>{text}</pre>
                  )}
                </td>
              ))}
              {isRemovable && (
                <td>
                  {!isCut && (
                    <button
                      class="quiet"
                      aria-label={`Remove ${cells[0]}`}
                      onClick={() => void apply({ remove: cells })}
                    >
                      ×
                    </button>
                  )}
                </td>
              )}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/** One key's value, which can be edited. */
export function Inspector({
  server,
  database,
  path,
}: {
  server: Server;
  database: number;
  path: ByteString;
}) {
  const [cursors, setCursors] = useState(["0"]);
  const [last, setLast] = useState<{ failure?: string }>({});
  const polled = usePolled(() => server.value(database, path, cursors.at(-1) as string), [cursors, last]);
  const [value, name] = [polled.answer, preview(fromByteString(path), 200)];
  if (!value)
    return (
      <p class="panel empty inspector">
        {polled.failure ?? ("answer" in polled && `There is no key ${name} now.`)}
      </p>
    );

  const attempt = (work: Promise<unknown>) =>
    work.then(
      () => (setLast({}), true),
      (error) => (setLast({ failure: causeOf(error) }), false),
    );
  const apply: Apply = (change) => attempt(server.change(database, path, value.type, change));
  const expire = ([seconds]: string[]) =>
    attempt(
      seconds ? server.alter(database, path, "EXPIRE", seconds) : server.alter(database, path, "PERSIST"),
    );
  const length =
    value.length && counted(value.length[1], value.length[0], value.length[0].replace(/y$/, "ie") + "s");
  return (
    <section class="panel inspector" aria-label="Value">
      <header>
        <h2 class="mono grow clipped">{name}</h2>
        <TypeBadge type={value.type} />
        <button class="quiet" onClick={() => void attempt(server.alter(database, path, "UNLINK"))}>
          Delete
        </button>
      </header>
      <form class="facts row wraps" onSubmit={submitted(expire)}>
        <span class="muted grow">
          {[length, value.encoding, size(value.bytes)].filter(Boolean).join(" · ")}
          {value.ttl >= 0 && <span class="ttl"> · expires in {duration(value.ttl)}</span>}
        </span>
        <input type="number" min={1} aria-label="Seconds to live" placeholder="never" />
        <button>Set expiry</button>
      </form>
      {last.failure && (
        <p class="notice error" role="alert">
          {last.failure}
        </p>
      )}
      {value.isDocument && value.lines[0] ? (
        <Document line={value.lines[0]} apply={apply} />
      ) : (
        <Table value={value} apply={apply} />
      )}
      {(cursors.length > 1 || value.next) && (
        <footer>
          <span class="muted grow">Page {cursors.length}</span>
          <button disabled={cursors.length === 1} onClick={() => setCursors(cursors.slice(0, -1))}>
            Previous
          </button>
          <button disabled={!value.next} onClick={() => setCursors([...cursors, value.next as string])}>
            Next
          </button>
        </footer>
      )}
      {value.addable.length > 0 && (
        <footer>
          <form class="row grow" onSubmit={submitted((add) => apply({ add }))}>
            {value.addable.map((column) => (
              <input key={column} class="mono grow" aria-label={`New ${column}`} placeholder={column} />
            ))}
            <button>Add</button>
          </form>
        </footer>
      )}
    </section>
  );
}
