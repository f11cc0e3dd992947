import { useEffect, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { Diagram } from "./Diagram.tsx";
import { linkName } from "./network.ts";
import { type ScenarioName, TIMEOUT } from "./scenarios.ts";
import { Simulation } from "./simulation.ts";
import type { Scene } from "./worker.ts";
import "./lab.css";

const SPEEDS = [0.1, 0.25, 1, 4, 16];
/** How many milliseconds a step lasts. */
const STEP = 100;

const seconds = (time: number) => `${(time / 1_000).toFixed(1)} s`;

function Faults({ simulation, scene, index }: { simulation: Simulation; scene: Scene; index: number }) {
  const { name, role } = scene.machines[index] ?? {};
  const links = scene.machines.flatMap((other, at) =>
    at === index ? [] : { name: other.name, link: linkName(index, at) },
  );
  const isIsolated = links.every(({ link }) => scene.cuts.includes(link));
  const setLinks = (names: string[], isCut: boolean) =>
    void simulation.act((lab) => lab.setLinks(names, isCut));
  return (
    <section class="panel faults" aria-label="Faults">
      <header>
        <h2 class="grow">Server {name}</h2>
        <button
          onClick={() =>
            setLinks(
              links.map(({ link }) => link),
              !isIsolated,
            )
          }
        >
          {isIsolated ? "Reconnect" : "Isolate"}
        </button>
        <button class="primary" onClick={() => void simulation.act((lab) => lab.togglePower(index))}>
          {role === "down" ? "Start" : "Kill"} {name}
        </button>
      </header>
      <div class="row wraps">
        <span class="muted">Cut its link to</span>
        {links.map(({ name, link }) => (
          <button
            key={link}
            aria-label={`Cut the link to ${name}`}
            aria-pressed={scene.cuts.includes(link)}
            onClick={() => setLinks([link], !scene.cuts.includes(link))}
          >
            {name}
          </button>
        ))}
      </div>
    </section>
  );
}

function Story({ simulation }: { simulation: Simulation }) {
  const [log, happenings] = [useRef<HTMLDivElement>(null), simulation.happenings.value];
  useLayoutEffect(() => log.current?.scrollTo(0, log.current.scrollHeight), [happenings]);
  return (
    <section class="panel story">
      <header>
        <h2>What the servers log</h2>
      </header>
      <div ref={log} class="log" role="log" tabIndex={0}>
        {happenings.length === 0 && (
          <p class="muted">
            Six real servers run in this tab, and a client writes to them. Kill a master or isolate it. After{" "}
            {TIMEOUT / 1_000} seconds of silence, the others elect its successor.
          </p>
        )}
        {happenings.map(({ time, machine, text }, index) => (
          <p key={index} class={text.startsWith("You ") ? "yours" : undefined}>
            <time class="muted">{seconds(time)}</time>
            <b>{machine}</b>
            <span>{text}</span>
          </p>
        ))}
      </div>
    </section>
  );
}

export function Lab() {
  const [choice, setChoice] = useState<{ name: ScenarioName }>({ name: "sentinel" });
  const [selected, setSelected] = useState(0);
  const simulation = useMemo(() => new Simulation(choice.name), [choice]);
  useEffect(() => () => simulation.close(), [simulation]);
  const {
    scene: { value: scene },
    failure,
    isPaused,
    speed,
  } = simulation;
  return (
    <div class="split lab">
      <section class="panel" aria-label="Topology">
        <header class="row wraps">
          <select
            aria-label="Deployment"
            value={choice.name}
            onChange={(event) => setChoice({ name: event.currentTarget.value as ScenarioName })}
          >
            <option value="sentinel">Replicas and sentinels</option>
            <option value="cluster">A cluster of six</option>
          </select>
          <button class="quiet" onClick={() => setChoice({ ...choice })}>
            Reset
          </button>
          <time class="grow clock mono">{seconds(scene?.time ?? 0)}</time>
          <div class="row">
            <button class="pause" onClick={() => (isPaused.value = !isPaused.value)}>
              {isPaused.value ? "Play" : "Pause"}
            </button>
            <button onClick={() => ((isPaused.value = true), void simulation.act(undefined, STEP))}>
              Step
            </button>
            <select
              aria-label="Speed"
              value={speed.value}
              onChange={(event) => (speed.value = Number(event.currentTarget.value))}
            >
              {SPEEDS.map((factor) => (
                <option key={factor} value={factor}>
                  {factor}×
                </option>
              ))}
            </select>
          </div>
        </header>
        {scene && !failure.value ? (
          <Diagram scene={scene} selected={selected} onSelect={setSelected} />
        ) : (
          <p class="empty">{failure.value ?? "Starting six servers…"}</p>
        )}
        <footer class="legend muted">
          {["heartbeat", "replication", "election"].map((topic) => (
            <span key={topic} class={topic}>
              {topic}
            </span>
          ))}
        </footer>
      </section>
      <div class="stack">
        {scene && <Faults simulation={simulation} scene={scene} index={selected} />}
        <Story simulation={simulation} />
      </div>
    </div>
  );
}
