/** Turns the steps of a chain into loops. As many steps as can be are fused into one. */
import { peekPromise } from "../../platform/internals.ts";
import type { AnyFunction } from "../../support/check.ts";
import type { LoopCall, LoopOptions } from "../loops/call.ts";
import type { Chain, Step } from "../chain/chain.ts";
import type { Source } from "../chain/feed.ts";
import { type LoopState, NO_TOTAL } from "../chain/inner_loop.ts";
import { runLoop } from "../loops/loop.ts";
import { isArray, parametersOf, sourceOf } from "./arguments.ts";
import { changesCaptures, changesItem } from "./fusion.ts";

export interface Callback {
  readonly kind: Step["kind"];
  readonly fn: AnyFunction;
  /** Whether it gets a total before the item. */
  readonly adds?: boolean;
}

/** Items, and what is to be done with them. */
export interface Stage {
  readonly items: unknown;
  readonly callbacks: readonly Callback[];
  readonly options: LoopOptions;
  readonly site: LoopCall["site"];
}

/** A sum is cut into at most this many blocks, whatever the number of threads. */
const MAX_BLOCKS = 1024;

function passesOf({ fn, adds }: Callback): Step["passes"] {
  const { count, seesAll } = parametersOf(fn);
  const further = count - (adds ? 2 : 1);
  return further > 1 ? "index and array" : further > 0 || seesAll ? "index" : "nothing";
}

/**
 * The first callback that must wait for all before it. An index after a `filter` is known only once the items before
 * have been counted. And over an array, the plain chain ends one step before the next sees what that has changed.
 */
function lastBreakIn(stage: Stage): number {
  const { callbacks } = stage;
  return callbacks.findLastIndex((callback, i) => {
    if (i === 0) return false;
    const passes = passesOf(callback);
    const isRenumbered = callbacks.slice(0, i).some(({ kind }) => kind !== "map");
    return passes === "index and array" || (passes === "index" && isRenumbered) ||
      mustWait(stage, i);
  });
}

function mustWait({ items, callbacks, options }: Stage, i: number): boolean {
  const [{ fn: earlier }, { fn: later }] = [callbacks[i - 1], callbacks[i]];
  return isArray(items) &&
    (options.threads === 1 || changesItem(earlier) || changesCaptures(earlier) ||
      changesCaptures(later));
}

/** A stage whose callbacks fit into one loop. `isLazy` if the loop may end early, or its outputs are wanted as they come. */
export function lastStageOf(stage: Stage, isLazy: boolean): Stage | Promise<Stage> {
  const cut = lastBreakIn(stage);
  if (cut < 0) return stage;
  const { callbacks, options } = stage;
  const earlier = { ...stage, callbacks: callbacks.slice(0, cut) };
  // Progress counts the source's items.
  const rest = {
    ...stage,
    callbacks: callbacks.slice(cut),
    options: { ...options, onProgress: undefined },
  };
  const needsOnlyIndex = passesOf(callbacks[cut]) === "index" && !mustWait(stage, cut);
  if (!isArray(stage.items) || (isLazy && needsOnlyIndex)) {
    return { ...rest, items: stream(earlier) };
  }
  return collect(earlier).then((items) => ({ ...rest, items }));
}

export function callOf({ items, callbacks, options, site }: Stage, end: Chain["end"]): LoopCall {
  // A loop needs a step.
  const all: readonly Callback[] = callbacks.length > 0
    ? callbacks
    : [{ kind: "filter", fn: () => true }];
  const steps = all.map((callback) => ({ kind: callback.kind, passes: passesOf(callback) }));
  const array = isArray(items) && steps[0].passes === "index and array" ? items : undefined;
  const skipsHoles = Array.isArray(items) && callbacks.length > 0;
  return {
    source: sourceOf(items),
    chain: { steps, end, blockSize: 1, hasItems: true, skipsHoles },
    work: { functions: all.map(({ fn }) => fn), args: [], array },
    options,
    site,
  };
}

/** Runs all loops of a stage. It starts at once, with no `await` that would let other code change what it captures. */
export function runStage<T>(
  stage: Stage,
  isLazy: boolean,
  run: (last: Stage) => Promise<T>,
): Promise<T> {
  const last = lastStageOf(stage, isLazy);
  return last instanceof Promise ? last.then(run) : run(last);
}

export function outputsOf({ output, count }: LoopState): unknown[] {
  if (Array.isArray(output)) output.length = count;
  return output as unknown[];
}

export function collect(stage: Stage): Promise<unknown[]> {
  return runStage(stage, false, (last) => runLoop(callOf(last, "collect")).then(outputsOf));
}

/** The outputs as they come. The loop runs only while its reader waits, and ends when that leaves. */
export function stream(stage: Stage): AsyncIterableIterator<unknown> {
  const left = new AbortController();
  const { signal } = stage.options;
  const options = {
    ...stage.options,
    signal: signal ? AbortSignal.any([signal, left.signal]) : left.signal,
  };
  async function* outputs(): AsyncGenerator<unknown> {
    let batch = Promise.withResolvers<{ values: unknown[]; goOn(): void } | undefined>();
    const take = (values: unknown[]): Promise<void> =>
      new Promise((goOn) => batch.resolve({ values, goOn }));
    let isRunning = true;
    const ended = runStage(
      { ...stage, options },
      true,
      (last) => runLoop({ ...callOf(last, "collect"), take }),
    );
    const settled = ended.catch(() => {}).then(() => {
      isRunning = false;
      batch.resolve(undefined);
    });
    try {
      for (let next; isRunning && (next = await batch.promise) !== undefined;) {
        batch = Promise.withResolvers();
        for (const value of next.values) {
          signal?.throwIfAborted();
          yield value;
        }
        next.goOn();
      }
      if (!left.signal.aborted) await ended;
    } finally {
      left.abort();
      await settled;
    }
  }
  const generator = outputs();
  return {
    next: () => generator.next(),
    // The generator would wait for its next output first.
    return: (value) => (left.abort(), generator.return(value)),
    [Symbol.asyncIterator](): AsyncIterableIterator<unknown> {
      return this;
    },
  };
}

function blockSizeFor(source: Source): number {
  return source.kind === "array" ? Math.max(1, Math.ceil(source.items.length / MAX_BLOCKS)) : 1;
}

/** `call` has `add` as its last step. */
export async function fold(
  call: LoopCall,
  create: AnyFunction,
  merge: AnyFunction,
): Promise<unknown> {
  const { chain, work: { functions, args } } = call;
  const work = { ...call.work, functions: [...functions, create] };
  const created = create(...args);
  if (typeof created !== "number") {
    const total = typeof created?.then === "function"
      ? peekPromise(created)?.value ?? await created
      : created;
    return (await runLoop({ ...call, work, chain: { ...chain, end: "fold" }, total, merge })).total;
  }
  // In blocks that depend only on the number of items, so that a sum of floats is the same in every run.
  let total: unknown = NO_TOTAL;
  const take = (totals: unknown[], from = 0): Promise<unknown> | undefined => {
    for (let i = from; i < totals.length; i++) {
      total = total === NO_TOTAL ? totals[i] : merge(total, totals[i], ...args);
      if (total instanceof Promise) {
        return total.then((merged) => (total = merged, take(totals, i + 1)));
      }
    }
  };
  const blocks: LoopCall = {
    ...call,
    work,
    chain: { ...chain, end: "blocks", blockSize: blockSizeFor(call.source) },
  };
  await take(outputsOf(await runLoop(call.source.kind === "array" ? blocks : { ...blocks, take })));
  return total === NO_TOTAL ? created : total;
}
