// The same as cluster.py, with the cluster client of ioredis.

import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";

import { Cluster } from "ioredis";

const client = new Cluster([{ host: "127.0.0.1", port: Number(process.argv[2]) }]);
client.on("error", () => {});
let isOver = false;
process.stdin.on("end", () => (isOver = true)).resume();
let count = 0;
while (!isOver) {
  try {
    await client.set(`js:${count}`, count);
  } catch {
    await setTimeout(100);
    continue;
  }
  if (++count % 100 === 0) console.log(count);
}
const numbers = Array.from({ length: count }, (_, number) => String(number));
assert.deepEqual(await Promise.all(numbers.map((number) => client.get(`js:${number}`))), numbers);
client.disconnect();
