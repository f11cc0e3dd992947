#!/usr/bin/env node
// `npx russet`: a server that takes the arguments of `redis-server`.

import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { REAL_CLOCK } from "./host/clock.ts";
import { Host } from "./host/host.ts";
import { unpredictable } from "./host/random.ts";
import { Folder } from "./platform/folder.ts";
import { dial, listen } from "./platform/network.ts";
import type { Listener } from "./platform/platform.ts";
import { causeOf } from "./text.ts";
import type { Listeners } from "./wasm/engine-world.ts";
import { LEVELS } from "./wasm/module-world.ts";

const USAGE = `Runs a Redis-compatible server. Without a file, it listens on loopback only.

usage: npx russet [FILE] [--OPTION VALUE ...]

  npx russet --port 7000 --save ""         keeps nothing
  npx russet --dir data --appendonly yes   logs every write
  npx russet --loadmodule json             and there are bloom and throttle`;

/** The errors of an address that this machine lacks. */
const ABSENT = ["EADDRNOTAVAIL", "EAFNOSUPPORT", "EPROTONOSUPPORT"];

async function serve(words: string[]): Promise<void> {
  const file = words[0]?.startsWith("--") ? undefined : words.shift();
  const open: Listener[] = [];
  const closeAll = () => open.splice(0).forEach((listener) => listener.close());
  const listenAll = async ({ addresses, port, bus: [busPort], backlog, unixSocket }: Listeners) => {
    closeAll();
    const { sockets } = await starting;
    for (const { host, optional } of port === 0 ? [] : addresses) {
      try {
        const options = { host, backlog, ipv6Only: host.includes(":") };
        open.push(await listen(sockets, { ...options, port }));
        if (busPort !== 0) open.push(await listen(sockets, { ...options, port: busPort }, true));
      } catch (error) {
        if (!optional || !ABSENT.includes(String((error as NodeJS.ErrnoException).code))) throw error;
      }
    }
    if (unixSocket !== undefined) open.push(await listen(sockets, { path: unixSocket }));
  };
  const starting = Host.create({
    arguments: file === undefined ? ["--bind", "127.0.0.1", ...words] : words,
    configFile: file === undefined ? undefined : { path: resolve(file), bytes: readFileSync(file) },
    clock: REAL_CLOCK,
    random: unpredictable,
    disk: new Folder(),
    dial,
    listen: listenAll,
    log: (line, level, role) =>
      console.log(
        `${process.pid}:${role} ${new Date().toISOString()} ${".-*#"[LEVELS.indexOf(level)]} ${line}`,
      ),
  });
  const host = await starting;
  for (const val of ["SIGINT", "SIGTERM"]) process.on(val, () => host.sockets.post({ tag: "signal", val }));
  // The cause of a failed start is reported below.
  host.ready.catch(() => {});
  await host.ended;
  closeAll();
  await host.around.disk.close();
  if (host.failure) throw host.failure;
}

const words = process.argv.slice(2);
if (words[0] === "--help" || words[0] === "-h") {
  console.log(USAGE);
} else if (words[0] === "--version" || words[0] === "-v") {
  const { version } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8")) as {
    version: string;
  };
  console.log(`russet ${version}`);
} else {
  await serve(words).catch((error) => {
    console.error(`russet: ${causeOf(error)}`);
    process.exitCode = 1;
  });
}
