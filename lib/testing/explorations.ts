/** What the explorations of Skein's primitives share. */
import assert from "node:assert/strict";
import type { INSIDES } from "../explore/explore_thread.ts";
import { INTERNAL } from "../explore/explorer.ts";
import { explore, type ExploreOptions } from "../explore/mod.ts";
import { IS_QUICK_RUN, test } from "./harness.ts";

/** Bare `deno test` is the quick run, and there a search ends after so many schedules, the shallowest ones. */
const QUICK_SCHEDULES = 60;

/** A test that passes if no schedule fails, and the search was complete. */
export function exploration<Shared>(name: string, options: ExploreOptions<Shared>): void {
  test(`explored: ${name}`, async () => {
    const limit = IS_QUICK_RUN ? { maxSchedules: QUICK_SCHEDULES } : {};
    const { schedules, complete } = await explore({ ...options, ...limit });
    assert.ok(
      (complete || (IS_QUICK_RUN && schedules >= QUICK_SCHEDULES)) && schedules > 1,
      `${schedules} schedules`,
    );
  });
}

/** What an explored thread has beside the library, under `Symbol.for("skein.transport")`. */
export type Insides = typeof INSIDES;

/**
 * Options that make a step of every plain access to shared memory, Skein's own too. The threads then use the
 * plain loads of x86-64, which is the code that users run there.
 */
export const EVERY_ACCESS: object = { [INTERNAL]: { watching: "everything" } };

/** A call that a thread made, by the readings of a shared counter before and after it. */
export interface RecordedCall<Model> {
  began: number;
  ended: number;
  result: unknown;
  /** Makes the call on a plain model. */
  apply(model: Model): unknown;
}

/** Whether some order of the calls that keeps to their times gives their results: Wing and Gong's search. */
export function isLinearizable<Model>(calls: RecordedCall<Model>[], model: Model): boolean {
  const firstEnd = Math.min(...calls.map(({ ended }) => ended));
  return calls.length === 0 || calls.some((call, i) => {
    if (call.began > firstEnd) return false;
    const next = structuredClone(model);
    return JSON.stringify(call.apply(next)) === JSON.stringify(call.result) &&
      isLinearizable(calls.toSpliced(i, 1), next);
  });
}

/** The name of a method, and its arguments. */
export type Step = [string, ...unknown[]];

interface Scripted {
  object: object;
  scripts: Step[][];
  clock: Int32Array;
}

/** A function for `explore` that makes its script's calls. An error's name stands for its result. */
async function follow({ object, scripts, clock }: Scripted, thread: number): Promise<unknown[]> {
  const calls = [];
  for (const [name, ...args] of scripts[thread]) {
    // Plain, since only one explored thread runs at a time, and these should be no points of choice.
    const began = clock[0]++;
    let result;
    try {
      const member = Reflect.get(object, name);
      result = typeof member === "function" ? await member.apply(object, args) : member;
    } catch (error) {
      result = (error as Error).name;
    }
    calls.push({ began, ended: clock[0]++, result: result === object ? undefined : result });
  }
  return calls;
}

/** Explores threads that each make a script of calls, and `last` after them all, against a plain model. */
export function modelExploration<Model>(name: string, options: {
  make(): object;
  model: Model;
  apply(model: Model, step: Step): unknown;
  scripts: Step[][];
  last: Step;
  preemptions?: number;
  more?: object;
}): void {
  const { scripts, last, apply, preemptions } = options;
  exploration<Scripted>(name, {
    setup: () => ({
      object: options.make(),
      scripts,
      clock: new Int32Array(new SharedArrayBuffer(4)),
    }),
    threads: scripts.map(() => follow),
    races: false,
    ...options.more,
    preemptions,
    check({ object }, results: RecordedCall<Model>[][]): void {
      const final = {
        began: 1e9,
        ended: 1e9,
        result: typeof Reflect.get(object, last[0]) === "function"
          ? Reflect.get(object, last[0]).call(object, ...last.slice(1))
          : Reflect.get(object, last[0]),
      };
      const calls = [...results, [final]].flatMap((own, thread) =>
        own.map((call, i) => ({
          ...call,
          apply: (model: Model) => apply(model, scripts[thread]?.[i] ?? last),
        }))
      );
      assert.ok(isLinearizable(calls, options.model), JSON.stringify([...results, final]));
    },
  });
}
