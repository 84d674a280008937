/** The other threads of the queue benchmarks. Each message is one job, answered with "done". */
import { Queue } from "../../mod.ts";
import type { QueueJob } from "../queue_bench.ts";

const port = self as unknown as Worker;

function make(shape: QueueJob["shape"], i: number): unknown {
  return shape === "object" ? { id: i, name: "skein", done: false } : i;
}

function work({ role, shape, handle, count }: QueueJob): void {
  if (handle === undefined) {
    for (let i = 0; i < count; i++) port.postMessage(make(shape, i));
    return;
  }
  const queue = Queue.from(handle);
  if (role === "consumer") {
    for (let i = 0; i < count; i++) queue.popSync();
  } else if (shape !== "batch") {
    for (let i = 0; i < count; i++) queue.pushSync(make(shape, i));
  } else {
    const batch = Int32Array.from({ length: 256 }, (_, i) => i);
    for (let i = 0; i < count; i += batch.length) queue.pushManySync(batch);
  }
}

port.onmessage = ({ data }: MessageEvent<QueueJob>) => {
  work(data);
  port.postMessage("done");
};
