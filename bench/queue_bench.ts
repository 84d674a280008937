/** Items from worker threads to this one, through a Queue and through its peers. */
import { channel, move, spawn } from "multithreading";
import { type Handle, Queue } from "../mod.ts";
import { benchItems } from "./support/items.ts";

export interface QueueJob {
  role: "producer" | "consumer";
  shape: "number" | "batch" | "object";
  /** With none, the items go by `postMessage`. */
  handle?: Handle<string>;
  count: number;
}

const workers: Worker[] = [];

function order(thread: number, job: QueueJob): Promise<void> {
  const url = new URL("./support/peer_worker.ts", import.meta.url);
  const worker = workers[thread] ??= new Worker(url, { type: "module" });
  worker.postMessage(job);
  return new Promise((resolve) => worker.onmessage = ({ data }) => data === "done" && resolve());
}

function throughQueue(shape: QueueJob["shape"]): (count: number) => Promise<void> {
  const queue = new Queue({ capacity: 4096, codec: shape === "object" ? "json" : "int32" });
  return (count) => {
    const produced = order(0, { role: "producer", shape, handle: queue.handle, count });
    if (shape === "batch") {
      for (let left = count; left > 0;) {
        left -= queue.popManySync(256).length;
      }
    } else for (let i = 0; i < count; i++) queue.popSync();
    return produced;
  };
}

benchItems("int32 between threads", "Queue, one at a time", 1_000_000, throughQueue("number"));
benchItems("int32 between threads", "Queue, 256 at a time", 2 ** 23, throughQueue("batch"));
const crowded = new Queue({ capacity: 4096, codec: "int32" }).handle;
benchItems(
  "int32 between threads",
  "Queue, 4 producers and 4 consumers",
  1_000_000,
  (count) =>
    Promise.all(Array.from({ length: 8 }, (_, thread) => {
      const role = thread < 4 ? "producer" : "consumer";
      return order(thread, { role, shape: "number", handle: crowded, count: count / 4 });
    })),
);
benchItems(
  "int32 between threads",
  "postMessage",
  30_000,
  (count) => order(0, { role: "producer", shape: "number", count }),
);
benchItems("int32 between threads", "npm:multithreading channel", 1000, async (count) => {
  const [sender, receiver] = channel<number>(4096);
  const producer = spawn(move(sender, count), async (sender, count) => {
    for (let i = 0; i < count; i++) await sender.send(i);
  });
  for (let i = 0; i < count; i++) await receiver.recv();
  await producer.join();
});

benchItems("small objects between threads", "Queue, json codec", 100_000, throughQueue("object"));
benchItems(
  "small objects between threads",
  "postMessage",
  30_000,
  (count) => order(0, { role: "producer", shape: "object", count }),
);
