/**
 * Parallel loops. Each gives the answer of the plain loop, and uses other threads only where they pay.
 * `loop/protocol.ts` has the design.
 */
import { classOf, isTypedArray, sharedArray, type TypedArray } from "../../core/shared_array.ts";
import { turnForInspector } from "../../platform/inspector.ts";
import { isShared } from "../../send/classify.ts";
import { forEachObject } from "../../send/values/containers.ts";
import {
  type AnyFunction,
  checkFunction,
  checkInteger,
  throwTypeError,
} from "../../support/check.ts";
import { LoopInputs } from "./inputs.ts";
import { LoopOwner } from "./owner.ts";
import { type LoopShape, newState, type Output } from "./ranges.ts";

export function checkItems(items: unknown): void {
  if (!Array.isArray(items) && !isTypedArray(items)) {
    throwTypeError("items", "an array or a typed array", items);
  }
}

export function checkBody(name: string, fn: AnyFunction): AnyFunction {
  if (
    !`${Reflect.get(checkFunction(name, fn), Symbol.toStringTag)}`.endsWith("GeneratorFunction")
  ) return fn;
  throw new TypeError("a parallel loop takes no generator; return an array instead");
}

/**
 * Runs a loop whose units are its items, and returns those as they were at the call. `entry` is the function
 * that the user called.
 */
export async function runItems(
  shape: Pick<LoopShape, "kind" | "units">,
  call: { fn: AnyFunction; args: unknown[]; entry: AnyFunction },
  input?: ArrayLike<unknown>,
  output?: Output,
): Promise<ArrayLike<unknown>> {
  const turn = turnForInspector();
  if (turn !== undefined) await turn;
  const inputs = new LoopInputs([checkBody("fn", call.fn)], call.args, call.entry);
  const importing = inputs.prepare();
  if (importing !== undefined) await importing;
  const state = newState(input, output);
  await new LoopOwner({ kind: shape.kind, units: shape.units, blockSize: 1 }, inputs, state).run();
  return state.input!;
}

/** An array of the same kind as `items`, which is shared if that is. */
export function arrayLike(items: ArrayLike<unknown>, length: number): unknown[] | TypedArray {
  if (!isTypedArray(items)) return new Array(length);
  return isShared(items) ? sharedArray(classOf(items), length) : new (classOf(items))(length);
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
export async function parallelFor<Args extends unknown[]>(
  count: number,
  fn: (index: number, ...args: Args) => unknown,
  ...args: Args
): Promise<void> {
  checkInteger("count", count, 0, Number.MAX_SAFE_INTEGER);
  forEachObject(args, (each) => {
    if (!(each instanceof ArrayBuffer) && (!ArrayBuffer.isView(each) || isShared(each))) return;
    const kind = Reflect.get(each, Symbol.toStringTag);
    throw new TypeError(
      `parallelFor got a ${kind} that is not shared, so writes to it would vanish; make it with sharedArray`,
    );
  });
  await runItems({ kind: "for", units: count }, { fn, args, entry: parallelFor });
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
export function parallelMap<Items extends TypedArray, Args extends unknown[]>(
  items: Items,
  fn: (item: Items[number], ...args: Args) => Items[number] | PromiseLike<Items[number]>,
  ...args: Args
): Promise<Items>;
/**
 * Calls `fn` with each item and then `args`, on several threads. `fn` may use imports and outer variables, as
 * for `spawn`. If it returns a promise, the loop waits for it.
 *
 * @returns An array of the results, in order.
 * @throws {unknown} What `fn` threw for the first item.
 */
export function parallelMap<Item, Result, Args extends unknown[]>(
  items: readonly Item[],
  fn: (item: Item, ...args: Args) => Result,
  ...args: Args
): Promise<Awaited<Result>[]>;
export async function parallelMap(
  items: readonly unknown[] | TypedArray,
  fn: AnyFunction,
  ...args: unknown[]
): Promise<unknown> {
  checkItems(items);
  const output = arrayLike(items, items.length);
  await runItems(
    { kind: "map", units: items.length },
    { fn, args, entry: parallelMap },
    items,
    output,
  );
  return output;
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
export function parallelFilter<Items extends TypedArray, Args extends unknown[]>(
  items: Items,
  fn: (item: Items[number], ...args: Args) => unknown,
  ...args: Args
): Promise<Items>;
/**
 * Calls `fn` with each item and then `args`, on several threads, and keeps those for which it returns true.
 * `fn` may use imports and outer variables, as for `spawn`. If it returns a promise, the loop waits for it.
 *
 * @returns A new array of the caller's own items, in order.
 * @throws {unknown} What `fn` threw for the first item.
 */
export function parallelFilter<Item, Args extends unknown[]>(
  items: readonly Item[],
  fn: (item: Item, ...args: Args) => unknown,
  ...args: Args
): Promise<Item[]>;
export async function parallelFilter(
  items: readonly unknown[] | TypedArray,
  fn: AnyFunction,
  ...args: unknown[]
): Promise<unknown> {
  checkItems(items);
  const isKept = new Uint8Array(items.length);
  const tested = await runItems(
    { kind: "filter", units: items.length },
    { fn, args, entry: parallelFilter },
    items,
    isKept,
  );
  return gather(tested, isKept);
}

function gather(items: ArrayLike<unknown>, isKept: Uint8Array): unknown {
  let count = 0;
  for (let i = 0; i < isKept.length; i++) count += isKept[i];
  const kept: Output = arrayLike(items, count);
  // With no branch, which half of the items would mispredict: the next item overwrites one that is not kept.
  let at = 0;
  for (let i = 0; at < count; i++) {
    kept[at] = items[i];
    at += isKept[i];
  }
  return kept;
}
