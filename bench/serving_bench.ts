/**
 * The feed server on threads that are already running, over the sizes of the feed study. It leaves out
 * starting the process and its threads, compiling, real reads and writes, and first touches of memory.
 */
import { serveInOrder } from "../lib/feed/server/ordered/serve.ts";
import { allocateServerStore } from "../lib/feed/server/setup.ts";
import { clearStore, DEFAULT_FEED_BYTES } from "../lib/feed/store/allocate.ts";
import { generateWorkload, MIXES } from "../lib/feed/workload.ts";
import { FEED_GRID } from "../lib/studies/feed_plan.ts";
import { FeedThreads, memoryStreams, sharedStreams } from "../lib/testing/feed_threads.ts";

const workers = new FeedThreads();
const most = Math.max(...FEED_GRID.threads);
const store = allocateServerStore(DEFAULT_FEED_BYTES, most);
await workers.reserve(most - 1);

for (const size of FEED_GRID.sizes) {
  const shared = sharedStreams(await new Blob([...generateWorkload(size, MIXES.mixed, 1)]).bytes());
  for (const count of [0, ...FEED_GRID.threads]) {
    const threads = Math.max(1, count);
    const block = Math.ceil(size / threads);
    const name = `size=${size} threads=${count}`;
    Deno.bench(
      { group: `${size} requests`, name, baseline: count === 0, warmup: 5 },
      async (timer) => {
        clearStore(store);
        shared.positions.fill(0);
        const streams = memoryStreams(shared, 0);
        const startThread = workers.starter(shared);
        timer.start();
        const outcome = serveInOrder({ store, threads, block, streams, startThread, start: "all" });
        timer.end();
        await workers.idle();
        const served = outcome.threads.reduce((sum, { requests }) => sum + requests, 0);
        if (served !== size) throw new Error(`${served} of ${size} requests were served`);
      },
    );
  }
}
