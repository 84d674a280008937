/** The inner loops of `parallelFor` and its kin, which run alike on the calling thread and on others. */

import type { AnyFunction } from "../thread/functions/call_site.ts";
import { compile } from "../thread/functions/source.ts";

export type LoopKind = "for" | "map" | "reduce";

export interface Loop {
  readonly kind: LoopKind;
  readonly source: string;
  readonly args: unknown[];
  readonly input?: ArrayLike<unknown>;
  /** For a map, the results. For a reduction, the result of each block. */
  readonly output?: { [index: number]: unknown };
  /** For a reduction, whose units of work are blocks of this many items. */
  readonly blockSize?: number;
}

export type RunRange = (from: number, to: number) => void;

const BODIES: Record<LoopKind, (rest: string) => string> = {
  for: (rest) => `fn(i${rest});`,
  map: (rest) => `output[i] = fn(input[i]${rest});`,
  reduce: (rest) =>
    `const end = Math.min((i + 1) * blockSize, input.length);
    let total = input[i * blockSize];
    for (let k = i * blockSize + 1; k < end; k++) total = fn(total, input[k]${rest});
    output[i] = total;`,
};

/** A piece of fewer items than this is one of slow items, since pieces are sized by time. */
const INLINE_FROM = 512;

/** Each function gets a loop of its own. One loop for all would see many callees, and inline none. */
const loops = new WeakMap<object, Map<string, AnyFunction>>();
let made = 0;

function loopFor(owner: object, kind: LoopKind, argCount: number): AnyFunction {
  const known = loops.getOrInsertComputed(owner, () => new Map());
  return known.getOrInsertComputed(`${kind} ${argCount}`, () => {
    const rest = Array.from({ length: argCount }, (_, i) => `, arg${i}`).join("");
    // The number keeps the engine from taking it for a source that it has compiled before.
    const body = `for (let i = from; i < to; i++) { ${BODIES[kind](rest)} } // ${made++}`;
    return new Function(`from, to, fn, input, output, blockSize${rest}`, body) as AnyFunction;
  });
}

const primed = new WeakSet<AnyFunction>();

/**
 * A loop that has seen several callees, and so inlines none. V8's middle tier would inline a slow function
 * in the place of its optimised code, and run it five times slower until the loop itself grew hot.
 */
function loopWithoutInlining(kind: LoopKind, argCount: number): AnyFunction {
  const loop = loopFor(primed, kind, argCount);
  if (primed.has(loop)) return loop;
  primed.add(loop);
  const items = new Array<number>(64).fill(0);
  for (const callee of [() => 0, () => 1, () => 2]) loop(0, 32, callee, items, items, 2);
  return loop;
}

export function rangeRunner({ kind, source, args, input, output, blockSize = 1 }: Loop): RunRange {
  const fn = compile(source);
  const quickLoop = loopFor(fn, kind, args.length);
  const slowLoop = loopWithoutInlining(kind, args.length);
  return (from, to) => {
    const loop = (to - from) * blockSize < INLINE_FROM ? slowLoop : quickLoop;
    loop(from, to, fn, input, output, blockSize, ...args);
  };
}

/** Sizes pieces of a loop so that each takes about `targetMs`, by the time that the last one took. */
export class PieceSizer {
  size = 1;
  readonly #maxSize: number;
  readonly #targetMs: number;

  /** However cheap the items so far, there are at least `fewestPieces`, since slow ones may lie together. */
  constructor(units: number, minPieces: number, targetMs: number) {
    this.#maxSize = Math.ceil(units / minPieces);
    this.#targetMs = targetMs;
  }

  note(tookMs: number): void {
    const scale = Math.min(4, this.#targetMs / tookMs);
    this.size = Math.max(1, Math.min(Math.floor(this.size * scale), this.#maxSize));
  }
}
