/**
 * The three steps of a parallel sort, each the body of a loop. Each part's keys are counted by bin, and then
 * moved to their groups of bins in a second array. Last, each group is sorted back.
 *
 * Only the last step writes to the array, so a sort that is cancelled before it has changed nothing.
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
  readonly parts: number;
}

/** Few enough elements to stay in the cache from one pass to the next. */
const BATCH = 4096;

/** Calls `use` with the keys of a part, a batch at a time, so that the engine can optimise it early. */
function forEachBatch(
  { words, shape, parts }: Sorting,
  part: number,
  use: (keys: Int32Array, count: number) => void,
): void {
  const { width } = shape;
  const [from, to] = [part, part + 1].map((i) => Math.floor(words.length / width * i / parts));
  const keys = new Int32Array(BATCH * width);
  for (let start = from; start < to; start += BATCH) {
    const count = Math.min(BATCH, to - start);
    keys.set(words.subarray(start * width, (start + count) * width));
    toKeys(keys, 0, count, shape);
    use(keys, count);
  }
}

export function countPart(part: number, sorting: Sorting): Int32Array {
  const { shape: { width }, bounds: [low, high] } = sorting;
  const counts = new Int32Array(BINS);
  const binning = new Binning(low, high, BINS);
  forEachBatch(
    sorting,
    part,
    (keys, to) => countBins(keys, { from: 0, to, width }, binning, counts),
  );
  return counts;
}

export function scatterPart(
  part: number,
  sorting: Sorting,
  places: Int32Array[],
  groups: Uint16Array,
): void {
  const { spare, shape: { width }, bounds: [low, high] } = sorting;
  const binning = new Binning(low, high, BINS);
  forEachBatch(
    sorting,
    part,
    (keys, to) => scatter(keys, spare, { from: 0, to, width }, binning, places[part], groups),
  );
}

/** `ranges` has the start and the end of each group. */
export function sortGroup(
  group: number,
  { words, spare, shape }: Sorting,
  ranges: Int32Array,
): void {
  const from = ranges[2 * group];
  const to = ranges[2 * group + 1];
  sortInto(spare, words, { from, to, width: shape.width });
  flip(words, from, to, shape);
}
