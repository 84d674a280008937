/** A stable sort of any items by a key. The keys are computed by a parallel loop, and the items never move threads. */
import { describeValue } from "../../support/check.ts";
import { arrayLike, checkItems, runItems } from "../loops/loops.ts";
import type { Output } from "../loops/ranges.ts";
import type { TypedArray } from "../../core/shared_array.ts";
import { sortInto } from "./buckets.ts";
import { toKeys } from "./keys.ts";
import { parallelSort } from "./sort.ts";

const SIGN = 1 << 31;

function checkKeys(keys: unknown[]): void {
  const type = typeof keys[0] === "string" ? "string" : "number";
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    if ((type === "string" ? typeof key === "string" : typeof key === "number") && key === key) {
      continue;
    }
    throw new TypeError(
      `the keys of parallelSortBy must be all numbers or all strings, but that of item ${i} is ${
        describeValue(key)
      }`,
    );
  }
}

/**
 * The indexes of the keys in sorted order, in the even words of the result. Each index is paired with the high
 * word of its key and sorted as one 64-bit integer, which keeps equal keys in order. Runs that agree in the high
 * word are then sorted by the low one in the same way.
 */
async function orderOfNumbers(keys: number[]): Promise<Int32Array> {
  const { length } = keys;
  const floats = new Float64Array(length);
  // Adding 0 turns -0 into 0, which `<` takes for equal.
  for (let i = 0; i < length; i++) floats[i] = keys[i] + 0;
  const pairs = new Int32Array(floats.buffer);
  const lowWords = new Int32Array(length);
  toKeys(pairs, 0, length, { width: 2, kind: "float" });
  for (let i = 0; i < length; i++) {
    lowWords[i] = pairs[2 * i] ^ SIGN;
    pairs[2 * i] = i;
  }
  await parallelSort(new BigInt64Array(floats.buffer));
  sortRuns(pairs, lowWords);
  return pairs;
}

function sortRuns(pairs: Int32Array, lowWords: Int32Array): void {
  const spare = new Int32Array(pairs.length);
  let to = 0;
  for (let from = 0; from < lowWords.length; from = to) {
    for (to = from + 1; to < lowWords.length && pairs[2 * to + 1] === pairs[2 * from + 1];) to++;
    if (to - from === 1) continue;
    let differences = 0;
    for (let i = from; i < to; i++) {
      spare[2 * i] = pairs[2 * i];
      spare[2 * i + 1] = lowWords[pairs[2 * i]];
      differences |= spare[2 * i + 1] ^ spare[2 * from + 1];
    }
    if (differences !== 0) sortInto(spare, pairs, { from, to, width: 2 });
  }
}

/**
 * Sorts elements by a key, in ascending order. The sort is stable.
 *
 * @returns A new typed array of the same kind.
 * @throws {TypeError} Unless the keys are all numbers or all strings. `NaN` is no key.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.deepEqual([...await parallelSortBy(Int32Array.of(1, 3, 2), (n) => -n)], [3, 2, 1]);
 * ```
 */
export function parallelSortBy<Items extends TypedArray, Args extends unknown[]>(
  items: Items,
  key: (item: Items[number], ...args: Args) => number | string | PromiseLike<number | string>,
  ...args: Args
): Promise<Items>;
/**
 * Sorts items by a key, in ascending order as by `<`. The sort is stable. `key` is called once with each item and
 * then `args`, on several threads. It may be async, and may use imports and outer variables, as for `spawn`.
 *
 * @returns A new array of the caller's own items.
 * @throws {TypeError} Unless the keys are all numbers or all strings. `NaN` is no key.
 */
export function parallelSortBy<Item, Args extends unknown[]>(
  items: readonly Item[],
  key: (item: Item, ...args: Args) => number | string | PromiseLike<number | string>,
  ...args: Args
): Promise<Item[]>;
export async function parallelSortBy(
  items: readonly unknown[] | TypedArray,
  key: (item: never, ...args: unknown[]) => unknown,
  ...args: unknown[]
): Promise<unknown> {
  checkItems(items);
  const { length } = items;
  const keys = new Array<string>(length);
  const own = await runItems(
    { kind: "map", units: length },
    { fn: key, args, entry: parallelSortBy },
    items,
    keys,
  );
  checkKeys(keys);
  const sorted: Output = arrayLike(own, length);
  if (typeof keys[0] === "string") {
    const order = Array.from(keys.keys()).sort((a, b) =>
      keys[a] < keys[b] ? -1 : keys[a] > keys[b] ? 1 : 0
    );
    for (let i = 0; i < length; i++) sorted[i] = own[order[i]];
  } else {
    const order = await orderOfNumbers(keys as never);
    for (let i = 0; i < length; i++) sorted[i] = own[order[2 * i]];
  }
  return sorted;
}
