// The page's side of the lab: it moves the worker's clock, and keeps the latest scene.

import { signal } from "@preact/signals";
import { type Remote, wrap } from "comlink";
import { causeOf } from "russet/internal";
import type { ScenarioName } from "./scenarios.ts";
import type { Happening, LabApi, Scene } from "./worker.ts";

const MAX_HAPPENINGS = 200;
/** The most real milliseconds that one frame stands for, so that a hidden tab does not race to catch up. */
const MAX_FRAME = 100;

export class Simulation {
  readonly scene = signal<Scene>();
  readonly happenings = signal<Happening[]>([]);
  readonly failure = signal<string>();
  readonly speed = signal(1);
  readonly isPaused = signal(false);
  readonly #worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
  readonly #remote = wrap<LabApi>(this.#worker);
  /** What was asked last. The worker is asked one thing at a time. */
  #last: Promise<void> = Promise.resolve();
  #isClosed = false;

  constructor(name: ScenarioName) {
    void this.act((lab) => lab.start(name)).then(() => this.#play());
  }

  /** Does something in the lab, lets some milliseconds pass, and shows the outcome. */
  act(work?: (lab: Remote<LabApi>) => Promise<unknown>, milliseconds = 0): Promise<void> {
    const show = async () => {
      await work?.(this.#remote);
      const scene = (this.scene.value = await this.#remote.advance(milliseconds));
      if (scene.news.length > 0)
        this.happenings.value = [...this.happenings.value, ...scene.news].slice(-MAX_HAPPENINGS);
    };
    return (this.#last = this.#last.then(show).catch((error) => void (this.failure.value = causeOf(error))));
  }

  async #play(): Promise<void> {
    for (let before = performance.now(); !this.#isClosed && !this.failure.value;) {
      const now = await new Promise(requestAnimationFrame);
      if (!this.isPaused.value)
        await this.act(undefined, Math.max(0, Math.min(MAX_FRAME, now - before)) * this.speed.value);
      before = now;
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#worker.terminate();
  }
}
