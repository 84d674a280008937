import { isTypedArray, sharedArray, type TypedArray } from "../../core/shared_array.ts";
import { checkCancelled, mayBeForced } from "../../core/task.ts";
import { threadCount } from "../../core/thread_count.ts";
import { isShared } from "../../send/classify.ts";
import { throwTypeError } from "../../support/check.ts";
import { type JobName, JOBS } from "../helpers/jobs.ts";
import { runLoop } from "../loops/loop.ts";
import { claimsHelpers } from "../loops/planner.ts";
import { sortInto } from "./buckets.ts";
import { BINS, type Sorting } from "./jobs.ts";
import { flip, type KeyShape, toKeys } from "./keys.ts";

/** Below this, the built-in sort is done before ours has been compiled. */
const MIN_RADIX_LENGTH = 20_000;
/** Places are counted in int32 words. */
const MAX_WORDS = 2 ** 31 - 1;
const MS_PER_ELEMENT = 3e-5;
const SAMPLES = 1024;
/** Outliers among the samples would stretch the bins, and leave nearly all keys in one. */
const IGNORED_SAMPLES = 4;
/** A group should fit the cache, and there must be few enough for a core to write to all at once. */
const GROUP_ELEMENTS = 12_000;
const MAX_GROUPS = 2048;
/** Several parts for each thread, so that one which starts late still gets its share. */
const PARTS_A_THREAD = 6;
const MIN_PART_ELEMENTS = 100_000;

/** A second sort soon after the first finds its spare memory with the pages already there. */
let lastSpare: WeakRef<SharedArrayBuffer> | undefined;

function spareWords(count: number): Int32Array {
  const kept = lastSpare?.deref();
  lastSpare = undefined;
  return kept && kept.byteLength >= 4 * count
    ? new Int32Array(kept, 0, count)
    : sharedArray(Int32Array, count);
}

/** For elements of one or two bytes: counts each pattern of bits, and lets the built-in sort order those. */
function countingSort(array: TypedArray): void {
  const Bits = array.BYTES_PER_ELEMENT === 1 ? Uint8Array : Uint16Array;
  const bits = new Bits(array.buffer as ArrayBuffer, array.byteOffset, array.length);
  const counts = new Float64Array(256 ** Bits.BYTES_PER_ELEMENT);
  for (let i = 0; i < bits.length; i++) counts[bits[i]]++;
  const patterns = Bits.from(counts.keys());
  const Class = Reflect.get(globalThis, array[Symbol.toStringTag] as string);
  const values = new Class(patterns.buffer);
  const order = [...counts.keys()].filter((pattern) => counts[pattern] > 0).sort((a, b) => {
    const [x, y] = [values[a], values[b]];
    return Number(Number.isNaN(x)) - Number(Number.isNaN(y)) || x - y ||
      Number(Object.is(y, -0)) - Number(Object.is(x, -0));
  });
  let start = 0;
  for (const pattern of order) {
    bits.fill(pattern, start, start + counts[pattern]);
    start += counts[pattern];
  }
}

function shapeOf(array: TypedArray): KeyShape {
  const name = array[Symbol.toStringTag];
  const kind = name.startsWith("Float") ? "float" : name.includes("Uint") ? "unsigned" : "signed";
  return { width: array.BYTES_PER_ELEMENT === 8 ? 2 : 1, kind };
}

/** A task with a deadline may be stopped by force at any point, so it sorts into a copy. */
function sortAlone(words: Int32Array, shape: KeyShape): void {
  const range = { from: 0, to: words.length / shape.width, width: shape.width };
  const keys = words.slice();
  const sorted = mayBeForced() ? new Int32Array(words.length) : words;
  toKeys(keys, 0, range.to, shape);
  sortInto(keys, sorted, range);
  flip(sorted, 0, range.to, shape);
  if (sorted !== words) words.set(sorted);
}

function sampledBounds(words: Int32Array, shape: KeyShape): number[][] {
  const { width } = shape;
  const keys = new Int32Array(SAMPLES * width);
  const sorted = keys.slice();
  for (let i = 0; i < SAMPLES; i++) {
    const at = width * Math.floor(Math.random() * words.length / width);
    keys.set(words.subarray(at, at + width), i * width);
  }
  toKeys(keys, 0, SAMPLES, shape);
  sortInto(keys, sorted, { from: 0, to: SAMPLES, width });
  return [IGNORED_SAMPLES, SAMPLES - 1 - IGNORED_SAMPLES].map((i) =>
    width === 2 ? [sorted[2 * i + 1], sorted[2 * i]] : [sorted[i], 0]
  );
}

/** Joins bins into groups of about one size, and gives each part the place of its first key in each. */
function planGroups(
  counts: Int32Array[],
  length: number,
): { groups: Uint16Array; places: Int32Array[]; ranges: number[][] } {
  const groups = new Uint16Array(BINS);
  const wanted = Math.max(GROUP_ELEMENTS, length / MAX_GROUPS);
  const places = counts.map(() => new Int32Array(2 * MAX_GROUPS + 2));
  let group = 0;
  let size = 0;
  for (let bin = 0; bin < BINS; bin++) {
    let binSize = 0;
    for (const each of counts) binSize += each[bin];
    if (size > 0 && size + binSize > wanted) [group, size] = [group + 1, 0];
    groups[bin] = group;
    size += binSize;
    for (let part = 0; part < counts.length; part++) places[part][group] += counts[part][bin];
  }
  const ranges: number[][] = [];
  let end = 0;
  for (let each = 0; each <= group; each++) {
    const start = end;
    for (const own of places) [own[each], end] = [end, end + own[each]];
    ranges.push([start, end]);
  }
  return { groups, places, ranges };
}

/** Runs a job for each index below `units`, and returns the results. */
async function runJob(
  name: JobName,
  count: number,
  args: unknown[],
  isUninterruptible = false,
): Promise<unknown[]> {
  const { output } = await runLoop({
    source: { kind: "count", count },
    chain: {
      steps: [{ kind: "map", passes: "nothing" }],
      end: "collect",
      blockSize: 1,
      hasItems: false,
      skipsHoles: false,
    },
    work: { functions: [JOBS[name]], args },
    options: { fallback: "quiet" },
    site: {},
    job: { name, isUninterruptible },
  });
  return output as unknown[];
}

async function sortShared(words: Int32Array, shape: KeyShape): Promise<void> {
  const length = words.length / shape.width;
  const parts = Math.min(PARTS_A_THREAD * threadCount(), Math.ceil(length / MIN_PART_ELEMENTS));
  const sorting: Sorting = {
    words,
    spare: spareWords(words.length),
    shape,
    bounds: sampledBounds(words, shape),
    parts,
  };
  const counts = await runJob("countPart", parts, [sorting]);
  const { groups, places, ranges } = planGroups(counts as Int32Array[], length);
  await runJob("scatterPart", parts, [sorting, places, groups]);
  // From here on the array lacks some of its values until the last group is done.
  await runJob("sortGroup", ranges.length, [sorting, Int32Array.from(ranges.flat())], true);
  lastSpare = new WeakRef(sorting.spare.buffer as SharedArrayBuffer);
}

/**
 * Sorts a typed array in place, in the order of its own `sort`: -0 before 0, and NaN last. It takes as
 * much memory again, and twice that if the array is not shared. Leave the array alone until it is done.
 *
 * @returns The same array. If the sort is cancelled, the array keeps all its values.
 * @throws {TypeError} If `array` is no typed array, or a comparator is given. Use `parallelSortBy` for those.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.deepEqual([...await parallelSort(Float64Array.of(2, NaN, -1))], [-1, 2, NaN]);
 * ```
 */
export function parallelSort<Items extends TypedArray>(array: Items): Promise<Items>;
export async function parallelSort<Items extends TypedArray>(
  array: Items,
  comparator?: unknown,
): Promise<Items> {
  if (!isTypedArray(array)) {
    throwTypeError("array", "a typed array (parallelSortBy sorts other arrays)", array);
  }
  if (typeof comparator === "function") {
    throw new TypeError(
      "parallelSort takes no comparator; use parallelSortBy(items, key), with a key such as (n) => -n",
    );
  }
  checkCancelled();
  if (array.length < MIN_RADIX_LENGTH || array.byteLength / 4 > MAX_WORDS) {
    return array.sort() as Items;
  }
  if (array.BYTES_PER_ELEMENT < 4) {
    countingSort(array);
    return array;
  }
  const words = new Int32Array(array.buffer, array.byteOffset, array.byteLength / 4);
  const shape = shapeOf(array);
  if (!claimsHelpers(MS_PER_ELEMENT * array.length)) sortAlone(words, shape);
  else if (isShared(array)) await sortShared(words, shape);
  else {
    const shared = sharedArray(Int32Array, words);
    await sortShared(shared, shape);
    words.set(shared);
  }
  return array;
}
