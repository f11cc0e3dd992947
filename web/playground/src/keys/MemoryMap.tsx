import { hierarchy, treemap } from "d3-hierarchy";
import type { Page, Row } from "../engine/survey.ts";
import { counted, size } from "../units.ts";

const TONES = ["accent", "teal", "gold", "blue", "green", "violet"];
/** The shape that tiles are laid out for. They are then stretched to the panel. */
const [WIDTH, HEIGHT] = [200, 100];

interface Tile {
  bytes: number;
  row?: Row;
  children?: Tile[];
}

/** Memory by prefix, with an area for each. */
export function MemoryMap({ page, onChoose }: { page: Page; onChoose: (row: Row) => void }) {
  const children: Tile[] = page.largest
    .map((row) => ({ bytes: row.bytes, row }))
    .sort((one, other) => other.bytes - one.bytes);
  const rest = children.reduce((left, tile) => left - tile.bytes, page.bytes);
  const otherKeys = page.largest.reduce((left, row) => left - row.keys, page.keys);
  if (rest > 0) children.push({ bytes: rest });
  const tiles =
    treemap<Tile>().size([WIDTH, HEIGHT])(hierarchy<Tile>({ bytes: 0, children }).sum((tile) => tile.bytes))
      .children ?? [];
  const percent = (value: number, whole: number) => `${(100 * value) / whole}%`;
  return (
    <section class="panel memory" aria-label="Memory by prefix">
      <header>
        <h2 class="grow">Memory by prefix</h2>
        <span class="muted">{size(page.bytes)}</span>
      </header>
      <div class="tiles">
        {tiles.map(({ x0, x1, y0, y1, data: { bytes, row } }, index) => {
          const name = row?.name ?? counted(otherKeys, children.length > 1 ? "other key" : "small key");
          const place = {
            left: percent(x0, WIDTH),
            width: percent(x1 - x0, WIDTH),
            top: percent(y0, HEIGHT),
            height: percent(y1 - y0, HEIGHT),
          };
          const style = { ...place, "--tone": `var(--${row ? TONES[index % TONES.length] : "muted"})` };
          return (
            <button
              key={row ? `:${row.path}` : "rest"}
              style={style}
              title={`${name} ${size(bytes)}`}
              disabled={!row}
              onClick={() => row && onChoose(row)}
            >
              <b class="clipped">{name}</b>
              <span class="clipped">{size(bytes)}</span>
            </button>
          );
        })}
      </div>
    </section>
  );
}
