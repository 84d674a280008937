/**
 * Tells a loop that waits for another thread from one that merely repeats a step.
 *
 * When a thread has made one step often, with nothing changed meanwhile, its loop is put to the test, once: it
 * runs on alone. If it ever leaves, it is bounded, and from then on each of its steps is a point of choice. If it
 * does not, it is endless, and from then on it sleeps there until something changes, which hides no outcome.
 */
import { captureSite } from "../../support/stack.ts";
import { LONG_LOOP } from "../gaps.ts";
import {
  CHANGES,
  GAPS,
  HAS_LEARNED,
  MAX_LOOPS,
  type ScheduleMemory,
  SIGNS_OF_LIFE,
} from "../scheduler.ts";

const REPEATS = 8;
const TRIAL_STEPS = 2 ** 21;

type LoopKind = typeof BOUNDED | typeof LONG | typeof ENDLESS;
const BOUNDED = 1;
/** Bounded, but too long to make a choice at each step. */
const LONG = 2;
const ENDLESS = 3;

/** What a step is: a point of choice, one that is not, or one before which the thread must sleep. */
export type Verdict = "step" | "no step" | "sleep";

function hashOfStack(): number {
  const stack = `${captureSite().stack}`;
  let hash = 0;
  for (let i = 0; i < stack.length; i++) hash = Math.imul(hash, 31) + stack.charCodeAt(i) | 0;
  return hash || 1;
}

export class SpinRule {
  readonly #memory: ScheduleMemory;
  readonly #repeats = new Map<number, number>();
  #changesSeen = 0;
  /** The loop that the thread is in. One that is on trial has no kind. */
  #loop: { index: number; kind: LoopKind | undefined; steps: number } | undefined;

  constructor(memory: ScheduleMemory) {
    this.#memory = memory;
  }

  /** Whether the thread is in a loop that is known to end, and so need not be made to yield. */
  get isInBoundedLoop(): boolean {
    return this.#loop !== undefined;
  }

  /** `key` stands for the operation and its place. */
  judge(key: number): Verdict {
    const { counters, loops } = this.#memory;
    if (counters[CHANGES] !== this.#changesSeen || (this.#loop && !this.#repeats.has(key))) {
      this.leave();
    }
    const repeats = (this.#repeats.get(key) ?? 0) + 1;
    this.#repeats.set(key, repeats);
    if (this.#loop === undefined && repeats <= REPEATS) return "step";
    const loop = this.#loop ??= this.#lookUp();
    if (loop.kind === undefined && ++loop.steps > TRIAL_STEPS) {
      loops[loop.index + 1] = loop.kind = ENDLESS;
    }
    if (loop.kind === BOUNDED) return "step";
    if (loop.kind === LONG) counters[GAPS] |= LONG_LOOP;
    counters[SIGNS_OF_LIFE]++;
    if (loop.kind !== ENDLESS) return "no step";
    this.leave();
    return "sleep";
  }

  /** The thread has done something else. */
  leave(): void {
    const { counters, loops, maxSteps } = this.#memory;
    const loop = this.#loop;
    if (loop && loop.kind === undefined) {
      loops[loop.index + 1] = loop.steps < maxSteps / 4 ? BOUNDED : LONG;
    }
    this.#loop = undefined;
    this.#changesSeen = counters[CHANGES];
    if (this.#repeats.size > 0) this.#repeats.clear();
  }

  #lookUp(): { index: number; kind: LoopKind | undefined; steps: number } {
    const { loops, counters } = this.#memory;
    const hash = hashOfStack();
    let index = 0;
    while (index < 2 * MAX_LOOPS && loops[index] !== hash && loops[index] !== 0) index += 2;
    if (index === 2 * MAX_LOOPS) return { index, kind: BOUNDED, steps: 0 };
    loops[index] = hash;
    if (loops[index + 1] === 0) counters[HAS_LEARNED] = 1;
    return { index, kind: loops[index + 1] as LoopKind || undefined, steps: 0 };
  }
}
