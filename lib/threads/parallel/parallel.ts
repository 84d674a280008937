/** `parallel(source)`: wrap the source, and keep the rest of the chain. */
import { type AnyFunction, checkFunction, describeValue } from "../../support/check.ts";
import { type LoopOptions, siteOf } from "../loops/call.ts";
import { runLoop } from "../loops/loop.ts";
import { orderByKeys } from "../sort/sort_by.ts";
import { checkBody, checkItems, checkLoopOptions, isArray, type Items } from "./arguments.ts";
import {
  type Callback,
  callOf,
  collect,
  fold,
  outputsOf,
  runStage,
  type Stage,
  stream,
} from "./stages.ts";

/** What `flatMap` makes of a callback's result: arrays and iterators are flattened by one level. */
export type Flattened<Result> = Result extends readonly (infer Item)[] ? Item
  : Result extends IteratorObject<infer Item> ? Item
  : Result;

/**
 * A chain of steps over some items. The steps are lazy: nothing runs until the chain is awaited, iterated or ended by
 * one of its other methods. Each callback gets `(item, index)`, as in the plain chain, and a promise is awaited.
 */
export interface Parallel<Item> extends PromiseLike<Item[]>, AsyncIterable<Item> {
  /** Replaces each item with what `fn` returns. */
  map<Result>(
    fn: (item: Item, index: number, items: readonly Item[]) => Result,
  ): Parallel<Awaited<Result>>;
  /** Keeps the items that `fn` narrows to a type. */
  filter<Kept extends Item>(
    fn: (item: Item, index: number, items: readonly Item[]) => item is Kept,
  ): Parallel<Kept>;
  /** Keeps the items for which `fn` returns true. */
  filter(fn: (item: Item, index: number, items: readonly Item[]) => unknown): Parallel<Item>;
  /** Replaces each item with the elements of the array or the iterator that `fn` returns. */
  flatMap<Result>(
    fn: (item: Item, index: number, items: readonly Item[]) => Result,
  ): Parallel<Flattened<Awaited<Result>>>;
  /** Runs the chain, and returns its items in order. */
  toArray(): Promise<Item[]>;
  /** As a promise's, for the result of `toArray`. */
  catch<Other = never>(
    onRejected?: (reason: unknown) => Other | PromiseLike<Other>,
  ): Promise<Item[] | Other>;
  /** As a promise's, for the result of `toArray`. */
  finally(onFinally?: () => void): Promise<Item[]>;
  /** As a promise's, for the result of `toArray`. The chain runs once, however often it is awaited. */
  then: Promise<Item[]>["then"];
  /** Calls `fn` with each item, in no particular order. */
  forEach(fn: (item: Item, index: number, items: readonly Item[]) => unknown): Promise<void>;
  /** The first item that `fn` narrows to a type. */
  find<Found extends Item>(
    fn: (item: Item, index: number, items: readonly Item[]) => item is Found,
  ): Promise<Found | undefined>;
  /** The first item for which `fn` returns true. No item is started once that is known. */
  find(
    fn: (item: Item, index: number, items: readonly Item[]) => unknown,
  ): Promise<Item | undefined>;
  /** Whether `fn` returns true for any item. */
  some(fn: (item: Item, index: number, items: readonly Item[]) => unknown): Promise<boolean>;
  /** Whether `fn` returns true for all items. */
  every(fn: (item: Item, index: number, items: readonly Item[]) => unknown): Promise<boolean>;
  /**
   * Adds all items to a total. Each thread starts totals of its own with `create`, and `merge` joins them in the order
   * of the items. `add` and `merge` return the total, and may change their first argument.
   */
  fold<Total>(
    create: () => Total | PromiseLike<Total>,
    add: (total: Total, item: Item, index: number) => Total | PromiseLike<Total>,
    merge: (left: Total, right: Total) => Total | PromiseLike<Total>,
  ): Promise<Total>;
  /** The items in a stable, ascending order by a key. The keys must be all numbers or all strings. */
  sortBy(
    key: (item: Item, index: number) => number | string | PromiseLike<number | string>,
  ): Promise<Item[]>;
}

function checkAlone(fn: AnyFunction, more: unknown[]): AnyFunction {
  if (more[0] === undefined) return fn;
  throw new TypeError(
    `a step takes only its function, but also got ${
      describeValue(more[0])
    }; give options to parallel(source, options), ` +
      "and write an arrow function in the place of a thisArg",
  );
}

class ParallelChain {
  readonly #stage: Stage;
  #awaited: Promise<unknown[]> | undefined;

  constructor(stage: Stage) {
    this.#stage = stage;
  }

  #with(kind: Callback["kind"], fn: AnyFunction, adds = false): Stage {
    const callback = { kind, fn: checkFunction(adds ? "add" : "fn", fn), adds };
    return { ...this.#stage, callbacks: [...this.#stage.callbacks, callback] };
  }

  map(fn: AnyFunction, ...more: unknown[]): ParallelChain {
    return new ParallelChain(this.#with("map", checkAlone(fn, more)));
  }

  filter(fn: AnyFunction, ...more: unknown[]): ParallelChain {
    return new ParallelChain(this.#with("filter", checkAlone(fn, more)));
  }

  flatMap(fn: AnyFunction, ...more: unknown[]): ParallelChain {
    return new ParallelChain(this.#with("flatMap", checkAlone(fn, more)));
  }

  async toArray(): Promise<unknown[]> {
    return await collect(this.#stage);
  }

  then(onFulfilled?: AnyFunction | null, onRejected?: AnyFunction | null): Promise<unknown> {
    return (this.#awaited ??= this.toArray()).then(onFulfilled, onRejected);
  }

  catch(onRejected?: AnyFunction): Promise<unknown> {
    return this.then(undefined, onRejected);
  }

  finally(onFinally?: () => void): Promise<unknown> {
    return this.then().finally(onFinally);
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return stream(this.#stage);
  }

  forEach(fn: AnyFunction, ...more: unknown[]): Promise<void> {
    const stage = this.#with("each", checkBody("fn", checkAlone(fn, more)));
    return Promise.try(collect, stage).then(() => {});
  }

  /** `find` is the one method of arrays that visits holes. */
  async #first(stage: Stage, visitsHoles: boolean): Promise<unknown[]> {
    return await runStage(stage, true, (last) => {
      const call = callOf(last, "first");
      const skipsHoles = call.chain.skipsHoles && !(visitsHoles && last.callbacks.length === 1);
      return runLoop({ ...call, chain: { ...call.chain, skipsHoles } }).then(outputsOf);
    });
  }

  find(fn: AnyFunction, ...more: unknown[]): Promise<unknown> {
    return this.#first(this.#with("filter", checkAlone(fn, more)), true).then(([found]) => found);
  }

  some(fn: AnyFunction, ...more: unknown[]): Promise<boolean> {
    return this.#first(this.#with("filter", checkAlone(fn, more)), false).then(({ length }) =>
      length > 0
    );
  }

  every(fn: AnyFunction, ...more: unknown[]): Promise<boolean> {
    return this.#first(this.#with("reject", checkAlone(fn, more)), false).then(({ length }) =>
      length === 0
    );
  }

  fold(create: AnyFunction, add: AnyFunction, merge: AnyFunction): Promise<unknown> {
    checkBody("create", create);
    const stage = this.#with("each", checkBody("add", add), true);
    checkBody("merge", merge);
    return Promise.try(() =>
      runStage(stage, false, (last) => fold(callOf(last, "fold"), create, merge))
    );
  }

  sortBy(key: AnyFunction): Promise<unknown[]> {
    checkBody("key", key);
    const stage = this.#stage;
    const sort = async (items: unknown[], options: LoopOptions): Promise<unknown[]> => {
      const keys = await collect({
        ...stage,
        items,
        options,
        callbacks: [{ kind: "map", fn: key }],
      });
      return await orderByKeys(items, keys, new Array(items.length)) as unknown[];
    };
    if (stage.callbacks.length === 0 && isArray(stage.items)) {
      return sort(Array.from(stage.items), stage.options);
    }
    return this.toArray().then((items) => sort(items, { ...stage.options, onProgress: undefined }));
  }
}

/**
 * Runs a chain of `map`, `filter` and `flatMap` on several threads: `texts.map(render)` becomes
 * `await parallel(texts).map(render)`. It gives the plain chain's answer. Where threads would pay and cannot be used, it
 * runs on the calling thread, and a warning says what to change.
 *
 * The source is an array, a typed array, or any iterable or async iterable, a `ReadableStream` included. Callbacks that
 * use imports or outer variables need `--allow-read --allow-sys` to leave the calling thread.
 *
 * @throws {TypeError | RangeError} If the source or an option is wrong.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const lengths = await parallel(["a", "", "abc"]).map((text) => text.length).filter((n) => n > 0);
 * assert.deepEqual(lengths, [1, 3]);
 * ```
 */
export function parallel<Item>(source: Items<Item>, options: LoopOptions = {}): Parallel<Item> {
  checkItems("source", source);
  const stage = {
    items: source,
    callbacks: [],
    options: checkLoopOptions(options),
    site: siteOf(parallel),
  };
  return new ParallelChain(stage) as unknown as Parallel<Item>;
}
