/** Compiles a chain into one plain loop, which runs until a function first returns a promise. */
import { textOf } from "../../send/functions/source.ts";
import { hasTransfer } from "../../send/values/transfer.ts";
import type { AnyFunction } from "../../support/check.ts";
import { addsUp, type Chain, isOneToOne, type Output, type Work } from "./chain.ts";

/** The total of a reduction, or of a block, before its first value. */
export const NO_TOTAL: unique symbol = Symbol("no total");

/** What an inner loop reads and writes. */
export interface LoopState {
  /** Item `i` is `items[i - start]`. */
  items: ArrayLike<unknown> | undefined;
  start: number;
  output: Output;
  count: number;
  total: unknown;
  /** Where the block of `total` ends. */
  blockEnd: number;
  blockSize: number;
  /** The step whose result is a promise, at which the loop has stopped. */
  stalled: { step: number; value: unknown; result: unknown } | undefined;
}

/** Returns the index of the first item that it has not finished. */
export type InnerLoop = (from: number, to: number, state: LoopState, work: Work) => number;

export function isPending(value: object): boolean {
  return typeof (value as PromiseLike<unknown>).then === "function" || hasTransfer(value);
}

const PASSED = { "nothing": "", "index": ", i", "index and array": ", i, array" };
const AFTER_CALL = {
  map: "value = result;",
  filter: "if (!result) continue;",
  reject: "if (result) continue;",
  each: "continue;",
  flatMap: "",
};

function sourceOf(chain: Chain, argCount: number): string {
  const { steps, end } = chain;
  const args = Array.from({ length: argCount }, (_, i) => `, arg${i}`).join("");
  const beforeAdding = {
    reduce: "if (total === NO_TOTAL) { total = value; continue; }",
    blocks: `if (i >= blockEnd) {
      if (total !== NO_TOTAL) output[count++] = total;
      total = fn${steps.length}(${args.slice(1)});
      blockEnd = i - i % state.blockSize + state.blockSize;
    }`,
  }[end as string] ?? "";
  const calls = steps.map(({ kind, passes }, step) => {
    const adds = addsUp(chain) && step === steps.length - 1;
    return `${adds ? beforeAdding : ""}
      result = fn${step}(${adds ? "total, " : ""}value${args}${PASSED[passes]});
      if (typeof result === "object" && result !== null && isPending(result)) {
        state.stalled = { step: ${step}, value, result };
        break;
      }
      ${adds ? "total = result; continue;" : AFTER_CALL[kind]}`;
  });
  const skipHole = `if (value === undefined && !(i - start in items)) {
    ${isOneToOne(chain) ? "count++;" : ""} continue;
  }`;
  return `return (i, to, state, { functions, args, array }) => {
    const ${[...steps, 0].map((_, i) => `fn${i} = functions[${i}]`)};
    const [${args.slice(1)}] = args, { items, start, output } = state;
    let { count, total, blockEnd } = state;
    try {
      for (; i < to; i++) {
        let value = ${chain.hasItems ? "items[i - start]" : "i"}, result;
        ${chain.skipsHoles ? skipHole : ""}
        ${calls.join("\n")}
        output[count++] = value;
        ${end === "first" ? "return i + 1;" : ""}
      }
      return i;
    } finally {
      state.count = count, state.total = total, state.blockEnd = blockEnd;
    }
  }`;
}

/** By the text of the first function. One loop for all would see many callees, and inline none. */
const loops = new WeakMap<object, Map<string, InnerLoop>>();
let made = 0;

function compiledFor(
  owner: object,
  chain: Chain,
  argCount: number,
  prime?: (loop: InnerLoop) => void,
): InnerLoop {
  if (!loops.has(owner)) loops.set(owner, new Map());
  const known = loops.get(owner)!;
  let key = `${chain.end} ${chain.hasItems} ${chain.skipsHoles} ${argCount}`;
  for (const { kind, passes } of chain.steps) key += kind + passes;
  if (!known.has(key)) {
    // The number keeps the engine from taking it for a source that it has compiled before.
    const source = `${sourceOf(chain, argCount)} // ${made++}`;
    known.set(key, new Function("isPending", "NO_TOTAL", source)(isPending, NO_TOTAL));
    prime?.(known.get(key)!);
  }
  return known.get(key)!;
}

export function newState(output: Output, total: unknown, blockSize = 1): LoopState {
  return {
    items: undefined,
    start: 0,
    output,
    count: 0,
    total,
    blockEnd: 0,
    blockSize,
    stalled: undefined,
  };
}

/** For ranges of many quick items. */
export function inliningLoop(chain: Chain, { functions, args }: Work): InnerLoop {
  return compiledFor(textOf(functions[0]), chain, args.length);
}

/**
 * A loop that has seen several callees, and so inlines none. V8's middle tier would inline a slow function
 * in the place of its optimised code, and run it five times slower until the loop itself grew hot.
 */
export function callingLoop(chain: Chain, { args }: Work): InnerLoop {
  return compiledFor(loops, chain, args.length, (loop) => {
    const items = new Array<number>(32).fill(0);
    const callees: AnyFunction[] = [() => 1, () => 2, () => 3, () => 0, () => ""];
    for (const callee of callees) {
      const functions = [...chain.steps, 0].map(() => callee);
      loop(0, items.length, { ...newState([], 0), items }, { functions, args });
    }
  });
}
