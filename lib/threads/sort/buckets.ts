/**
 * Sorts keys on one thread: a most-significant-digit radix sort, whose digit is a key's place between the
 * smallest and the largest of its bucket. Each level narrows the range by the number of its bins, so no
 * input takes more than a dozen.
 */
import { Binning } from "./keys.ts";

/** Up to this many keys, insertion is quickest. */
const FEW = 40;
/** Enough to finish a bucket that fits the cache in one level. A larger bucket is split into few bins. */
const MAX_BINS = 1 << 15;
const UNCACHED_BINS = 1 << 10;
const counters: Int32Array[] = [];

function bounds(keys: Int32Array, from: number, to: number, width: number): number[][] {
  const lowMask = width === 2 ? -1 : 0;
  let minHigh = keys[(from + 1) * width - 1];
  let minLow = (keys[from * width] & lowMask) >>> 0;
  let maxHigh = minHigh;
  let maxLow = minLow;
  const end = to * width;
  for (let at = from * width; at < end; at += width) {
    const high = keys[at + width - 1];
    if (high > minHigh && high < maxHigh) continue;
    const low = (keys[at] & lowMask) >>> 0;
    if (high < minHigh || (high === minHigh && low < minLow)) [minHigh, minLow] = [high, low];
    else if (high > maxHigh || (high === maxHigh && low > maxLow)) [maxHigh, maxLow] = [high, low];
  }
  return [[minHigh, minLow], [maxHigh, maxLow]];
}

function insertionSort(keys: Int32Array, from: number, to: number, width: number): void {
  if (width === 1) {
    for (let i = from + 1; i < to; i++) {
      const key = keys[i];
      let at = i;
      for (; at > from && keys[at - 1] > key; at--) keys[at] = keys[at - 1];
      keys[at] = key;
    }
    return;
  }
  const start = 2 * from;
  const end = 2 * to;
  for (let i = 2 * from + 2; i < end; i += 2) {
    const low = keys[i];
    const high = keys[i + 1];
    if (keys[i - 1] < high) continue;
    let at = i;
    for (
      ;
      at > start &&
      (keys[at - 1] > high || (keys[at - 1] === high && keys[at - 2] >>> 0 > low >>> 0));
      at -= 2
    ) {
      keys[at] = keys[at - 2];
      keys[at + 1] = keys[at - 1];
    }
    keys[at] = low;
    keys[at + 1] = high;
  }
}

export interface Range {
  readonly from: number;
  readonly to: number;
  readonly width: number;
}

/** Adds one to the count of each key's bin. */
export function countBins(
  keys: Int32Array,
  { from, to, width }: Range,
  binning: Binning,
  counts: Int32Array,
): void {
  const lowMask = width === 2 ? -1 : 0;
  const end = to * width;
  for (let at = from * width; at < end; at += width) {
    counts[binning.binOf(keys[at + width - 1], keys[at] & lowMask)]++;
  }
}

/** Moves each key to the next place of its bin, or with `groups`, of its bin's group. */
export function scatter(
  keys: Int32Array,
  target: Int32Array,
  { from, to, width }: Range,
  binning: Binning,
  places: Int32Array,
  groups?: Uint16Array,
): void {
  const lowMask = width === 2 ? -1 : 0;
  const end = to * width;
  for (let at = from * width; at < end; at += width) {
    const low = keys[at];
    const high = keys[at + width - 1];
    const bin = binning.binOf(high, low & lowMask);
    const place = width * places[groups === undefined ? bin : groups[bin]]++;
    target[place] = low;
    target[place + width - 1] = high;
  }
}

function copy(keys: Int32Array, target: Int32Array, { from, to, width }: Range): void {
  const end = to * width;
  for (let at = from * width; at < end; at++) target[at] = keys[at];
}

/** Sorts a range of `keys` into the same range of `target`. That of `keys` is left in disorder. */
export function sortInto(keys: Int32Array, target: Int32Array, range: Range, level = 0): void {
  const { from, to, width } = range;
  const count = to - from;
  if (count <= FEW) {
    copy(keys, target, range);
    return insertionSort(target, from, to, width);
  }
  const [smallest, largest] = bounds(keys, from, to, width);
  if (smallest[0] === largest[0] && smallest[1] === largest[1]) return copy(keys, target, range);
  const bins = count > 4 * MAX_BINS ? UNCACHED_BINS : Math.min(2 * count, MAX_BINS);
  const binning = new Binning(smallest, largest, bins);
  const ends = counters[level] ??= new Int32Array(MAX_BINS);
  ends.fill(0, 0, bins);
  countBins(keys, range, binning, ends);
  let fullest = 0;
  let start = from;
  for (let bin = 0; bin < bins; bin++) {
    const size = ends[bin];
    if (size > fullest) fullest = size;
    ends[bin] = start;
    start += size;
  }
  scatter(keys, target, range, binning, ends);
  start = from;
  for (let bin = 0; fullest > FEW && bin < bins; start = ends[bin++]) {
    if (ends[bin] - start <= FEW) continue;
    const bucket = { from: start, to: ends[bin], width };
    copy(target, keys, bucket);
    sortInto(keys, target, bucket, level + 1);
  }
  // No key is more than a few places from its own, so one pass finishes all the small buckets.
  insertionSort(target, from, to, width);
}
