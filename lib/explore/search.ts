/**
 * Searches the schedules by their number of preemptions: all with none, then all with one, and so on. So the
 * first failure is one of the simplest.
 *
 * A branch is a path of choices that no run has taken yet. After each run:
 *
 * 1. Walk its choices, from the end of its branch on.
 * 2. At each, keep every other option as a branch: a free one for this level, a costly one for the next.
 * 3. Stop at a choice that has been made before in the same state, since what follows has been seen.
 *
 * Invariant: a choice is first made, in any state, by a schedule with the fewest preemptions that can make it,
 * because levels only rise. So skipping it later loses nothing within the bound.
 */
import { fingerprints, mix } from "./fingerprints.ts";
import { CHOICES, type ScheduleMemory } from "./scheduler.ts";

interface Branch {
  /** The choices of the run that it leaves, of which it shares the first `length`. */
  readonly path: Uint8Array;
  readonly length: number;
  readonly choice: number;
  readonly state: number;
}

/** Beyond this many remembered choices, the search goes on without remembering more. */
const MAX_REMEMBERED = 2 ** 23;

export class Search {
  /** The number of preemptions in the schedules that are being run. */
  level = 0;
  readonly #bound: number;
  readonly #isReduced: boolean;
  readonly #made = new Set<number>();
  #branches: Branch[] = [];
  #nextLevel: Branch[] = [];
  #current: Branch | undefined;

  constructor(bound: number, isReduced: boolean) {
    this.#bound = bound;
    this.#isReduced = isReduced;
  }

  /** Takes note of a run. Returns false if it did not come to the state that its branch began in. */
  learn(memory: ScheduleMemory): boolean {
    const { counters, chosen, options, costly } = memory;
    const states = fingerprints(memory);
    const current = this.#current;
    if (current && states[current.length] !== current.state) return false;
    const path = Uint8Array.from(chosen.subarray(0, counters[CHOICES]));
    for (let length = current ? current.length + 1 : 0; length < path.length; length++) {
      const state = states[length];
      for (let choice = 0; options[length] >> choice !== 0; choice++) {
        const isCostly = (costly[length] >> choice & 1) === 1;
        if (
          !(options[length] >> choice & 1) || choice === path[length] ||
          (isCostly && this.level === this.#bound)
        ) {
          continue;
        }
        if (this.#made.has(mix(state, choice))) continue;
        (isCostly ? this.#nextLevel : this.#branches).push({ path, length, choice, state });
      }
      if (!this.#isNew(state, path[length])) break;
    }
    return true;
  }

  /** Puts the start of the next schedule into `chosen`, and returns its length, or 0 if there is none. */
  next(chosen: Int32Array): number {
    while (this.#branches.length + this.#nextLevel.length > 0) {
      if (this.#branches.length === 0) {
        [this.#branches, this.#nextLevel] = [this.#nextLevel.reverse(), []];
        this.level++;
      }
      const branch = this.#current = this.#branches.pop()!;
      if (!this.#isNew(branch.state, branch.choice)) continue;
      chosen.set(branch.path.subarray(0, branch.length));
      chosen[branch.length] = branch.choice;
      return branch.length + 1;
    }
    return 0;
  }

  #isNew(state: number, choice: number): boolean {
    const key = mix(state, choice);
    if (this.#made.has(key)) return false;
    if (this.#isReduced && this.#made.size < MAX_REMEMBERED) this.#made.add(key);
    return true;
  }
}

/** Raise this when the same program meets other choices than before. Those of 0.2.0 have no version. */
const SCHEDULE_VERSION = "2";

/** The version, and then a letter for each choice, `a` for thread 0, with a count after one that repeats. */
export function formatSchedule(
  { counters, chosen }: ScheduleMemory,
  count: number = counters[CHOICES],
): string {
  const letters = Array.from(
    chosen.subarray(0, count),
    (choice) => (10 + choice).toString(36),
  ).join("");
  return SCHEDULE_VERSION +
    (letters.replace(/(.)\1+/g, (run, letter) => `${letter}${run.length}`) || "-");
}

export function parseSchedule(text: string): number[] {
  if (typeof text !== "string" || !/^\d*(-|([a-z]\d{0,7})+)$/.test(text)) {
    throw new TypeError(
      `replay must be the schedule of an ExploreError, but is ${JSON.stringify(text)}`,
    );
  }
  if (/^\d*/.exec(text)![0] !== SCHEDULE_VERSION) {
    throw new TypeError(
      `replay ${
        JSON.stringify(text)
      } is from an older or a newer version of Skein, which takes other steps; run explore without it to get a new one`,
    );
  }
  return [...text.matchAll(/([a-z])(\d*)/g)].flatMap(([, letter, count]) =>
    Array(Number(count || 1)).fill(parseInt(letter, 36) - 10)
  );
}
