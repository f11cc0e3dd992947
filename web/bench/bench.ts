// The package beside starting `redis-server`, and beside ioredis-mock. `docs/performance.md` gives the method.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import net from "node:net";
import { gzipSync } from "node:zlib";
import { Redis } from "ioredis";
import { Russet, type Word } from "russet";

const ROUNDS = 15;
const SECONDS = 1;
const KEYS = 10_000;

type Call = (name: string, ...rest: Word[]) => Promise<unknown>;

async function median(rounds: number, measure: () => number | Promise<number>): Promise<number> {
  const figures = [];
  while (figures.length < rounds) figures.push(await measure());
  return figures.sort((one, other) => one - other)[rounds >> 1] as number;
}

function cold(): number {
  const program = `const started = performance.now();
    const { Russet } = await import("russet");
    await (await Russet.create()).call("PING");
    console.log(performance.now() - started);`;
  return Number(
    execFileSync(process.execPath, ["--input-type=module", "--eval", program], { encoding: "utf8" }),
  );
}

async function further(): Promise<number> {
  const started = performance.now();
  const db = await Russet.create();
  await db.call("PING");
  const time = performance.now() - started;
  await db.close();
  return time;
}

async function redisServer(): Promise<number> {
  const probe = net.createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as net.AddressInfo;
  await once(probe.close(), "close");
  const started = performance.now();
  const server = spawn("target/tools/redis-server", [
    "--bind",
    "127.0.0.1",
    "--port",
    String(port),
    "--save",
    "",
  ]);
  for (let log = ""; !log.includes("Ready to accept");) log += String(await once(server.stdout, "data"));
  const client = net.connect(port, "127.0.0.1");
  client.write("PING\r\n");
  await once(client, "data");
  const time = performance.now() - started;
  client.destroy();
  server.kill();
  await once(server, "exit");
  return time;
}

/** Thousands of calls in a second, with so many waiting at once. */
async function throughput(
  call: Call,
  make: (key: string) => Parameters<Call>,
  width: number,
): Promise<number> {
  const started = performance.now();
  let calls = 0;
  while (performance.now() - started < SECONDS * 1_000) {
    await Promise.all(Array.from({ length: width }, () => call(...make(`key:${calls++ % KEYS}`))));
  }
  return calls / (performance.now() - started);
}

console.log("\n| in the npm package | KB gzipped |\n| --- | ---: |");
for (const name of ["russet-core.wasm", "lua.wasm"]) {
  console.log(
    `| ${name} | ${Math.round(gzipSync(readFileSync(`web/russet/wasm/${name}`)).length / 1_000)} |`,
  );
}

console.log("\n| to a first reply | ms |\n| --- | ---: |");
const starts = {
  "the package, cold": cold,
  "a further instance": further,
  "starting `redis-server`": redisServer,
};
for (const [name, start] of Object.entries(starts))
  console.log(`| ${name} | ${(await median(ROUNDS, start)).toFixed(1)} |`);

const db = await Russet.create();
const client = new Redis(await db.listen());
const Mock = createRequire(import.meta.url)("ioredis-mock") as new () => object;
const byMethod =
  (target: object): Call =>
  (name, ...rest) =>
    (target as Record<string, (...rest: Word[]) => Promise<unknown>>)[name]?.(...rest) as Promise<unknown>;
const callers: Call[] = [(...words) => db.call(...words), byMethod(client), byMethod(new Mock())];
const workloads: Record<string, (key: string) => Parameters<Call>> = {
  SET: (key) => ["set", key, "abcdefghijklmnopqrstuvwxyz012345"],
  GET: (key) => ["get", key],
  "ZADD to a set of 10,000": (key) => ["zadd", "ranking", key.length, key],
  EVAL: (key) => ["eval", "return redis.call('GET', KEYS[1])", 1, key],
};

console.log(
  "\n| thousands of calls in a second | `call` | ioredis on `listen()` | ioredis-mock |\n| --- | ---: | ---: | ---: |",
);
for (const [name, make] of Object.entries(workloads)) {
  for (const width of name.includes("ET") ? [1, 64] : [1]) {
    const cells = [];
    for (const call of callers) cells.push((await median(3, () => throughput(call, make, width))).toFixed(1));
    console.log(`| ${name}${width > 1 ? `, ${width} at once` : ""} | ${cells.join(" | ")} |`);
  }
}
client.disconnect();
await db.close();
