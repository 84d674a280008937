/**
 * Whether a reducer may be given two partial results. A helper tries it on its copies of some items, and the results
 * must be the very same. Those that are only close, as sums of floats are, show that grouping changes the answer.
 */
import { Doubt } from "../../send/snapshot/doubt.ts";
import { isObject } from "../../support/check.ts";

export const NOT_ASSOCIATIVE: Doubt = new Doubt(
  "its function is not associative, so it cannot combine two partial results exactly",
  "Use parallelFold(items, create, add, merge), which adds an item with one function and merges two totals with another.",
);

type Combine = (a: unknown, b: unknown) => unknown;

const MIN_TRIPLES = 3;
const MAX_TRIPLES = 32;
/** A triple takes seven calls, so the trial takes a twentieth of a chunk's time. */
const ITEMS_A_TRIPLE = 140;

export function isDeepEqual(a: unknown, b: unknown): boolean {
  if (!isObject(a) || !isObject(b)) return Object.is(a, b);
  return globalThis.process.getBuiltinModule("node:util").isDeepStrictEqual(a, b);
}

/** Whether one can stand in for the other as an operand. */
function isSameKind(a: unknown, b: unknown): boolean {
  return isObject(a) && isObject(b)
    ? Object.getPrototypeOf(a) === Object.getPrototypeOf(b)
    : typeof a === typeof b;
}

/** Whether a helper's partial result may be combined with the caller's total. Large integers are rounded as floats are. */
export function mayCombine(total: unknown, partial: unknown): boolean {
  const isRounded = (value: unknown): boolean =>
    Number.isInteger(value) && !Number.isSafeInteger(value);
  return isSameKind(total, partial) && !isRounded(total) && !isRounded(partial);
}

/** Tries a range's own partial result as an operand, since it may be far larger than any sample. */
export async function groupsAlike(
  item: unknown,
  partial: unknown,
  combine: Combine,
): Promise<boolean> {
  for (
    const [a, b, c] of [[item, partial, item], [partial, partial, partial], [partial, item, item]]
  ) {
    if (
      !isDeepEqual(await combine(await combine(a, b), c), await combine(a, await combine(b, c)))
    ) return false;
  }
  return true;
}

/** Compares `(a + b) + c` with `a + (b + c)`, for runs of three items that are spread over `items`. */
export async function isAssociative(
  items: ArrayLike<unknown>,
  combine: Combine,
): Promise<boolean> {
  const { length } = items;
  const triples = Math.max(MIN_TRIPLES, Math.min(MAX_TRIPLES, Math.floor(length / ITEMS_A_TRIPLE)));
  // Partial results are other values than the items, and may show what those do not.
  let total = items[0];
  for (let triple = 0; triple < triples; triple++) {
    const [a, b, c] = [0, 1, 2].map((i) =>
      items[(Math.floor(triple * length / triples) + i) % length]
    );
    const [ab, bc] = [await combine(a, b), await combine(b, c)];
    const abc = await combine(ab, c);
    const isExact = typeof abc !== "number" || Number.isSafeInteger(abc) || [a, b, c].includes(abc);
    if (!isExact || !isSameKind(ab, a) || !isDeepEqual(abc, await combine(a, bc))) return false;
    const stepwise = await combine(await combine(total, ab), c);
    if (!isDeepEqual(stepwise, total = await combine(total, abc))) return false;
  }
  return true;
}
