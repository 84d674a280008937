/** Parallel loops. Each balances its work by itself, and stays on the calling thread where threads would not pay. */
import { checkInteger, throwTypeError } from "../core/check.ts";
import type { AnyFunction } from "../thread/functions/call_site.ts";
import { selfContainedCode } from "../thread/functions/describe.ts";
import { compile } from "../thread/functions/source.ts";
import { forEachObject } from "../thread/values/containers.ts";
import { runLoop } from "./loop.ts";
import { classOf, isShared, isTypedArray, sharedArray, type TypedArray } from "./shared_array.ts";

/** A reduction cuts its input into at most this many blocks, whatever the number of threads. */
const MAX_BLOCKS = 1024;

function bodyOf(fn: AnyFunction, entry: AnyFunction): string {
  const source = selfContainedCode(fn, entry)!;
  if (Object.getPrototypeOf(fn) === Function.prototype) return source;
  throw new TypeError(
    "a parallel loop takes no async function or generator; use a Scope for those",
  );
}

function checkItems(items: unknown): void {
  if (!Array.isArray(items) && !isTypedArray(items)) {
    throwTypeError("items", "an array or a typed array", items);
  }
}

/**
 * Calls `fn` with each index below `count`, and then `args`, in no order. `fn` is sent as for `spawn`.
 * A throw stops the rest, and rejects with the first error.
 *
 * @throws {TypeError} If an argument is a typed array that is not shared, since writes to it would vanish.
 * @throws {ReferenceError} If `fn` uses an outer variable.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { sharedArray } from "./shared_array.ts";
 *
 * const out = sharedArray(Float64Array, 3);
 * await parallelFor(out.length, (i, out, step) => out[i] = i * step, out, 0.5);
 * assert.deepEqual([...out], [0, 0.5, 1]);
 * ```
 */
export async function parallelFor<Args extends unknown[]>(
  count: number,
  fn: (index: number, ...args: Args) => unknown,
  ...args: Args
): Promise<void> {
  const source = bodyOf(fn, parallelFor);
  checkInteger("count", count, 0, Number.MAX_SAFE_INTEGER);
  forEachObject(args, (each) => {
    if (!(each instanceof ArrayBuffer) && (!ArrayBuffer.isView(each) || isShared(each))) return;
    const kind = Reflect.get(each, Symbol.toStringTag);
    throw new TypeError(
      `parallelFor got a ${kind} that is not shared, so writes to it would vanish; make it with sharedArray`,
    );
  });
  await runLoop({ kind: "for", source, args }, count);
}

/**
 * The result of `fn` for each element and `args`, in a typed array of the same kind, which is shared if
 * `items` is. `fn` is sent as for `spawn`. A throw stops the rest, and rejects with the first error.
 *
 * @throws {ReferenceError} If `fn` uses an outer variable.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const roots = await parallelMap(Float64Array.of(4, 9), (x, power) => x ** power, 0.5);
 * assert.deepEqual([...roots], [2, 3]);
 * ```
 */
export function parallelMap<Items extends TypedArray, Args extends unknown[]>(
  items: Items,
  fn: (item: Items[number], ...args: Args) => Items[number],
  ...args: Args
): Promise<Items>;
/** An array of the results for an array's items, which may be copied to other threads. Do not change them. */
export function parallelMap<Item, Result, Args extends unknown[]>(
  items: readonly Item[],
  fn: (item: Item, ...args: Args) => Result,
  ...args: Args
): Promise<Result[]>;
export async function parallelMap(
  items: readonly unknown[] | TypedArray,
  fn: AnyFunction,
  ...args: unknown[]
): Promise<unknown> {
  const source = bodyOf(fn, parallelMap);
  checkItems(items);
  const { length } = items;
  let output: unknown[] | TypedArray;
  if (!isTypedArray(items)) output = new Array(length);
  else if (isShared(items)) output = sharedArray(classOf(items), length);
  else output = new (classOf(items))(length);
  await runLoop({ kind: "map", source, args, input: items, output }, length);
  return output;
}

/**
 * Combines `initial` and all items, in order, with `fn`, which must be associative: it also gets two
 * partial results. How items are grouped depends on their number alone, so the result is the same on any
 * number of threads, for floats too.
 *
 * @throws {ReferenceError} If `fn` uses an outer variable.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.equal(await parallelReduce([1, 2, 3], (a, b) => a + b, 0), 6);
 * ```
 */
export async function parallelReduce<Item, Args extends unknown[]>(
  items: ArrayLike<Item>,
  fn: (a: NoInfer<Item>, b: NoInfer<Item>, ...args: Args) => NoInfer<Item>,
  initial: Item,
  ...args: Args
): Promise<Item> {
  const source = bodyOf(fn, parallelReduce);
  checkItems(items);
  const blockSize = Math.max(1, Math.ceil(items.length / MAX_BLOCKS));
  const output = new Array<Item>(Math.ceil(items.length / blockSize));
  await runLoop({ kind: "reduce", source, args, input: items, output, blockSize }, output.length);
  const combine = compile(source);
  const rest = args.length > 0 ? args : args;
  try {
    return output.reduce((total, each) => combine(total, each, ...rest), initial);
  } catch (error) {
    throw error;
  }
}
