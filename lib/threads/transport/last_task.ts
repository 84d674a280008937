/** What deadlock reports know of this thread's tasks. */
import { thisThread, threadGlobal } from "../../core/thread.ts";

const MAX_FAILURES_KEPT = 16;

/** The locks whose serial numbers lie after `after`, up to `last`. */
export type SerialRange = readonly [after: number, last: number];

class LastTask {
  isRunning = false;
  /** What it threw. A parent that is blocked never hears of it, so reports tell it. */
  failure: unknown = undefined;
  /** The thread's `lockSerial` when it began. */
  beganAt = 0;
  /** What the latest tasks that threw have taken. */
  failed: SerialRange[] = [];

  begin(): void {
    this.isRunning = true;
    this.failure = undefined;
    this.beganAt = thisThread.lockSerial;
  }

  fail(error: unknown): void {
    this.failure = error;
    if (thisThread.lockSerial === this.beganAt) return;
    this.failed = [...this.failed, [this.beganAt, thisThread.lockSerial] as const].slice(
      -MAX_FAILURES_KEPT,
    );
  }
}

export const lastTask: LastTask = threadGlobal("last task", () => new LastTask());
