import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import fs from "node:fs";
import { test } from "node:test";
import { promisify } from "node:util";
import { Redis } from "ioredis";
import { createClient } from "redis";
import { build, createServer, preview } from "vite";
import { freePort, inRoot, install, launchBrowser } from "./support.js";

const { folder, Russet } = await install();

async function listen(t) {
  const db = await Russet.create();
  t.after(() => db.close());
  return { db, url: await db.listen() };
}

test("ioredis pipelines, blocks and moves large values", async (t) => {
  const { db, url } = await listen(t);
  const [client, large] = [new Redis(url), Buffer.alloc(40 << 20, "ab")];
  assert.deepEqual(await client.multi().set("n", 1).incr("n").exec(), [
    [null, "OK"],
    [null, 2],
  ]);
  await client.set("large", large);
  assert.ok(
    (await Promise.all([client.getBuffer("large"), client.getBuffer("large")])).every((it) =>
      it.equals(large),
    ),
  );
  const popped = client.blpop("jobs", 0);
  await db.call("RPUSH", "jobs", "one");
  assert.deepEqual(await popped, ["jobs", "one"]);
  await client.quit();
});

test("node-redis reads, writes and subscribes", async (t) => {
  const { url } = await listen(t);
  const [client, listener] = await Promise.all([2, 3].map((RESP) => createClient({ url, RESP }).connect()));
  await client.hSet("h", { a: "1", b: "2" });
  assert.deepEqual({ ...(await listener.hGetAll("h")) }, { a: "1", b: "2" });
  const heard = await new Promise((resolve) =>
    listener.subscribe("news", resolve).then(() => client.publish("news", "hi")),
  );
  assert.equal(heard, "hi");
  await Promise.all([client.close(), listener.close()]);
});

test("BullMQ runs its jobs", async (t) => {
  const { db, url } = await listen(t);
  await promisify(execFile)(process.execPath, [inRoot("tests/clients/bullmq.js"), new URL(url).port]);
  assert.match(await db.call("INFO", "commandstats"), /cmdstat_evalsha/);
});

test("Vite serves and builds it with no configuration, in a page and in a worker", async (t) => {
  const use = `import { Russet } from "russet";
    const answer = Russet.create().then((db) => db.call("EVAL", "return 6 * 7", 0)).catch(String);`;
  const main = `${use} new Worker(new URL("./worker.js", import.meta.url), { type: "module" })
    .onmessage = async ({ data }) => (document.title = [await answer, data]);`;
  const files = {
    "index.html": '<script type="module" src="main.js"></script>',
    "main.js": main,
    "worker.js": `${use} answer.then(postMessage);`,
  };
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(`${folder}/${name}`, text);
  const [browser, common] = [await launchBrowser(), { root: folder, logLevel: "error" }];
  t.after(() => browser.close());
  const place = async () => ({ host: "127.0.0.1", port: await freePort() });
  await build(common);
  for (const server of [
    await (await createServer({ ...common, server: await place() })).listen(),
    await preview({ ...common, preview: await place() }),
  ]) {
    t.after(() => server.close());
    const page = await browser.newPage();
    await page.goto(server.resolvedUrls.local[0]);
    await page.waitForFunction(() => document.title);
    assert.equal(await page.title(), "42,42");
  }
});
