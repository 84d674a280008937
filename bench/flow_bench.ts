/** Pools and batching, beside their peers. */
import DataLoader from "dataloader";
import { Piscina } from "piscina";
import { batch, Queue, RequestBatcher, WorkerPool } from "../mod.ts";
import { benchItems } from "./support/items.ts";
import task from "./support/task.mjs";

const TASK = import.meta.resolve("./support/task.mjs");
const two = new WorkerPool(TASK, { threads: 2 });
const one = new WorkerPool(TASK, { threads: 1 });
const piscina = new Piscina({ filename: TASK, minThreads: 2, maxThreads: 2 });

function all(count: number, call: (i: number) => Promise<unknown>): Promise<unknown> {
  return Promise.all(Array.from({ length: count }, (_, i) => call(i)));
}

function stepsInOneMs(): number {
  const times = Array.from({ length: 20 }, () => {
    const began = performance.now();
    task(1e6);
    return performance.now() - began;
  });
  return Math.round(1e6 / Math.min(...times));
}

benchItems(
  "trivial tasks on 2 threads",
  "WorkerPool",
  50_000,
  (count) => all(count, () => two.run(0)),
);
benchItems(
  "trivial tasks on 2 threads",
  "npm:piscina",
  5000,
  (count) => all(count, () => piscina.run(0)),
);

const steps = stepsInOneMs();
benchItems("1 ms tasks", "WorkerPool, 2 threads", 400, (count) => all(count, () => two.run(steps)));
benchItems("1 ms tasks", "WorkerPool, 1 thread", 400, (count) => all(count, () => one.run(steps)));

const producer = new WorkerPool(import.meta.resolve("./support/producer.ts"), { threads: 1 });
benchItems(
  "numbers from another thread",
  "batch from a Queue, 256 a batch",
  2 ** 22,
  async (count) => {
    const queue = new Queue<number>({ capacity: 65536, codec: "int32" });
    const produced = producer.run({ handle: queue.handle, count });
    let left = count;
    for await (const items of batch(queue, { minItems: 256, maxItems: 256 })) left -= items.length;
    if (left !== 0) throw new Error(`${left} items are missing`);
    await produced;
  },
);

const load = (keys: readonly number[]): Promise<number[]> =>
  Promise.resolve(keys.map((key) => key + 1));
const batcher = new RequestBatcher(load);
const loader = new DataLoader(load, { cache: false });
for (
  const [name, request] of Object.entries({
    "RequestBatcher": (i: number) => batcher.request(i),
    "npm:dataloader": (i: number) => loader.load(i),
  })
) {
  benchItems("batched requests, 100 at a time", name, 200_000, async (count) => {
    for (let done = 0; done < count; done += 100) await all(100, request);
  });
}
