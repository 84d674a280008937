/** A stable sort of any items by a key. The keys are computed by a parallel loop, and the items never move threads. */
import { describeValue } from "../../support/check.ts";
import type { Output } from "../chain/chain.ts";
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
      `the keys to sort by must be all numbers or all strings, but that of item ${i} is ${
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

/** Fills `sorted` with the items in the order of their keys, and returns it. */
export async function orderByKeys(
  items: ArrayLike<unknown>,
  keys: unknown[],
  sorted: Output,
): Promise<Output> {
  const { length } = items;
  checkKeys(keys);
  if (typeof keys[0] === "string") {
    const texts = keys as string[];
    const order = Array.from(keys.keys()).sort((a, b) =>
      texts[a] < texts[b] ? -1 : texts[a] > texts[b] ? 1 : 0
    );
    for (let i = 0; i < length; i++) sorted[i] = items[order[i]];
  } else {
    const order = await orderOfNumbers(keys as number[]);
    for (let i = 0; i < length; i++) sorted[i] = items[order[2 * i]];
  }
  return sorted;
}
