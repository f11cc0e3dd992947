import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { ByteString } from "../bytes.ts";
import type { Page, Row } from "../engine/survey.ts";
import { useResize } from "../shell/resize.ts";
import { counted, duration, size } from "../units.ts";

const ROW_HEIGHT = 30;
/** Browsers lay out nothing much taller. Beyond it, a pixel of scrolling passes more than one of rows. */
const MAX_HEIGHT = 8_000_000;

interface Props {
  page: Page;
  open: ByteString[];
  selected: ByteString | undefined;
  onScroll: (first: number, count: number) => void;
  onChoose: (row: Row) => void;
}

export function TypeBadge({ type = "" }: { type?: string }) {
  return (
    <span class="badge clipped" data-type={type}>
      {type}
    </span>
  );
}

/** Only the rows in view exist, however many there are. */
export function Tree({ page, open, selected, onScroll, onChoose }: Props) {
  const box = useRef<HTMLDivElement>(null);
  const [{ top, height }, setWindow] = useState({ top: 0, height: 600 });
  const [active, setActive] = useState(0);
  const whole = page.rowCount * ROW_HEIGHT;
  const scale = whole > MAX_HEIGHT ? (whole - height) / (MAX_HEIGHT - height) : 1;
  const [first, count] = [Math.floor((top * scale) / ROW_HEIGHT), Math.ceil(height / ROW_HEIGHT) + 1];

  const measure = () =>
    box.current && setWindow({ top: box.current.scrollTop, height: box.current.clientHeight });
  useResize(box, measure);
  useLayoutEffect(() => onScroll(Math.max(0, first - count), 3 * count), [first, count]);

  function moveTo(wanted: number) {
    const index = Math.max(0, Math.min(page.rowCount - 1, wanted));
    const [highest, lowest] = [(index * ROW_HEIGHT) / scale, ((index + 1) * ROW_HEIGHT - height) / scale];
    box.current?.scrollTo(0, Math.min(Math.floor(highest), Math.max(Math.ceil(lowest), top)));
    setActive(index);
  }

  function press(event: KeyboardEvent) {
    const moves: Record<string, number> = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: count - 2,
      PageUp: 2 - count,
      End: Infinity,
      Home: -Infinity,
    };
    const [move, row] = [moves[event.key], page.rows[active - page.first]];
    const toggle = row?.isFolder && (open.includes(row.path) ? "ArrowLeft" : "ArrowRight");
    if (move) moveTo(active + move);
    else if (row && ["Enter", " ", toggle].includes(event.key)) onChoose(row);
    else return;
    event.preventDefault();
  }

  const line = (row: Row, index: number) => (
    <div
      key={index}
      id={`row-${index}`}
      role="treeitem"
      class={index === active ? "branch active" : "branch"}
      aria-level={row.depth + 1}
      aria-expanded={row.isFolder ? open.includes(row.path) : undefined}
      aria-selected={!row.isFolder && row.path === selected}
      style={{ top: `${index * ROW_HEIGHT - top * scale + top}px`, "--depth": row.depth }}
      onClick={() => (setActive(index), onChoose(row))}
    >
      <span class="name mono grow clipped">{row.name || '""'}</span>
      {row.ttl !== undefined && row.ttl >= 0 && <span class="ttl">{duration(row.ttl)}</span>}
      {row.isFolder ? <span class="muted">{counted(row.keys, "key")}</span> : <TypeBadge type={row.type} />}
      <span class="size muted">{size(row.bytes)}</span>
    </div>
  );

  return (
    <div
      ref={box}
      class="tree"
      role="tree"
      aria-label="Keys"
      aria-activedescendant={`row-${active}`}
      tabIndex={0}
      onScroll={measure}
      onKeyDown={press}
    >
      <div style={{ height: `${Math.min(whole, MAX_HEIGHT)}px` }}>
        {page.rows.map((row, offset) => line(row, page.first + offset))}
      </div>
    </div>
  );
}
