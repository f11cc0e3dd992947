// @ts-check
// Runs as many BullMQ jobs as each line of the input says, on the server at the given port.

import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import { Queue, Worker } from "bullmq";

/** @typedef {{ number: number, address: string }} Order */

const CONCURRENCY = 16;
const KEPT_JOBS = 100;

const connection = { host: "127.0.0.1", port: Number(process.argv[2]) };
/** @type {Queue<Order>} */
const queue = new Queue("orders", {
  connection,
  defaultJobOptions: { attempts: 3, removeOnComplete: KEPT_JOBS },
});
/** @type {Worker<Order, number>} */
const worker = new Worker("orders", async (job) => job.data.number * 2, {
  connection,
  concurrency: CONCURRENCY,
});

/** @type {(count: number) => Promise<void>} */
function completionOf(count) {
  return new Promise((resolve) => {
    let completed = 0;
    worker.on("completed", function onCompleted(job, result) {
      assert.equal(result, job.data.number * 2);
      completed += 1;
      if (completed === count) {
        worker.off("completed", onCompleted);
        resolve();
      }
    });
  });
}

for await (const line of createInterface({ input: process.stdin })) {
  const count = Number(line);
  const completion = completionOf(count);
  const additions = Array.from({ length: count }, (_, number) =>
    queue.add("receipt", { number, address: `customer${number}@example.com` }),
  );

  await Promise.all([...additions, completion]);
  console.log("done");
}

await Promise.all([worker.close(), queue.close()]);
