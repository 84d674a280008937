/**
 * The feed server on threads that are already running, over the sizes of the feed study, as timings for `plot`.
 * It leaves out starting the process and its threads, compiling, real reads and writes, and first touches of memory.
 *
 * Usage: deno run -A bench/serving.ts [ROUNDS [SIZE...]]
 */
import { seededRandom, shuffled } from "../lib/support/cli/random.ts";
import { serveInOrder } from "../lib/feed/server/ordered/serve.ts";
import { allocateServerStore } from "../lib/feed/server/setup.ts";
import { clearStore, DEFAULT_FEED_BYTES } from "../lib/feed/store/allocate.ts";
import { generateWorkload, MIXES } from "../lib/feed/workload.ts";
import { FEED_GRID } from "../lib/feed/study/plan.ts";
import {
  FeedThreads,
  memoryStreams,
  type SharedStreams,
  sharedStreams,
} from "../lib/testing/feed_threads.ts";

const WARMUP_ROUNDS = 2;
const [rounds = FEED_GRID.runs, ...given] = Deno.args.map(Number);
const maxThreads = Math.max(...FEED_GRID.threads);
const store = allocateServerStore(DEFAULT_FEED_BYTES, maxThreads);
const workers = new FeedThreads();
await workers.reserve(maxThreads - 1);

async function secondsToServe(
  shared: SharedStreams,
  size: number,
  threads: number,
): Promise<number> {
  clearStore(store);
  shared.positions.fill(0);
  const options = { streams: memoryStreams(shared, 0), startThread: workers.starter(shared) };
  const began = performance.now();
  const outcome = serveInOrder({
    ...options,
    store,
    threads,
    block: Math.ceil(size / threads),
    start: "all",
  });
  const seconds = (performance.now() - began) / 1000;
  await workers.idle();
  const served = outcome.threads.reduce((sum, { requests }) => sum + requests, 0);
  if (served !== size) throw new Error(`${served} of ${size} requests were served`);
  return seconds;
}

console.log("size,threads,round,seconds");
for (const size of given.length > 0 ? given : FEED_GRID.sizes) {
  const shared = sharedStreams(await new Blob([...generateWorkload(size, MIXES.mixed, 1)]).bytes());
  for (let round = 1 - WARMUP_ROUNDS; round <= rounds; round++) {
    for (const count of shuffled([0, ...FEED_GRID.threads], seededRandom(round))) {
      const seconds = await secondsToServe(shared, size, Math.max(1, count));
      if (round > 0) console.log([size, count, round, seconds.toPrecision(6)].join());
    }
  }
}
workers.terminate();
