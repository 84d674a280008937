/**
 * Makes V8 free shared memory that has been dropped.
 *
 * V8 counts a `SharedArrayBuffer` as no memory, so dropping one never starts a collection, and it is freed only once
 * every thread that saw it has collected. So all threads add what they allocate to one count, and each collects
 * whenever that has grown by enough.
 */
import { collectGarbage } from "../platform/garbage.ts";
import { threadGlobal } from "./thread.ts";

const COLLECT_AFTER_KB = 128 * 1024;
/** Keeps a few large additions from wrapping the count. */
const MAX_ADDED_KB = 2 ** 24;

/**
 * The count wraps. Threads add to it with plain writes, since a lost addition only delays. A notify on `DEMANDS` makes
 * every thread collect once its event loop turns.
 */
const [COUNT_KB, DEMANDS, NEVER_CHANGES, WORDS] = [0, 1, 2, 3];

const state = threadGlobal(
  "collection",
  () => ({
    words: new Int32Array(WORDS) as Int32Array,
    collectedAtKb: 0,
    thresholdKb: COLLECT_AFTER_KB,
  }),
);

/** How long an allocation that fails waits for other threads to collect, in all and at a time. */
const [MAX_WAIT_MS, PAUSE_MS] = [1000, 15];
const COLLECTION_MS = 15;

const { notify, wait, waitAsync } = Atomics;

/** Makes a buffer, of which about `likelyBytes` will be touched. */
export function newSharedBuffer(bytes: number, likelyBytes: number = bytes): SharedArrayBuffer {
  state.words[COUNT_KB] += Math.min(Math.floor(likelyBytes / 1024), MAX_ADDED_KB);
  collectSharedMemory();
  for (let waitedMs = 0;; waitedMs += PAUSE_MS + COLLECTION_MS) {
    try {
      return new SharedArrayBuffer(bytes);
    } catch (error) {
      // This thread has collected by now, but others may hold what it has dropped.
      if (!hasOtherThreads() || waitedMs > MAX_WAIT_MS || bytes > MAX_ADDED_KB * 1024) throw error;
      notify(state.words, DEMANDS);
      wait(state.words, NEVER_CHANGES, 0, PAUSE_MS);
    }
  }
}

function hasOtherThreads(): boolean {
  return state.words.buffer instanceof SharedArrayBuffer;
}

/** Call this wherever shared memory arrives from another thread. */
export function collectSharedMemory(): void {
  const countKb = state.words[COUNT_KB];
  const grownKb = (countKb - state.collectedAtKb) >>> 0;
  if (grownKb < state.thresholdKb) return;
  // A collection takes time in proportion to the heap, so a large heap gets fewer.
  state.thresholdKb = Math.max(COLLECT_AFTER_KB, 2 * Deno.memoryUsage().heapUsed / 1024);
  if (grownKb < state.thresholdKb) return;
  state.collectedAtKb = countKb;
  collectGarbage();
}

/** For a thread that this one starts. */
export function sharedMemoryCount(): Int32Array {
  if (!hasOtherThreads()) {
    const words = new Int32Array(new SharedArrayBuffer(4 * WORDS));
    words[COUNT_KB] = state.words[COUNT_KB];
    state.words = words;
    collectOnDemand();
  }
  return state.words;
}

export function joinSharedMemoryCount(words: Int32Array): void {
  state.words = words;
  state.collectedAtKb = words[COUNT_KB];
  collectOnDemand();
}

/** A pending `waitAsync` costs nothing, and keeps no process alive. */
function collectOnDemand(): void {
  Promise.resolve(waitAsync(state.words, DEMANDS, 0).value).then(() => {
    collectGarbage();
    collectOnDemand();
  });
}
