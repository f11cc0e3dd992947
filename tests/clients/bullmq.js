// BullMQ's kinds of job, with the server at the port that is given.

import assert from "node:assert/strict";
import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq";

const options = { connection: { host: "127.0.0.1", port: Number(process.argv[2]) } };
const queue = new Queue("work", options);
const events = new QueueEvents("work", options);
const flows = new FlowProducer(options);
await events.waitUntilReady();

const order = [];
const handlers = {
  double: (job) => job.data.number * 2,
  ranked: (job) => order.push(job.opts.priority),
  delayed: (job) => Date.now() - job.timestamp,
  flaky: (job) => {
    assert.equal(job.attemptsMade, 2);
    return "third time";
  },
  sum: async (job) => Object.values(await job.getChildrenValues()).reduce((a, b) => a + b),
};

const ranked = await queue.addBulk([3, 1, 2].map((priority) => ({ name: "ranked", opts: { priority } })));
const worker = new Worker("work", async (job) => handlers[job.name](job), options);
const result = (job) => job.waitUntilFinished(events, 60_000);
await Promise.all(ranked.map(result));
assert.deepEqual(order, [1, 2, 3]);

const double = (number) => ({ name: "double", queueName: "work", data: { number } });
const numbers = Array.from({ length: 100 }, (_, number) => number);
for (const job of await queue.addBulk(numbers.map(double))) {
  assert.equal(await result(job), job.data.number * 2);
}
assert.ok((await result(await queue.add("delayed", {}, { delay: 300 }))) >= 300);
const retried = await queue.add("flaky", {}, { attempts: 3, backoff: { type: "fixed", delay: 20 } });
assert.equal(await result(retried), "third time");
const flow = await flows.add({ name: "sum", queueName: "work", children: [1, 2, 3].map(double) });
assert.equal(await result(flow.job), 12);
assert.deepEqual(await queue.getJobCounts("completed", "failed"), { completed: 109, failed: 0 });

await Promise.all([worker, flows, events, queue].map((part) => part.close()));
