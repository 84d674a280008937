/** Runs a loop on the calling thread until it knows that threads will pay, and the rest on them. */
import { checkCancelled } from "../core/context.ts";
import type { Piece } from "./jobs.ts";
import { noteWorkDoneAlone, onLanes, threadCount, threadsPay } from "./policy.ts";
import { type Loop, PieceSizer, rangeRunner } from "./ranges.ts";
import { ownJob } from "./runtime.ts";
import { classOf, isShared, isTypedArray, sharedArray, type TypedArray } from "./shared_array.ts";

/** A shorter trial says more about the compiler than about the work. */
const TRIAL_MS = 1;
/** A piece that takes longer than this is slow by itself, and not through a pause of the thread. */
const MAX_PAUSE_MS = 40;
const OWN_PIECE_MS = 0.25;
/** A piece of an array costs two messages, so it must be much longer. */
const SENT_PIECE_MS = 20;
const PIECES_A_THREAD = 128;
/** About what it costs to copy an item to another thread and back. */
const COPY_MS = { byte: 1e-6, number: 1e-4, object: 3e-3 };
/** An item that takes this long is not tried again on the calling thread, where it holds all else up. */
const SLOW_UNIT_MS = 1;

const msPerUnit = new Map<string, number>();

function copyMsPerUnit({ input, blockSize = 1 }: Loop): number {
  if (input === undefined) return 0;
  if (isTypedArray(input)) {
    return isShared(input) ? 0 : blockSize * input.BYTES_PER_ELEMENT * COPY_MS.byte;
  }
  return blockSize * (typeof input[0] === "object" ? COPY_MS.object : COPY_MS.number);
}

/** Returns how many units it did. */
function runAlone(loop: Loop, units: number): number {
  const lastMs = msPerUnit.get(loop.source) ?? 0;
  if (units > 1 && lastMs > SLOW_UNIT_MS && threadsPay(lastMs * units)) return 0;
  // With its own copy of the arguments, the function does here what it would do there.
  const isPlain = loop.args.every((each) =>
    Object(each) !== each || (isTypedArray(each) && isShared(each))
  );
  const run = rangeRunner(isPlain ? loop : { ...loop, args: loop.args });
  const sizer = new PieceSizer(units, threadCount() * PIECES_A_THREAD, OWN_PIECE_MS);
  const began = performance.now();
  let done = 0;
  let now = began;
  let unitMs = 0;
  let isFirst = true;
  while (done < units) {
    const count = Math.min(sizer.size, units - done);
    const before = now;
    run(done, done + count);
    done += count;
    now = performance.now();
    sizer.note(now - before);
    checkCancelled();
    // The lower of two pieces, since a pause for garbage or another process is no reason to start threads.
    // A short first one does not count, since it pays for compiling.
    const earlierMs = unitMs;
    const latestMs = (now - before) / count;
    const likelyMs = now - before > MAX_PAUSE_MS ? latestMs : Math.min(latestMs, earlierMs);
    unitMs = isFirst && now - before < 5 * TRIAL_MS ? 0 : latestMs;
    isFirst = false;
    const isKnown = now - began > TRIAL_MS && units - done > 1;
    if (isKnown && threadsPay((likelyMs - 2 * copyMsPerUnit(loop)) * (units - done))) return done;
  }
  msPerUnit.set(loop.source, (now - began) / units);
  noteWorkDoneAlone(now - began - 2 * copyMsPerUnit(loop) * units);
  return done;
}

/** Threads claim pieces of shared memory by themselves. */
async function runShared(loop: Loop, done: number, units: number, threads: number): Promise<void> {
  const inShared = (array: unknown): unknown =>
    isTypedArray(array) && !isShared(array) ? sharedArray(classOf(array), array as never) : array;
  const isArray = Array.isArray(loop.output);
  const output = isArray ? [] : inShared(loop.output);
  const sent = { ...loop, input: inShared(loop.input), output };
  const next = sharedArray(BigInt64Array, [BigInt(done)]);
  const pieces = await onLanes(threads, (run) => run(ownJob("share", sent, next, units, threads)));
  for (const [from, results] of pieces.flat() as Piece[]) {
    for (let i = 0; i < results.length; i++) loop.output![from + i] = results[i];
  }
  if (!isArray && output !== loop.output) (loop.output as TypedArray).set(output as never);
}

/** An array of nothing but numbers can be shared, which spares two messages for each piece. */
function withSharedNumbers(loop: Loop): Loop {
  const { input } = loop;
  if (!Array.isArray(input)) return loop;
  for (let i = 0; i < input.length; i++) {
    if (typeof input[i] !== "number") return loop;
  }
  return { ...loop, input: sharedArray(Float64Array, input) };
}

/** The calling thread deals out copies of an array's items. */
async function runDealt(loop: Loop, done: number, units: number, threads: number): Promise<void> {
  const { input, output, blockSize = 1 } = loop;
  let next = done;
  await onLanes(threads, async (run) => {
    const sizer = new PieceSizer(units, threads * PIECES_A_THREAD, SENT_PIECE_MS);
    while (next < units) {
      const from = next;
      const count = Math.min(sizer.size, units - from);
      const began = performance.now();
      next += count;
      const items = Array.prototype.slice.call(input, from * blockSize, next * blockSize);
      const results = await run(
        ownJob("piece", { ...loop, input: items, output: [] }, count),
      ) as unknown[];
      for (let i = 0; i < count; i++) output![from + i] = results[i];
      sizer.note(performance.now() - began);
    }
  });
}

export async function runLoop(loop: Loop, units: number): Promise<void> {
  checkCancelled();
  let done: number;
  try {
    done = runAlone(loop, units);
  } catch (error) {
    throw error;
  }
  if (done === units) return;
  const threads = Math.min(threadCount(), units - done);
  const began = performance.now();
  const sent = withSharedNumbers(loop);
  const isDealt = sent.input !== undefined && !isTypedArray(sent.input);
  await (isDealt ? runDealt : runShared)(sent, done, units, threads);
  msPerUnit.set(loop.source, (performance.now() - began) * threads / (units - done));
}
