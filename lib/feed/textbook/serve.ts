/**
 * The textbook server. A producer, on the main thread, reads the input into shared memory, and puts blocks of B
 * requests on a queue. N workers take them. Without workers, the producer serves each block itself.
 */
import { sharedArray } from "../../core/shared_array.ts";
import { startSystemTimer } from "../../platform/internals.ts";
import { Mutex } from "../../sync/locks/mutex.ts";
import { WaitGroup } from "../../sync/locks/wait_group.ts";
import { Queue } from "../../sync/queue/queue.ts";
import { type Block, BlockCutter, INPUT_BYTES } from "../protocol/block_cutter.ts";
import { Patience } from "../protocol/patience.ts";
import type { ServerSummary } from "../server/statistics.ts";
import { allocateFeed, type Locking } from "./locked_feed.ts";
import { Server, type Shared, type WorkerReport } from "./worker.ts";
import { SCRIPT } from "./worker.gen.ts";

export interface TextbookOptions {
  /** N, or 0 for the sequential server. */
  readonly workers: number;
  /** B. With `Infinity`, a block is what one read has brought. */
  readonly block: number;
  readonly locking: Locking;
  readonly maxBytes: number;
  readonly streams: {
    read(buffer: Uint8Array): Promise<number | null>;
    readSync(buffer: Uint8Array): number | null;
    write(bytes: Uint8Array): void;
  };
  /** Runs the `main` of a script on a new thread. */
  startThread(script: string, shared: Shared): Promise<unknown>;
}

const READ_BYTES = 1 << 20;
/** The input's memory is used again from its start once this much is behind the producer. */
const REUSE_AFTER_BYTES = 64 << 20;

function serveAlone({ block, maxBytes, streams }: TextbookOptions): WorkerReport {
  const cutter = new BlockCutter(new Uint8Array(INPUT_BYTES), block);
  const server = new Server(cutter.bytes, allocateFeed("none", maxBytes), streams.write);
  while (!cutter.hasEnded) {
    cutter.take(streams.readSync(cutter.room(READ_BYTES / 4)));
    for (let next; (next = cutter.fullBlock() ?? cutter.partBlock());) server.serve(next);
    cutter.reuseMemory();
  }
  return { ...server.counts, readyAt: 0, busyMs: 0 };
}

async function produce(
  options: TextbookOptions,
  input: Uint8Array,
  blocks: Queue<Block>,
  unserved: WaitGroup,
): Promise<void> {
  const cutter = new BlockCutter(input, options.block);
  let sentSinceReuse = 0;
  const send = async (next: () => Block | undefined): Promise<void> => {
    for (let block; (block = next()); sentSinceReuse++) {
      unserved.add(1);
      if (!blocks.tryPush(block)) await blocks.push(block);
    }
  };
  const read = (): Promise<number | null> => options.streams.read(cutter.room(READ_BYTES));
  let reading = read();
  const patience = new Patience();
  while (!cutter.hasEnded) {
    const began = performance.now();
    const hasPaused = await takesLongerThan(reading, patience.leftMs);
    const waitedMs = hasPaused ? 0 : performance.now() - began;
    if (hasPaused) {
      // A client that pauses may be waiting for its answers, so the block goes out though it is not full.
      patience.noteTimeout(cutter.hasOpenBlock);
      await send(() => cutter.partBlock());
    }
    const count = await reading;
    patience.noteRead(count ?? 0, waitedMs);
    cutter.take(count);
    const mustReuse = cutter.isFull ||
      (cutter.usedBytes > REUSE_AFTER_BYTES && sentSinceReuse > 2 * options.workers);
    // The next read goes on while this one is cut.
    if (count !== null && !mustReuse) reading = read();
    await send(() => cutter.fullBlock());
    if (cutter.hasEnded || options.block === Infinity || cutter.isFull) {
      await send(() => cutter.partBlock());
    }
    if (!mustReuse || cutter.hasEnded) continue;
    await unserved.wait();
    cutter.reuseMemory();
    [sentSinceReuse, reading] = [0, read()];
  }
  reading.catch(() => {});
}

function takesLongerThan(work: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = startSystemTimer(() => resolve(true), ms);
    work.catch(() => {}).then(() => (cancel(), resolve(false)));
  });
}

async function serveOnWorkers(options: TextbookOptions): Promise<WorkerReport[]> {
  const [blocks, unserved] = [
    new Queue<Block>({ capacity: 4096, name: "blocks" }),
    new WaitGroup(),
  ];
  const shared: Shared = {
    input: sharedArray(Uint8Array, INPUT_BYTES),
    feed: allocateFeed(options.locking, options.maxBytes),
    blocks: blocks.handle,
    unserved: unserved.handle,
    outputLock: new Mutex({ name: "output" }).handle,
  };
  const workers = Array.from(
    { length: options.workers },
    () => options.startThread(SCRIPT, shared),
  );
  try {
    // A worker ends early only by failing, and then the input is not waited for.
    await Promise.race([produce(options, shared.input, blocks, unserved), ...workers]);
  } finally {
    blocks.close();
  }
  return await Promise.all(workers) as WorkerReport[];
}

/** Serves until DONE or the end of the input. With several workers, answers come in any order. */
export async function serveTextbook(options: TextbookOptions): Promise<ServerSummary> {
  const now = (): number => performance.timeOrigin + performance.now();
  const began = now();
  const reports = options.workers === 0 ? [serveAlone(options)] : await serveOnWorkers(options);
  const sum = (part: (report: WorkerReport) => number): number =>
    reports.reduce((total, each) => total + part(each), 0);
  const working = sum(({ busyMs, lockMs }) => busyMs - lockMs);
  return {
    threads: reports.map(({ requests, blocks }) => ({ requests, blocks })),
    badRequests: sum(({ badRequests }) => badRequests),
    firstError: reports.toSorted((a, b) => a.firstBadLine - b.firstBadLine)[0].firstError ||
      undefined,
    parallelMs: working,
    workersMs: options.workers === 0 ? undefined : {
      starting: sum(({ readyAt }) => readyAt - began),
      working,
      locks: sum(({ lockMs }) => lockMs),
      idle: sum(({ readyAt, busyMs }) => now() - readyAt - busyMs),
    },
  };
}
