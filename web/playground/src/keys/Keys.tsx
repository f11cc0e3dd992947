import { useEffect, useState } from "preact/hooks";
import type { Word } from "russet";
import { type ByteString, escape, fromByteString, toByteString, unescape } from "../bytes.ts";
import type { Server } from "../engine/server.ts";
import type { Row } from "../engine/survey.ts";
import { complain, database } from "../shell/dumps.ts";
import { counted } from "../units.ts";
import { Inspector } from "./Inspector.tsx";
import { MemoryMap } from "./MemoryMap.tsx";
import { usePolled } from "./polling.ts";
import { MILLION, SAMPLES } from "./samples.ts";
import { Tree } from "./Tree.tsx";
import "./keys.css";

const DATABASES = 16;

export function Keys({ server }: { server: Server }) {
  const [filter, setFilter] = useState("");
  const [open, setOpen] = useState<ByteString[]>([]);
  const [selected, setSelected] = useState<ByteString>();
  const [[first, count], setRange] = useState([0, 60]);
  const [isFilling, setFilling] = useState(false);
  const query = { prefix: toByteString(unescape(filter)), open, first, count };
  const { answer: page, failure } = usePolled(
    () => server.keys(database.value, query),
    [database.value, filter, open, first, count],
  );
  useEffect(() => () => void server.leaveKeys(), [server]);

  function fill(commands: Word[][]) {
    setFilling(true);
    void server
      .fill(database.value, commands)
      .catch(complain)
      .finally(() => setFilling(false));
  }
  const toggle = (path: ByteString) =>
    setOpen(open.includes(path) ? open.filter((it) => it !== path) : [...open, path]);
  const choose = (row: Row) => (row.isFolder ? toggle(row.path) : setSelected(row.path));
  const enter = (row: Row) =>
    row.isFolder ? setFilter(escape(fromByteString(row.path))) : setSelected(row.path);

  return (
    <div class="split keys">
      <section class="panel" aria-label="Key browser">
        <header>
          <input
            class="mono grow"
            type="search"
            aria-label="Prefix"
            placeholder="Keys that start with…"
            value={filter}
            onInput={(event) => setFilter(event.currentTarget.value)}
          />
          <select
            aria-label="Database"
            value={database.value}
            onChange={(event) => (
              (database.value = Number(event.currentTarget.value)),
              setSelected(undefined)
            )}
          >
            {Array.from({ length: DATABASES }, (_, index) => (
              <option key={index} value={index}>
                db {index}
              </option>
            ))}
          </select>
        </header>
        {page?.rowCount ? (
          <Tree
            key={`${database.value} ${filter}`}
            page={page}
            open={open}
            selected={selected}
            onScroll={(...range) => setRange(range)}
            onChoose={choose}
          />
        ) : (
          <p class="empty">
            {failure ??
              (page?.progress === 1 &&
                (filter
                  ? "No key starts with that."
                  : "There are no keys yet. Add some here or in the console, or drop in a dump.rdb."))}
          </p>
        )}
        <footer>
          <span class="muted grow" role="status">
            {counted(page?.keys ?? 0, "key")}{" "}
            {page && page.progress < 1 && <progress value={page.progress} aria-label="Reading the keys" />}
          </span>
          <button disabled={isFilling} onClick={() => fill(SAMPLES)}>
            Add samples
          </button>
          <button disabled={isFilling} onClick={() => fill(MILLION)}>
            Add a million
          </button>
        </footer>
      </section>
      <div class="stack">
        {selected === undefined ? (
          <p class="panel empty inspector">Choose a key to see and edit its value.</p>
        ) : (
          <Inspector key={selected} server={server} database={database.value} path={selected} />
        )}
        {page && page.keys > 0 && <MemoryMap page={page} onChoose={enter} />}
      </div>
    </div>
  );
}
