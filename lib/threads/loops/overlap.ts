/**
 * How many async items the calling thread keeps pending, and what one costs.
 *
 * Items that it has started cannot go to helpers any more. So it starts with one, and lets more be pending only
 * while it finds itself idle. An item's cost is the CPU time that it takes, since its waiting overlaps anyway.
 */
import { warnOnce } from "../../support/errors.ts";
import { addsUp } from "../chain/chain.ts";
import { describeSite, type LoopCall } from "./call.ts";
import type { Planner } from "./planner.ts";
import { SLICE_MS, START_MS } from "./policy.ts";
import type { Runner } from "../chain/runner.ts";

/** How often it looks whether it is idle. */
export const LOOK_MS = 1;
const GROWTH = 4;

/** The whole process's. That of one thread goes up only every 10 ms. */
function cpuMs(): number {
  const usage = Reflect.get(Deno, "cpuUsage")?.() ?? globalThis.process.cpuUsage();
  return (usage.user + usage.system) / 1000;
}

function threadCpuMs(): number {
  const usage = globalThis.process.threadCpuUsage?.();
  return usage === undefined ? cpuMs() : (usage.user + usage.system) / 1000;
}

export class Overlap {
  /** The time since the first wait. */
  elapsedMs = 0;
  #longSince: { at: number; cpuMs: number } | undefined;
  #lookedAt = performance.now();
  #cpuMs = cpuMs();
  #finished: number;
  #unrecordedMs = 0;
  /** How long it has not been idle. */
  #busyRunMs = 0;

  constructor(readonly runner: Runner, readonly planner: Planner, started: number) {
    this.#finished = started - runner.unfinished;
  }

  get mostlyWaits(): boolean {
    const since = this.#longSince;
    return since !== undefined && threadCpuMs() - since.cpuMs < (performance.now() - since.at) / 4;
  }

  /** `most` is the limit that it may grow to. Once the loop `isShared`, CPU time says nothing of this thread. */
  look(started: number, most: number, isShared: boolean): void {
    const { runner, planner } = this;
    runner.limit = Math.min(runner.limit, most);
    const passedMs = performance.now() - this.#lookedAt;
    if (passedMs < LOOK_MS) return;
    const usedMs = Math.min(passedMs, cpuMs() - this.#cpuMs);
    [this.#lookedAt, this.#cpuMs] = [performance.now(), cpuMs()];
    this.elapsedMs += passedMs;
    if (this.elapsedMs > 2 * START_MS) {
      this.#longSince ??= { at: performance.now(), cpuMs: threadCpuMs() };
    }
    const finished = started - runner.pending - this.#finished;
    this.#finished += finished;
    // CPU time alone would not do, since other threads may use it all.
    const isIdle = finished === 0 ||
      !isShared && (usedMs < passedMs / 2 || (planner.timed > 0 && !planner.copyingPays));
    this.#busyRunMs = isIdle ? 0 : this.#busyRunMs + passedMs;
    if (isIdle) runner.limit = Math.min(most, isShared ? runner.limit + 1 : GROWTH * runner.limit);
    else if (isShared && this.#busyRunMs > SLICE_MS) {
      // Many pending items make each turn of the event loop long, and helpers may be waiting for a server on it.
      this.#busyRunMs = 0;
      runner.limit = Math.max(Math.min(GROWTH, runner.limit), Math.floor(runner.limit * 0.75));
    }
    this.#unrecordedMs += usedMs;
    if (isShared || finished === 0) return;
    planner.record(finished, this.#unrecordedMs);
    this.#unrecordedMs = 0;
  }
}

/** For a short form, which awaits one item at a time on each thread. A fold could not do otherwise. */
export function warnIfMostlyWaiting(call: LoopCall, overlap: Overlap, count: number): void {
  const { isShortForm, options: { concurrency, fallback }, site, chain } = call;
  const isSlow = overlap.mostlyWaits && overlap.elapsedMs > 10 * START_MS &&
    count > overlap.planner.threads;
  if (
    !isSlow || !isShortForm || concurrency !== undefined || fallback === "quiet" || addsUp(chain)
  ) return;
  const { loop, key } = describeSite(site);
  warnOnce(
    `waiting ${key}`,
    `Skein awaited the items of ${loop} one at a time on each thread, and they mostly waited.\n` +
      "Let them overlap: await parallel(items).map(fn).",
  );
}
