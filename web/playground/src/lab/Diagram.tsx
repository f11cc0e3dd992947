import { count } from "../units.ts";
import type { Status } from "./machine.ts";
import { linkName } from "./network.ts";
import { SLOTS } from "./scenarios.ts";
import type { Scene } from "./worker.ts";

/** Where each machine stands, in hundredths of the diagram. */
const PLACES = [
  [50, 11],
  [83, 33],
  [83, 67],
  [50, 89],
  [17, 67],
  [17, 33],
] as const;
const PAIRS = PLACES.flatMap((_, one) =>
  PLACES.flatMap((_, other) => (one < other ? [[one, other] as const] : [])),
);

function between(from: number, to: number, progress: number): { x: string; y: string } {
  const along = (axis: 0 | 1) =>
    `${(PLACES[from]?.[axis] ?? 0) * (1 - progress) + (PLACES[to]?.[axis] ?? 0) * progress}%`;
  return { x: along(0), y: along(1) };
}

function Link({ one, other, scene: { machines, cuts } }: { one: number; other: number; scene: Scene }) {
  const follows = (replica: number, master: number) =>
    machines[replica]?.role === "replica" && machines[replica].master === master;
  const kind = cuts.includes(linkName(one, other))
    ? "cut"
    : follows(one, other) || follows(other, one)
      ? "replication"
      : "";
  const [start, end] = [between(one, other, 0), between(one, other, 1)];
  return <line class={kind} x1={start.x} y1={start.y} x2={end.x} y2={end.y} />;
}

function details({ role, master, isWell, offset, slots }: Status, machines: Status[]): string[] {
  const name = machines[master]?.name ?? "none";
  if (role === "down") return ["killed"];
  if (role === "sentinel") return [`watches ${name}`, isWell ? "it answers" : "it is down"];
  const own = slots.length > 0 ? slots.map((range) => range.join("–")).join(", ") : "all keys";
  return [
    role === "replica" ? `${isWell ? "follows" : "has lost"} ${name}` : isWell ? own : "refusing",
    `offset ${count(offset)}`,
  ];
}

function SlotBar({ machines }: { machines: Status[] }) {
  const ranges = machines.flatMap(({ name, slots }) => slots.map(([first, last]) => ({ name, first, last })));
  if (ranges.length === 0) return null;
  return (
    <div class="slots" role="group" aria-label="Slots">
      {ranges
        .filter((it, index) => ranges.findIndex(({ first }) => first === it.first) === index)
        .map(({ first, last }) => (
          <span
            key={first}
            class="clipped"
            style={{ left: `${(100 * first) / SLOTS}%`, width: `${(100 * (last + 1 - first)) / SLOTS}%` }}
          >
            <span class="wide">
              slots {first}–{last}:{" "}
            </span>
            <b>{ranges.flatMap((it) => (it.first === first ? it.name : [])).join(" and ")}</b>
          </span>
        ))}
    </div>
  );
}

export function Diagram({
  scene,
  selected,
  onSelect,
}: {
  scene: Scene;
  selected: number;
  onSelect: (index: number) => void;
}) {
  return (
    <>
      <div class="diagram">
        <svg aria-hidden="true">
          {PAIRS.map(([one, other]) => (
            <Link key={linkName(one, other)} one={one} other={other} scene={scene} />
          ))}
          {scene.messages.map(({ from, to, topic, progress }, index) => {
            const { x, y } = between(from, to, progress);
            return <circle key={index} class={topic} cx={x} cy={y} r={topic === "heartbeat" ? 3 : 6} />;
          })}
        </svg>
        {scene.machines.map((status, index) => {
          const { x: left, y: top } = between(index, index, 0);
          return (
            <button
              key={status.name}
              class="machine"
              style={{ left, top }}
              data-role={status.role}
              data-well={status.isWell}
              aria-pressed={index === selected}
              onClick={() => onSelect(index)}
            >
              <span class="title">
                <b>{status.name}</b> {status.role}
              </span>
              {details(status, scene.machines).map((text, line) => (
                <span key={line} class="clipped">
                  {text}
                </span>
              ))}
            </button>
          );
        })}
      </div>
      <SlotBar machines={scene.machines} />
    </>
  );
}
