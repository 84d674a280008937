/** The parallel loops that combine their items into one value. */
import { turnForInspector } from "../../platform/inspector.ts";
import { labelOf, textOf } from "../../send/functions/source.ts";
import type { AnyFunction } from "../../support/check.ts";
import { judgeReducer } from "./associativity.ts";
import { LoopInputs } from "./inputs.ts";
import { checkBody, checkItems } from "./loops.ts";
import { type LoopOptions, LoopOwner } from "./owner.ts";
import { newState } from "./ranges.ts";
import { sliceOf } from "./sharing.ts";

/** A reduction cuts its input into at most this many blocks, whatever the number of threads. */
const MAX_BLOCKS = 1024;

const warned = new WeakSet<object>();

/** Folds each block of the items, and returns the blocks' totals. */
async function foldBlocks(
  items: ArrayLike<unknown>,
  inputs: LoopInputs,
  options?: LoopOptions,
): Promise<unknown[]> {
  const blockSize = Math.max(1, Math.ceil(items.length / MAX_BLOCKS));
  const totals = new Array<unknown>(Math.ceil(items.length / blockSize));
  await new LoopOwner(
    { kind: "blocks", blockSize, units: totals.length },
    inputs,
    newState(items, totals),
    options,
  ).run();
  return totals;
}

async function foldFrom(
  total: unknown,
  items: ArrayLike<unknown>,
  inputs: LoopInputs,
  options: LoopOptions,
): Promise<unknown> {
  const state = { ...newState(items, undefined), total };
  await new LoopOwner({ kind: "fold", blockSize: 1, units: items.length }, inputs, state, options)
    .run();
  return state.total;
}

function warnOnce(fn: AnyFunction): void {
  const source = textOf(fn);
  if (warned.has(source)) return;
  warned.add(source);
  console.warn(
    `parallelReduce runs on one thread, since ${
      labelOf(source)
    } is not associative: it cannot combine two ` +
      "partial results. Use parallelFold, which takes one function to add an item and another to merge two totals.",
  );
}

/**
 * Combines `initial` and all items, in order, with `fn`. It uses several threads if `fn` is associative, so that
 * it can also combine two partial results. How items are grouped depends on their number alone, so the result is
 * the same on any number of threads, for floats too.
 *
 * `fn` is first tried on some samples. If that shows it not to be associative, the plain loop runs, and a
 * warning points to `parallelFold`.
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
export async function parallelReduce<Item, Args extends unknown[]>(
  items: ArrayLike<Item>,
  fn: (
    a: NoInfer<Item>,
    b: NoInfer<Item>,
    ...args: Args
  ) => NoInfer<Item> | PromiseLike<NoInfer<Item>>,
  initial: Item,
  ...args: Args
): Promise<Item> {
  checkItems(items);
  const turn = turnForInspector();
  if (turn !== undefined) await turn;
  const inputs = new LoopInputs([checkBody("fn", fn)], args, parallelReduce);
  const values = sliceOf(items, 0, items.length);
  await inputs.keepValuesDuring(Promise.resolve(inputs.prepare()));
  const [combine] = inputs.functions;
  let verdict = await judgeReducer(initial, values, combine, inputs.args);
  if (verdict === "associative" && values.length > MAX_BLOCKS) {
    const totals = await foldBlocks(values, inputs, { ownsItems: true });
    // The totals are other values than the items, and may show what those did not.
    verdict = await judgeReducer(initial, totals, combine, inputs.args);
    if (verdict === "associative") {
      return await foldFrom(initial, totals, inputs, {
        staysBecause: "it only combines the totals",
      }) as Item;
    }
  }
  if (verdict === "not associative") warnOnce(fn);
  const staysBecause = verdict === "associative"
    ? "it has too few items"
    : `its function is ${verdict}`;
  return await foldFrom(initial, values, inputs, { staysBecause, ownsItems: true }) as Item;
}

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
export async function parallelFold<Item, Total, Args extends unknown[]>(
  items: ArrayLike<Item>,
  // These two need not declare the arguments that `add` takes.
  // deno-lint-ignore no-explicit-any
  create: (...args: any[]) => Total | PromiseLike<Total>,
  add: (total: Total, item: Item, ...args: Args) => Total | PromiseLike<Total>,
  // deno-lint-ignore no-explicit-any
  merge: (left: Total, right: Total, ...args: any[]) => Total | PromiseLike<Total>,
  ...args: Args
): Promise<Total> {
  checkItems(items);
  const functions = [checkBody("add", add), checkBody("create", create), checkBody("merge", merge)];
  const turn = turnForInspector();
  if (turn !== undefined) await turn;
  const inputs = new LoopInputs(functions, args, parallelFold);
  const importing = inputs.prepare();
  if (importing !== undefined) await importing;
  const created = inputs.functions[1](...inputs.args);
  if (typeof created !== "number") {
    return await foldFrom(
      created instanceof Promise ? await created : created,
      items,
      inputs,
      {},
    ) as Total;
  }
  // In blocks that depend only on the number of items, so that a sum of floats is the same in every run.
  const [first = created, ...others] = await foldBlocks(items, inputs);
  let total = first;
  for (const each of others) total = await inputs.functions[2](total, each, ...inputs.args);
  inputs.checkCaptures();
  return total as Total;
}
