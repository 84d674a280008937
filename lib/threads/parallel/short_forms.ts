/** Loops of one step, which take further arguments for their function. Each gives the answer of the plain loop. */
import { classOf, isTypedArray, sharedArray, type TypedArray } from "../../core/shared_array.ts";
import { isShared } from "../../send/classify.ts";
import { forEachObject } from "../../send/values/containers.ts";
import { type AnyFunction, checkInteger } from "../../support/check.ts";
import type { LoopCall, LoopOptions } from "../loops/call.ts";
import { sliceOf } from "../chain/chain.ts";
import type { LoopState } from "../chain/inner_loop.ts";
import { runLoop } from "../loops/loop.ts";
import { orderByKeys } from "../sort/sort_by.ts";
import { checkBody, checkItems, isArray, type Items, sourceOf } from "./arguments.ts";
import { shortCall, type ShortForm, withExportsFor } from "./short_call.ts";
import { fold, outputsOf } from "./stages.ts";

function callOver(items: unknown, form: ShortForm, fn: AnyFunction, args: unknown[]): LoopCall {
  checkItems("items", items);
  return shortCall(form, () => sourceOf(items), fn, args);
}

function run(call: LoopCall): Promise<LoopState> {
  return withExportsFor([...call.work.functions, ...call.work.args], () => runLoop(call));
}

/** The outputs go into an array of the same kind as `items`, which is shared if that is. */
async function collectLike(items: unknown, call: LoopCall): Promise<unknown> {
  if (!isTypedArray(items)) return outputsOf(await run(call));
  const outputClass = items[Symbol.toStringTag];
  const { output, count } = await run({
    ...call,
    chain: { ...call.chain, outputClass },
    sharesOutput: isShared(items),
  });
  if (count === output.length) return output;
  const kept = (output as TypedArray).subarray(0, count);
  return isShared(items) ? sharedArray(classOf(items), kept as never) : kept.slice();
}

/**
 * Calls `fn` with each index below `count`, and then `args`, in no particular order and on several threads.
 * `fn` may use imports and outer variables, as for `spawn`. If it returns a promise, the loop waits for it.
 *
 * @throws {TypeError} If an argument is a typed array that is not shared, since writes to it would vanish.
 * @throws {unknown} What `fn` threw for the lowest index.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { sharedArray } from "../../core/shared_array.ts";
 *
 * const out = sharedArray(Float64Array, 3);
 * await parallelFor(out.length, (i, out, step) => out[i] = i * step, out, 0.5);
 * assert.deepEqual([...out], [0, 0.5, 1]);
 * ```
 */
export function parallelFor<Args extends unknown[]>(
  count: number,
  fn: (index: number, ...args: Args) => unknown,
  ...args: Args
): Promise<void>;
/** With the options of `parallel`. */
export function parallelFor(
  count: number,
  fn: (index: number) => unknown,
  options: LoopOptions,
): Promise<void>;
export async function parallelFor(
  count: number,
  fn: AnyFunction,
  ...args: unknown[]
): Promise<void> {
  checkInteger("count", count, 0, Number.MAX_SAFE_INTEGER);
  forEachObject(args, (each) => {
    if (!(each instanceof ArrayBuffer) && (!ArrayBuffer.isView(each) || isShared(each))) return;
    const kind = Reflect.get(each, Symbol.toStringTag);
    throw new TypeError(
      `parallelFor got a ${kind} that is not shared, so writes to it would vanish; make it with sharedArray`,
    );
  });
  await run(
    shortCall({ entry: parallelFor, kind: "each" }, () => ({ kind: "count", count }), fn, args),
  );
}

/**
 * Calls `fn` with each element and then `args`, on several threads. `fn` may use imports and outer variables,
 * as for `spawn`. If it returns a promise, the loop waits for it.
 *
 * @returns The results in order, in a typed array of the same kind, which is shared if `items` is.
 * @throws {unknown} What `fn` threw for the first element.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const roots = await parallelMap(Float64Array.of(4, 9), (x, power) => x ** power, 0.5);
 * assert.deepEqual([...roots], [2, 3]);
 * ```
 */
export function parallelMap<Typed extends TypedArray, Args extends unknown[]>(
  items: Typed,
  fn: (item: Typed[number], ...args: Args) => Typed[number] | PromiseLike<Typed[number]>,
  ...args: Args
): Promise<Typed>;
/** With a function that is written in the call, and takes the index. */
export function parallelMap<Item, Result>(
  items: Items<Item>,
  fn: (item: Item, index: number) => Result,
): Promise<Awaited<Result>[]>;
/**
 * Calls `fn` with each item and then `args`, on several threads. `fn` may use imports and outer variables, as
 * for `spawn`. If it returns a promise, the loop waits for it.
 *
 * @returns An array of the results, in order.
 * @throws {unknown} What `fn` threw for the first item.
 */
export function parallelMap<Item, Result, Args extends unknown[]>(
  items: Items<Item>,
  fn: (item: Item, ...args: Args) => Result,
  ...args: Args
): Promise<Awaited<Result>[]>;
/** With the options of `parallel`. */
export function parallelMap<Item, Result>(
  items: Items<Item>,
  fn: (item: Item) => Result,
  options: LoopOptions,
): Promise<Awaited<Result>[]>;
export async function parallelMap(
  items: Items<unknown>,
  fn: AnyFunction,
  ...args: unknown[]
): Promise<unknown> {
  return await collectLike(items, callOver(items, { entry: parallelMap, kind: "map" }, fn, args));
}

/**
 * Calls `fn` with each element and then `args`, on several threads, and keeps those for which it returns true.
 *
 * @returns A typed array of the same kind, which is shared if `items` is.
 * @throws {unknown} What `fn` threw for the first element.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.deepEqual([...await parallelFilter(Int32Array.of(1, 2, 3), (n) => n % 2)], [1, 3]);
 * ```
 */
export function parallelFilter<Typed extends TypedArray, Args extends unknown[]>(
  items: Typed,
  fn: (item: Typed[number], ...args: Args) => unknown,
  ...args: Args
): Promise<Typed>;
/** With a function that is written in the call, and takes the index. */
export function parallelFilter<Item>(
  items: Items<Item>,
  fn: (item: Item, index: number) => unknown,
): Promise<Item[]>;
/**
 * Calls `fn` with each item and then `args`, on several threads, and keeps those for which it returns true.
 * `fn` may use imports and outer variables, as for `spawn`. If it returns a promise, the loop waits for it.
 *
 * @returns A new array of the caller's own items, in order.
 * @throws {unknown} What `fn` threw for the first item.
 */
export function parallelFilter<Item, Args extends unknown[]>(
  items: Items<Item>,
  fn: (item: Item, ...args: Args) => unknown,
  ...args: Args
): Promise<Item[]>;
/** With the options of `parallel`. */
export function parallelFilter<Item>(
  items: Items<Item>,
  fn: (item: Item) => unknown,
  options: LoopOptions,
): Promise<Item[]>;
export async function parallelFilter(
  items: Items<unknown>,
  fn: AnyFunction,
  ...args: unknown[]
): Promise<unknown> {
  return await collectLike(
    items,
    callOver(items, { entry: parallelFilter, kind: "filter" }, fn, args),
  );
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
export function parallelSortBy<Typed extends TypedArray, Args extends unknown[]>(
  items: Typed,
  key: (item: Typed[number], ...args: Args) => number | string | PromiseLike<number | string>,
  ...args: Args
): Promise<Typed>;
/** With a function that is written in the call, and takes the index. */
export function parallelSortBy<Item>(
  items: Items<Item>,
  fn: (item: Item, index: number) => number | string | PromiseLike<number | string>,
): Promise<Item[]>;
/**
 * Sorts items by a key, in ascending order as by `<`. The sort is stable. `key` is called once with each item and
 * then `args`, on several threads. It may be async, and may use imports and outer variables, as for `spawn`.
 *
 * @returns A new array of the caller's own items.
 * @throws {TypeError} Unless the keys are all numbers or all strings. `NaN` is no key.
 */
export function parallelSortBy<Item, Args extends unknown[]>(
  items: Items<Item>,
  key: (item: Item, ...args: Args) => number | string | PromiseLike<number | string>,
  ...args: Args
): Promise<Item[]>;
/** With the options of `parallel`. */
export function parallelSortBy<Item>(
  items: Items<Item>,
  fn: (item: Item) => number | string | PromiseLike<number | string>,
  options: LoopOptions,
): Promise<Item[]>;
export async function parallelSortBy(
  items: Items<unknown>,
  key: AnyFunction,
  ...args: unknown[]
): Promise<unknown> {
  checkItems("items", items);
  const call = shortCall(
    { entry: parallelSortBy, kind: "map" },
    () => ({ kind: "array", items: [] }),
    key,
    args,
  );
  const own = isArray(items)
    ? sliceOf(items, 0, items.length)
    : Symbol.asyncIterator in Object(items)
    ? await Array.fromAsync(items)
    : [...items as Iterable<unknown>];
  const keys = outputsOf(await run({ ...call, source: { kind: "array", items: own } }));
  if (!isTypedArray(items)) return await orderByKeys(own, keys, new Array(own.length));
  const Class = classOf(items);
  return await orderByKeys(
    own,
    keys,
    isShared(items) ? sharedArray(Class, own.length) : new Class(own.length),
  );
}

/**
 * Combines `initial` and all items, in order, with `fn`. It uses several threads if `fn` is associative, so that
 * it can also combine two partial results. That is tried on samples, whose results must be the very same. If they are
 * not, as for a sum of floats, the plain loop runs, and a warning points to `parallelFold`.
 *
 * @returns The combined value.
 * @throws {unknown} What `fn` threw.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.equal(await parallelReduce([1, 2, 3], (a, b) => a + b, 0), 6);
 * ```
 */
export function parallelReduce<Item, Args extends unknown[]>(
  items: ArrayLike<Item> | Items<Item>,
  fn: (
    a: NoInfer<Item>,
    b: NoInfer<Item>,
    ...args: Args
  ) => NoInfer<Item> | PromiseLike<NoInfer<Item>>,
  initial: Item,
  ...args: Args
): Promise<Item>;
/** With the options of `parallel`. */
export function parallelReduce<Item>(
  items: Items<Item>,
  fn: (a: NoInfer<Item>, b: NoInfer<Item>) => NoInfer<Item> | PromiseLike<NoInfer<Item>>,
  initial: Item,
  options: LoopOptions,
): Promise<Item>;
export async function parallelReduce(
  items: unknown,
  fn: AnyFunction,
  initial: unknown,
  ...args: unknown[]
): Promise<unknown> {
  const call = callOver(items, { entry: parallelReduce, kind: "each", adds: true }, fn, args);
  // A function that takes the index cannot combine two partial results.
  const options = call.chain.steps[0].passes === "index"
    ? { ...call.options, threads: 1 }
    : call.options;
  const { total } = await run({
    ...call,
    options,
    chain: { ...call.chain, end: "reduce" },
    total: initial,
    merge: fn,
  });
  return total;
}

/** With an `add` that takes the index. */
export function parallelFold<Item, Total>(
  items: Items<Item>,
  create: () => Total | PromiseLike<Total>,
  add: (total: Total, item: Item, index: number) => Total | PromiseLike<Total>,
  merge: (left: Total, right: Total) => Total | PromiseLike<Total>,
): Promise<Total>;
/**
 * Adds all items to a total, on several threads. Each thread starts a total of its own with `create`, and adds
 * a run of items to it with `add`. Then `merge` joins the totals, in the order of the items.
 *
 * `add` and `merge` return the total, and may change their first argument. All three get `args` last. They may
 * be async, and may use imports and outer variables, as for `spawn`.
 *
 * @returns The total of all items.
 * @throws {unknown} What one of the functions threw.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const people = [{ age: 36 }, { age: 4 }];
 * const years = await parallelFold(people, () => 0, (sum, { age }) => sum + age, (a, b) => a + b);
 * assert.equal(years, 40);
 * ```
 */
export function parallelFold<Item, Total, Args extends unknown[]>(
  items: ArrayLike<Item> | Items<Item>,
  // These two need not declare the arguments that `add` takes.
  // deno-lint-ignore no-explicit-any
  create: (...args: any[]) => Total | PromiseLike<Total>,
  add: (total: Total, item: Item, ...args: Args) => Total | PromiseLike<Total>,
  // deno-lint-ignore no-explicit-any
  merge: (left: Total, right: Total, ...args: any[]) => Total | PromiseLike<Total>,
  ...args: Args
): Promise<Total>;
/** With the options of `parallel`. */
export function parallelFold<Item, Total>(
  items: Items<Item>,
  create: () => Total | PromiseLike<Total>,
  add: (total: Total, item: Item) => Total | PromiseLike<Total>,
  merge: (left: Total, right: Total) => Total | PromiseLike<Total>,
  options: LoopOptions,
): Promise<Total>;
export async function parallelFold(
  items: unknown,
  create: AnyFunction,
  add: AnyFunction,
  merge: AnyFunction,
  ...args: unknown[]
): Promise<unknown> {
  const others: ShortForm["others"] = [[checkBody("create", create), 0], [
    checkBody("merge", merge),
    2,
  ]];
  const call = callOver(
    items,
    { entry: parallelFold, kind: "each", adds: true, others },
    add,
    args,
  );
  return await withExportsFor(
    [create, add, merge, ...args],
    () => fold(call, create, merge),
  );
}
