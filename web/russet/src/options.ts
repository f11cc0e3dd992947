// How an instance is set up.

import { platform } from "#platform";
import { SHIPPED_MODULES } from "./host/assets.ts";
import { ManualClock, REAL_CLOCK } from "./host/clock.ts";
import type { Surroundings } from "./host/host.ts";
import { MemoryDisk } from "./host/memory-disk.ts";
import { seeded, unpredictable } from "./host/random.ts";
import { causeOf } from "./text.ts";

/** `bloom`, `json` or `throttle`; or the path, the address or the bytes of a component. */
export type ModuleSource = string | URL | Uint8Array;

export interface Options {
  /** A manual clock stands still until `advance` is called. The default is `real`. */
  clock?: "real" | "manual";
  /** Where a manual clock starts, in milliseconds since 1970. The default is the present. */
  now?: number | Date;
  /** Makes every random choice repeatable. */
  seed?: number | bigint;
  /** Options as a configuration file has them, such as `{ maxmemory: "10mb" }`. */
  config?: Record<string, string | number | boolean>;
  /** A dump to start from. */
  rdb?: Uint8Array;
  /** Keeps the data in this folder in Node, or under this name in a browser's storage. */
  persist?: string;
  /** Modules to load, each alone or with its arguments. */
  modules?: (ModuleSource | [ModuleSource, ...string[]])[];
  /** The milliseconds after which a script ends with an error. The default is 5000. */
  scriptTimeLimit?: number;
  /** Is given each line of the server's log. */
  log?: (line: string, level: "debug" | "verbose" | "notice" | "warning") => void;
  /** Hears when a browser's storage is full or fails. The default is `console.error`. */
  onStorageError?: (error: Error) => void;
}

const CHECKS: { [K in keyof Options]-?: [wanted: string, holds: (value: unknown) => boolean] } = {
  clock: ['"real" or "manual"', (it) => it === "real" || it === "manual"],
  now: ["a time from 1970 to 2255", (it) => Number(it) >= 0 && Number(it) * 1_000 <= Number.MAX_SAFE_INTEGER],
  seed: ["an integer", (it) => typeof it === "bigint" || Number.isInteger(it)],
  config: ["an object", (it) => typeof it === "object" && it !== null],
  rdb: ["a Uint8Array", (it) => ArrayBuffer.isView(it)],
  persist: ["a path or a name", (it) => typeof it === "string" && it !== ""],
  modules: ["an array", Array.isArray],
  scriptTimeLimit: ["a positive number", (it) => typeof it === "number" && it > 0],
  log: ["a function", (it) => typeof it === "function"],
  onStorageError: ["a function", (it) => typeof it === "function"],
};

export function check(options: Options): void {
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(CHECKS, name))
      throw new TypeError(`there is no option ${name}; there are ${Object.keys(CHECKS).join(", ")}`);
    const [wanted, holds] = CHECKS[name as keyof Options];
    if (value !== undefined && !holds(value)) throw new TypeError(`the option ${name} must be ${wanted}`);
  }
  if (options.now !== undefined && options.clock !== "manual")
    throw new TypeError('the option now needs clock: "manual"');
}

function configArguments({ config, persist }: Options): string[] {
  // Every client is in this process or on loopback, and tests want these commands.
  const defaults = {
    save: "",
    appendonly: persist !== undefined,
    "enable-debug-command": "local",
    "enable-module-command": "local",
  };
  return Object.entries({ ...defaults, ...config }).flatMap(([name, value]) => [
    `--${name}`,
    typeof value === "boolean" ? (value ? "yes" : "no") : String(value),
  ]);
}

async function readModule(source: ModuleSource): Promise<Uint8Array> {
  if (typeof source !== "string" && !(source instanceof URL)) return source;
  return platform.read(source).catch((cause) => {
    throw new Error(`cannot read the module ${String(source)}: ${causeOf(cause)}`, { cause });
  });
}

export async function surround(options: Options): Promise<Surroundings> {
  const { log, persist, onStorageError = console.error } = options;
  const [words, modules] = [configArguments(options), new Map<string, Uint8Array>()];
  for (const [index, entry] of (options.modules ?? []).entries()) {
    const [source, ...rest] = Array.isArray(entry) ? entry : [entry];
    const name = typeof source === "string" && SHIPPED_MODULES.has(source) ? source : `modules[${index}]`;
    if (name !== source) modules.set(name, await readModule(source));
    words.push("--loadmodule", name, ...rest);
  }
  return {
    arguments: words,
    modules,
    clock: options.clock === "manual" ? new ManualClock(Number(options.now ?? Date.now())) : REAL_CLOCK,
    random: options.seed === undefined ? unpredictable : seeded(BigInt(options.seed)),
    disk: persist === undefined ? new MemoryDisk() : await platform.openDisk(persist, onStorageError),
    dial: platform.dial,
    scriptTimeLimit: options.scriptTimeLimit,
    log: log && ((line, level) => queueMicrotask(() => log(line, level))),
  };
}
