/**
 * When helpers pay, and how much work to hand over at once. These are pure functions of measured costs. They decide
 * only how fast a loop is, and never what it gives: `loop.ts` has the rule for that.
 *
 * The benchmarks that the constants name are in `bench/policy_bench.ts`.
 */

/** What the calling thread loses by the start of a helper, and again by loading the inspector: "start". */
export const START_MS = 30;
/** What one message to a running helper and its reply cost: "handover". */
const HANDOVER_MS = 0.1;
/** What the calling thread spends to send or take back one value, as `estimateSize` counts them: "copy". */
export const COPY_MS_A_VALUE = 5e-5;
/** No fixed cost, as of a check or a message, may be more than one part in this many of the work: "overhead". */
const WORK_PER_OVERHEAD = 30;
/** A chunk that is larger than this much work gains nothing, and takes memory: "overhead". */
const MAX_CHUNK_MS = 200;

/** The longest that the threads of a loop go without looking up, unless one item takes longer. */
export const RANGE_MS = 1;
/** The calling thread lets timers and I/O run this often. It also times a loop for a quarter of that before it judges. */
export const SLICE_MS = 8;

export interface Costs {
  /** The time of one item, and what the calling thread spends to send it and to take its outcome. */
  readonly itemMs: number;
  readonly copyMs: number;
  /** What the calling thread spends on each chunk, whatever its size: checks and merging. */
  readonly chunkMs: number;
  /** What must be spent before any item is shared. */
  readonly setUpMs: number;
  readonly threads: number;
}

/** The time that helpers save on `count` items. It is negative where they cost more. */
export function savingMs(
  { itemMs, copyMs, chunkMs, setUpMs, threads }: Costs,
  count: number,
): number {
  // The world is checked at the start, by each helper, and at the end.
  const fixedMs = setUpMs + 3 * (chunkMs + HANDOVER_MS);
  if (threads < 2 || count < 2 || itemMs <= copyMs) return -fixedMs;
  // All finish together: the caller runs its own and copies the helpers', and they copy and run theirs.
  const helped = count * itemMs / (itemMs - copyMs + (itemMs + copyMs) / (threads - 1));
  return Math.min(helped, count - 1) * (itemMs - copyMs) - fixedMs;
}

/** Whether there are so few items that each may be slow, and timing the first would lose much of the gain. */
export function areFew(count: number, threads: number): boolean {
  return threads > 1 && count > 1 && count <= 4 * threads;
}

/** How many items to offer at once. A loop `isPrompt` if its outputs are wanted soon, or its items are read ahead. */
export function chunkSize({ itemMs, copyMs, chunkMs }: Costs, isPrompt: boolean): number {
  const largest = Math.min(
    WORK_PER_OVERHEAD * HANDOVER_MS / copyMs,
    isPrompt ? SLICE_MS / itemMs : Infinity,
  );
  const smallest = Math.min(WORK_PER_OVERHEAD * (chunkMs + HANDOVER_MS), MAX_CHUNK_MS) / itemMs;
  return Math.max(1, Math.ceil(Math.max(largest, smallest)));
}

/** How long to work between two things that take `overheadMs` each. */
export function intervalMs(leastMs: number, overheadMs: number): number {
  return Math.max(leastMs, Math.min(WORK_PER_OVERHEAD * overheadMs, MAX_CHUNK_MS));
}

/**
 * The size of a thread's next range, after one of `size` that took `tookMs`. However quick the items so far, a range
 * stays a small part of the loop's `count` items, since slow ones may lie together.
 */
export function nextRangeSize(
  size: number,
  tookMs: number,
  overheadMs: number,
  count: number,
): number {
  const itemMs = tookMs / size;
  const smallPart = Math.max(count / 256, count >= 64 ? 2 : 1);
  const wanted = Math.max(
    Math.min(RANGE_MS / itemMs, smallPart),
    overheadMs && intervalMs(0, overheadMs) / itemMs,
  );
  return Math.max(1, Math.floor(Math.min(wanted, 4 * size)));
}
