/**
 * The three steps of a parallel sort. Each thread counts its part's keys by bin, and then moves them to
 * their groups of bins in a second array. Last, threads claim groups, and sort them back.
 */
import { countBins, scatter, sortInto } from "./buckets.ts";
import { Binning, flip, type KeyShape, toKeys } from "./keys.ts";

export const BINS = 1 << 16;

export interface Sorting {
  readonly words: Int32Array;
  readonly spare: Int32Array;
  readonly shape: KeyShape;
  /** The keys at the two ends of the bins. Those beyond go to the first or the last. */
  readonly bounds: number[][];
}

/** Few enough elements to stay in the cache from one pass to the next. */
const BATCH = 4096;

function countPart(
  { words, shape, bounds: [low, high] }: Sorting,
  from: number,
  to: number,
): Int32Array {
  const counts = new Int32Array(BINS);
  const binning = new Binning(low, high, BINS);
  for (let start = from; start < to; start += BATCH) {
    const end = Math.min(start + BATCH, to);
    toKeys(words, start, end, shape);
    countBins(words, { from: start, to: end, width: shape.width }, binning, counts);
  }
  return counts;
}

function scatterPart(
  sorting: Sorting,
  from: number,
  to: number,
  places: Int32Array,
  groups: Uint16Array,
): void {
  const { words, spare, shape: { width }, bounds: [low, high] } = sorting;
  const binning = new Binning(low, high, BINS);
  // In batches, so that the engine can swap in optimised code early.
  for (let start = from; start < to; start += BATCH) {
    scatter(
      words,
      spare,
      { from: start, to: Math.min(start + BATCH, to), width },
      binning,
      places,
      groups,
    );
  }
}

/** `ranges` has the start and the end of each group, the largest first. */
function sortGroups({ words, spare, shape }: Sorting, ranges: Int32Array, next: Int32Array): void {
  for (let at; (at = Atomics.add(next, 0, 2)) < ranges.length;) {
    sortInto(spare, words, { from: ranges[at], to: ranges[at + 1], width: shape.width });
    flip(words, ranges[at], ranges[at + 1], shape);
  }
}

export const SORT_JOBS = { countPart, scatterPart, sortGroups };
