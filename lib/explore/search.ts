/**
 * A depth-first search of the tree of scheduling choices, within a bound on preemptions.
 *
 * A schedule is a path through that tree. For each choice on it, the scheduler records a bit set of the
 * options, the one that it took, and which would have preempted a thread. After each run:
 *
 * 1. Mark the choices that the run took as tried.
 * 2. Backtrack to the deepest choice that has an untried option within the bound.
 * 3. Fix the path up to there. The scheduler takes its default for every later choice.
 *
 * Invariant: every schedule to the left of the current path, within the bound, has been run once.
 */
import { CHOICES, type ScheduleMemory } from "./scheduler.ts";

const hasBit = (bits: number, index: number): boolean => (bits >> index & 1) === 1;
const lowestBit = (bits: number): number => 31 - Math.clz32(bits & -bits);

export class Search {
  readonly #bound: number;
  /** For each choice on the path: as bits, what there was to choose, and what has been tried. */
  readonly #options: number[] = [];
  readonly #tried: number[] = [];

  constructor(bound: number) {
    this.#bound = bound;
  }

  /** Whether the last schedule met the same choices on its way as the one before it did. */
  wasRepeatable({ counters, options }: ScheduleMemory): boolean {
    return counters[CHOICES] >= this.#options.length &&
      this.#options.every((each, i) => each === options[i]);
  }

  /** Changes the last schedule into the start of the next, and returns its length, or 0 if there is none. */
  next({ counters, chosen, options, preempting }: ScheduleMemory): number {
    let spent = 0;
    for (let i = 0; i < counters[CHOICES]; i++) {
      this.#options[i] = options[i];
      this.#tried[i] |= 1 << chosen[i];
      if (hasBit(preempting[i], chosen[i])) spent++;
    }
    for (let i = counters[CHOICES] - 1; i >= 0; i--) {
      // Backtrack: undo choice `i`, so that `spent` counts only the preemptions before it.
      if (hasBit(preempting[i], chosen[i])) spent--;
      let untried = options[i] & ~this.#tried[i];
      // At the bound, only a choice that preempts no thread is allowed.
      if (spent >= this.#bound) untried &= ~preempting[i];
      if (untried === 0) continue;
      chosen[i] = lowestBit(untried);
      this.#options.length = i + 1;
      this.#tried.length = i + 1;
      return i + 1;
    }
    return 0;
  }
}

/** A letter for each choice, `a` for thread 0, with a count after one that repeats. */
export function formatSchedule({ counters, chosen }: ScheduleMemory): string {
  const letters = Array.from(
    chosen.subarray(0, counters[CHOICES]),
    (choice) => (10 + choice).toString(36),
  ).join("");
  return letters.replace(/(.)\1+/g, (run, letter) => `${letter}${run.length}`) || "-";
}

export function parseSchedule(text: string): number[] {
  if (typeof text !== "string" || !/^(-|([a-q]\d{0,7})+)$/.test(text)) {
    throw new TypeError(
      `replay must be the schedule of an ExploreError, but is ${JSON.stringify(text)}`,
    );
  }
  return [...text.matchAll(/([a-q])(\d*)/g)].flatMap(([, letter, count]) =>
    Array(Number(count || 1)).fill(parseInt(letter, 36) - 10)
  );
}
