/** The inner loops, which run alike on a loop's owner and on its helpers. */
import { textOf } from "../../send/functions/source.ts";
import { hasTransfer } from "../../send/values/transfer.ts";
import type { AnyFunction } from "../../support/check.ts";

type InnerKind = "for" | "map" | "filter" | "fold";

export interface LoopShape {
  /** A unit of `"blocks"` is a fold over `blockSize` items. For the other kinds, a unit is one item. */
  readonly kind: InnerKind | "blocks";
  readonly blockSize: number;
  readonly units: number;
}

export type Output = { [index: number]: unknown; length: number };

/** What an inner loop reads and writes. */
export interface LoopState {
  input: ArrayLike<unknown> | undefined;
  /** The indexes in the whole loop of `input[0]` and of `output[0]`. */
  inputStart: number;
  outputStart: number;
  output: Output | undefined;
  total: unknown;
  /** A result that the inner loop has left to its caller. */
  pending: unknown;
}

const CALLS: Record<InnerKind, [call: string, store: string]> = {
  for: ["fn(i", ""],
  map: ["fn(input[i - inputStart]", "output[i - outputStart] = value"],
  filter: ["fn(input[i - inputStart]", "output[i - outputStart] = value ? 1 : 0"],
  fold: ["fn(total, input[i - inputStart]", "total = value"],
};

/** A range of fewer items than this is one of slow items, since ranges are sized by time. */
const INLINE_FROM = 512;
const FOLD_STEPS = 32;

/** Each function's text gets a loop of its own. One loop for all would see many callees, and inline none. */
const loops = new WeakMap<object, Map<string, AnyFunction>>();
let made = 0;

function isPending(value: object): boolean {
  return typeof (value as PromiseLike<unknown>).then === "function" || hasTransfer(value);
}

/** The loop returns the index at which it stopped: `to`, or that of a result which is pending. */
function innerLoop(owner: object, kind: InnerKind, argCount: number): AnyFunction {
  if (!loops.has(owner)) loops.set(owner, new Map());
  const known = loops.get(owner)!;
  const key = `${kind} ${argCount}`;
  if (known.has(key)) return known.get(key)!;
  const rest = Array.from({ length: argCount }, (_, i) => `, arg${i}`).join("");
  const [call, store] = CALLS[kind];
  // The number keeps the engine from taking it for a source that it has compiled before.
  const body = `return (i, to, fn, state${rest}) => { // ${made++}
    const { input, inputStart, output, outputStart } = state;
    let { total } = state;
    for (; i < to; i++) {
      const value = ${call}${rest});
      if (typeof value === "object" && value !== null && isPending(value)) { state.pending = value; break; }
      ${store};
    }
    state.total = total;
    return i;
  }`;
  known.set(key, new Function("isPending", body)(isPending));
  return known.get(key)!;
}

const primed = new WeakSet<AnyFunction>();

/**
 * A loop that has seen several callees, and so inlines none. V8's middle tier would inline a slow function
 * in the place of its optimised code, and run it five times slower until the loop itself grew hot.
 */
function loopWithoutInlining(kind: InnerKind, argCount: number): AnyFunction {
  const loop = innerLoop(primed, kind, argCount);
  if (primed.has(loop)) return loop;
  primed.add(loop);
  const items = new Array<number>(32).fill(0);
  for (const callee of [() => 0, () => 1, () => 2]) loop(0, 32, callee, newState(items, items));
  return loop;
}

export function newState(input: LoopState["input"], output: LoopState["output"]): LoopState {
  return { input, inputStart: 0, outputStart: 0, output, total: undefined, pending: undefined };
}

export class RangeRunner {
  readonly #kind: InnerKind;
  readonly #quickLoop: AnyFunction;
  readonly #slowLoop: AnyFunction;

  /** `functions` has the body. For `parallelFold`, `create` and `merge` follow it. */
  constructor(
    readonly shape: LoopShape,
    readonly functions: AnyFunction[],
    readonly args: unknown[],
  ) {
    this.#kind = shape.kind === "blocks" ? "fold" : shape.kind;
    this.#quickLoop = innerLoop(textOf(functions[0]), this.#kind, args.length);
    this.#slowLoop = loopWithoutInlining(this.#kind, args.length);
  }

  /** Runs a range of units. It returns a promise only if the body did. */
  run(from: number, to: number, state: LoopState): Promise<void> | undefined {
    return this.shape.kind === "blocks"
      ? this.#runBlocks(from, to, state)
      : this.#runItems(from, to, state);
  }

  /** Folds a long range into a new total, in steps between which `isStopped` may end it. */
  async runFold(
    from: number,
    to: number,
    state: LoopState,
    isStopped: () => boolean,
  ): Promise<void> {
    state.total = await this.functions[1](...this.args);
    const step = Math.ceil((to - from) / FOLD_STEPS);
    for (let start = from; start < to && !isStopped(); start += step) {
      await this.#runItems(start, Math.min(start + step, to), state);
    }
  }

  #runItems(from: number, to: number, state: LoopState): Promise<void> | undefined {
    const loop = to - from < INLINE_FROM ? this.#slowLoop : this.#quickLoop;
    const stopped: number = loop(from, to, this.functions[0], state, ...this.args);
    return stopped < to ? this.#finishItems(stopped, to, state) : undefined;
  }

  async #finishItems(index: number, to: number, state: LoopState): Promise<void> {
    while (index < to) {
      const result = await state.pending;
      const value = hasTransfer(result) ? result.value : result;
      if (this.#kind === "fold") state.total = value;
      else if (this.#kind !== "for") {
        state.output![index - state.outputStart] = this.#kind === "map" ? value : Number(!!value);
      }
      index = this.#slowLoop(index + 1, to, this.functions[0], state, ...this.args);
    }
  }

  #runBlocks(from: number, to: number, state: LoopState): Promise<void> | undefined {
    const { blockSize } = this.shape;
    const create = this.functions.at(1);
    for (let block = from; block < to; block++) {
      const start = block * blockSize;
      state.total = create ? create(...this.args) : state.input![start - state.inputStart];
      const end = Math.min(start + blockSize, state.inputStart + state.input!.length);
      const pending = this.#runItems(create === undefined ? start + 1 : start, end, state);
      if (pending !== undefined) return this.#finishBlocks(pending, block, to, state);
      state.output![block - state.outputStart] = state.total;
    }
  }

  async #finishBlocks(
    pending: Promise<void>,
    block: number,
    to: number,
    state: LoopState,
  ): Promise<void> {
    await pending;
    state.output![block - state.outputStart] = state.total;
    await this.#runBlocks(block + 1, to, state);
  }
}

/** Sizes the ranges of a loop so that each takes about `targetMs`, by the time that the last one took. */
export class RangeSizer {
  size = 1;
  readonly #maxSize: number;

  /** However cheap the units so far, there are at least `minRanges`, since slow ones may lie together. */
  constructor(units: number, minRanges: number, readonly targetMs: number) {
    // Reading the clock after each of a hundred cheap items would be most of their time.
    this.#maxSize = Math.max(Math.ceil(units / minRanges), units >= 64 ? 2 : 1);
  }

  note(tookMs: number): void {
    const scale = Math.min(4, this.targetMs / tookMs);
    this.size = Math.max(1, Math.min(Math.floor(this.size * scale), this.#maxSize));
  }
}
