// What the tests share: the package as a user installs it, a browser, and a real Redis.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { Redis } from "ioredis";
import { chromium } from "playwright-core";

export const inRoot = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url));

export function scratch() {
  const folder = fs.mkdtempSync(path.join(tmpdir(), "russet-"));
  process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Installs the tarball in an empty folder, and gives that folder and the package's exports. */
export async function install() {
  const [folder, { version }] = [scratch(), JSON.parse(fs.readFileSync(inRoot("web/russet/package.json")))];
  fs.writeFileSync(`${folder}/package.json`, '{ "type": "module" }');
  execFileSync("npm", ["install", "--offline", "--no-audit", inRoot(`target/dist/russet-${version}.tgz`)], {
    cwd: folder,
  });
  fs.writeFileSync(`${folder}/entry.js`, 'export * from "russet";');
  return { folder, ...(await import(pathToFileURL(`${folder}/entry.js`))) };
}

export async function freePort() {
  const probe = net.createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

/** Starts a program that takes `redis-server`'s arguments, for the rest of a test, and connects to it. */
export async function serve(t, program, folder) {
  const port = await freePort();
  const server = spawn(program, ["--bind", "127.0.0.1", "--port", port, "--enable-debug-command", "yes"], {
    cwd: folder,
  });
  t.after(() => server.kill("SIGKILL"));
  for (let log = ""; !log.includes("Ready to accept");) log += await once(server.stdout, "data");
  const client = new Redis(port, "127.0.0.1", { retryStrategy: () => null });
  t.after(() => client.disconnect());
  return { server, client, port };
}

/** A client of a real Redis that has loaded a dump, or has none. */
export async function realRedis(t, dump) {
  const folder = scratch();
  if (dump) fs.writeFileSync(`${folder}/dump.rdb`, dump);
  return { folder, ...(await serve(t, inRoot("target/tools/redis-server"), folder)) };
}

export function launchBrowser() {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}
