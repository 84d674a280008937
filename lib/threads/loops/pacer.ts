/** How a loop's calling thread waits, gives other code a turn, and reports its progress. */
import { hooks } from "../../core/hooks.ts";
import { currentTask } from "../../core/task.ts";
import { AsyncCall } from "../../core/waiting/async_call.ts";
import { UNLIMITED } from "../../core/waiting/wait_options.ts";
import { startSystemTimer } from "../../platform/internals.ts";
import { offAbort, onAbort } from "../../support/abort.ts";
import { nextTurn } from "../../support/event_loop.ts";
import type { LoopOptions } from "./call.ts";
import { loopCounts } from "../helpers/counts.ts";

const PROGRESS_MS = 50;

/** How long the loops of this thread together have computed, since timers and I/O last had a turn. */
let busyMs = 0;
let turn: Promise<void> | undefined;

export class Pacer {
  /** The last reading of the clock, which costs as much as a cheap item. */
  clock: number = performance.now();
  #wake: (() => void) | undefined;
  #progressAt = this.clock;
  #done = 0;

  constructor(readonly options: LoopOptions) {}

  readonly wake = (): void => this.#wake?.();

  get busyMs(): number {
    return busyMs;
  }

  /** The time since the last reading. */
  lap(): number {
    const began = this.clock;
    this.clock = performance.now();
    busyMs += this.clock - began;
    return this.clock - began;
  }

  /** For items that ran while this slept. */
  noteBusy(ms: number): void {
    busyMs += ms;
  }

  async giveTurn(): Promise<void> {
    await (turn ??= new Promise<void>(nextTurn).then(() => {
      turn = undefined;
      busyMs = 0;
    }));
    this.clock = performance.now();
  }

  /** Waits for `wake`, for the signal, for the task to be cancelled, or at most for `ms`. */
  async sleep(waitsFor: "helpers" | "the program", ms?: number): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    // Helpers do not keep the process alive, so this record does.
    const call = waitsFor === "helpers"
      ? new AsyncCall("the other threads of a loop", [], UNLIMITED, { resolve, reject })
      : undefined;
    const wake = this.#wake = (): void => call ? call.resolve(undefined) : resolve(undefined);
    const { signal } = this.options;
    const task = currentTask();
    const cancelTimer = ms === undefined || hooks.isSimulated?.()
      ? undefined
      : startSystemTimer(wake, ms);
    if (signal !== undefined) onAbort(signal, wake);
    task?.onCancel(wake);
    loopCounts.computing--;
    if (call !== undefined) {
      loopCounts.waiting++;
      loopCounts.onWaiting?.();
    }
    await promise;
    if (call !== undefined) loopCounts.waiting--;
    loopCounts.computing++;
    task?.offCancel(wake);
    if (signal !== undefined) offAbort(signal, wake);
    cancelTimer?.();
    this.#wake = undefined;
    this.clock = performance.now();
  }

  report(done: number, total: number | undefined, isEnd: boolean): void {
    const { onProgress } = this.options;
    const isDue = done > this.#done && done !== total &&
      this.clock - this.#progressAt >= PROGRESS_MS;
    if (onProgress === undefined || !(isEnd || isDue)) return;
    this.#done = Math.max(this.#done, done);
    this.#progressAt = performance.now();
    onProgress(this.#done, total);
    this.lap();
  }
}
