// For the exports that the threads' functions may name.
import "../../mod.ts";
import { turnForInspector } from "../platform/inspector.ts";
import {
  checkBound,
  checkChoice,
  checkFunction,
  checkInteger,
  checkOptions,
  throwTypeError,
} from "../support/check.ts";
import { Explorer } from "./explorer.ts";
import type { Exploration, ExploreOptions } from "./options.ts";

const OPTIONS = [
  "setup",
  "threads",
  "check",
  "preemptions",
  "replay",
  "maxSchedules",
  "maxSteps",
  "races",
  "steps",
  "signal",
];
const MAX_THREADS = 16;

/**
 * Runs functions on real threads in every order that they could take, up to a bound on preemptions. Each call
 * of `Atomics`, Skein's or your own, is a point where another thread may go first. Waits, timers, the clock and
 * `Math.random` are virtual. Plain reads and writes of shared arrays are checked for data races.
 *
 * @throws {ExploreError} For the first schedule in which a check fails, a thread throws, two accesses race, or
 * the threads cannot finish.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { sharedArray } from "../../mod.ts";
 *
 * const racy = (count: Int32Array) => Atomics.store(count, 0, Atomics.load(count, 0) + 1);
 * const search = explore({
 *   setup: () => sharedArray(Int32Array, 1),
 *   threads: [racy, racy],
 *   check: (count) => assert.equal(count[0], 2),
 * });
 * await assert.rejects(search, { kind: "check" });
 * ```
 */
export async function explore<Shared>(options: ExploreOptions<Shared>): Promise<Exploration> {
  checkOptions(options, OPTIONS);
  const { threads, check, replay } = options;
  checkFunction("setup", options.setup);
  if (check !== undefined) checkFunction("check", check);
  if (!Array.isArray(threads)) throwTypeError("threads", "an array of functions", threads);
  checkInteger("the number of threads", threads.length, 1, MAX_THREADS);
  const bound = checkBound("preemptions", options.preemptions ?? 2, 0);
  const maxSchedules = checkBound("maxSchedules", options.maxSchedules ?? 1e6, 1);
  const maxSteps = checkInteger("maxSteps", options.maxSteps ?? 20_000, 1, 10_000_000);
  checkChoice("steps", options.steps ?? "calls", ["calls", "all"]);
  if (typeof (options.races ?? true) !== "boolean") {
    throwTypeError("races", "true or false", options.races);
  }
  for (const each of threads) checkFunction("fn", each);
  const turn = turnForInspector();
  if (turn !== undefined) await turn;
  using explorer = new Explorer(options, maxSteps, explore);
  return await (replay === undefined
    ? explorer.search(bound, maxSchedules)
    : explorer.replay(replay));
}
