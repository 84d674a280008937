/** What a loop does with each item, as plain data. Its functions and arguments come apart from it, as `Work`. */
import { isSharedMemory } from "../../core/memory.ts";
import { classOf, isTypedArray, sharedArray } from "../../core/shared_array.ts";
import type { AnyFunction } from "../../support/check.ts";

export interface Step {
  /** "reject" is the opposite of "filter". The result of "each" is dropped. */
  readonly kind: "map" | "filter" | "reject" | "flatMap" | "each";
  /** What its function gets after the item and the arguments. */
  readonly passes: "nothing" | "index" | "index and array";
}

export interface Chain {
  /** For the ends that add up, the last step is the one that adds, and its `kind` is "each". */
  readonly steps: Step[];
  /**
   * - "collect" outputs each value, and "first" stops after one.
   * - "fold" adds each to a total. So does "reduce", whose helpers start from their first value.
   * - "blocks" outputs a total for each `blockSize` items, so that a sum of floats is the same however it is shared.
   */
  readonly end: "collect" | "first" | "fold" | "reduce" | "blocks";
  readonly blockSize: number;
  /** Without items, each index is its own item. */
  readonly hasItems: boolean;
  readonly skipsHoles: boolean;
  /** The name of a typed array's class, if the outputs go into one. */
  readonly outputClass?: string;
}

export interface Work {
  /** One for each step. A fold has its `create` after them. */
  readonly functions: AnyFunction[];
  readonly args: unknown[];
  /** For steps that pass it. */
  readonly array?: unknown;
}

export type Output = { [index: number]: unknown; length: number };

export function addsUp({ end }: Chain): boolean {
  return end !== "collect" && end !== "first";
}

/** Whether each item gives one output, in its own place. */
export function isOneToOne(chain: Chain): boolean {
  return chain.end === "collect" && chain.steps.every(({ kind }) => kind === "map");
}

/** Where the outputs of `count` items go. */
export function newOutput(chain: Chain, count: number | undefined, isShared = false): Output {
  if (count === undefined) return [];
  const Class = chain.outputClass && Reflect.get(globalThis, chain.outputClass);
  if (Class) return isShared ? sharedArray(Class, count) : new Class(count);
  return isOneToOne(chain) ? new Array(count) : [];
}

export function rootsOf({ functions, args, array }: Work): unknown[] {
  return [array, ...args, ...functions];
}

export function workFrom([array, ...rest]: unknown[], argCount: number): Work {
  return { array, args: rest.slice(0, argCount), functions: rest.slice(argCount) as AnyFunction[] };
}

/** A copy of some items. Those in shared memory stay there. */
export function sliceOf(items: ArrayLike<unknown>, from: number, to: number): ArrayLike<unknown> {
  if (!isTypedArray(items)) {
    // A subclass would be asked to make the copy.
    if (items.constructor === Array) return (items as unknown[]).slice(from, to);
    const copy = new Array(to - from);
    for (let i = from; i < to; i++) {
      if (i in items) copy[i - from] = items[i];
    }
    return copy;
  }
  const view = items.subarray(from, to);
  // Not by `slice`, which does not copy a `Buffer`.
  return isSharedMemory(view) ? view : new (classOf(items))(view as never);
}
