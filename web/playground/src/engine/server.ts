// The page's side of the worker: starting it, noticing that it is stuck, and stopping it.

import { signal } from "@preact/signals";
import { proxy, type Remote, wrap } from "comlink";
import type { Entry } from "./format.ts";
import type { Api, News } from "./worker.ts";

/** After how many milliseconds without an answer the engine counts as stuck. */
const PATIENCE = 1_500;
const MAX_ENTRIES = 500;

export type Server = Remote<Api>;

/** The worker, once its server is ready. */
export const server = signal<Server>();
export const isStuck = signal(false);
/** Why there is no server, and why its data is not being kept. */
export const ending = signal<string>();
export const storageFault = signal<string>();
/** How far a dump has been loaded. */
export const progress = signal<number>();
/** What each console shows. */
export const transcripts = [
  signal<(Entry & { id: number })[]>([]),
  signal<(Entry & { id: number })[]>([]),
] as const;

let lastId = 0;
let stop = () => {};

export function print(pane: number, ...entries: Entry[]): void {
  const transcript = transcripts[pane];
  if (transcript)
    transcript.value = [...transcript.value, ...entries.map((it) => ({ ...it, id: ++lastId }))].slice(
      -MAX_ENTRIES,
    );
}

function hear(news: News): void {
  if ("storage" in news) storageFault.value = news.storage;
  else if ("ended" in news) ending.value = news.ended;
  else if ("progress" in news) progress.value &&= news.progress;
  else print(news.pane, ...news.entries);
}

/** Starts a server from what is stored, in place of any that runs. */
export function start(): void {
  stop();
  const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
  const remote = wrap<Api>(worker);
  let askedAt: number | undefined;
  const watch = setInterval(() => {
    isStuck.value = Boolean(server.value) && askedAt !== undefined && performance.now() - askedAt > PATIENCE;
    if (askedAt !== undefined) return;
    askedAt = performance.now();
    void remote.ping().then(() => (askedAt = undefined));
  }, 250);
  stop = () => {
    clearInterval(watch);
    worker.terminate();
    [server.value, isStuck.value, ending.value, storageFault.value, progress.value] = [
      undefined,
      false,
      undefined,
      undefined,
      undefined,
    ];
  };
  worker.onerror = ({ message }) => (ending.value = message || "the worker could not be loaded");
  remote.start(proxy(hear)).then(
    () => void (server.value = remote),
    ({ message }: Error) => (ending.value = message),
  );
}
