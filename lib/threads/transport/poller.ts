import { sharedWords } from "../../core/memory.ts";
import { PollingSpinner } from "../../core/waiting/spin.ts";
import { Blocked, EventCount } from "../../core/waiting/wait.ts";
import { UNLIMITED } from "../../core/waiting/wait_options.ts";
import { nextTurn, TimeSlice } from "../../support/event_loop.ts";

export interface Polled {
  /** Whether any task is under way. Only then does the poller keep the process alive. */
  isBusy(): boolean;
  hasReports(): boolean;
  /** Handles the reports that are there. */
  collect(): void;
}

const OTHER_THREADS = "results of other threads";
const RESOLVED = Promise.resolve();

/**
 * Polls a parent's threads for reports, in three steps:
 *
 * 1. While tasks are under way, it spins briefly in a promise job, so a quick result costs no trip
 *    through the event loop.
 * 2. That would starve timers and I/O, so it yields to the event loop every few milliseconds.
 * 3. When a spin finds nothing, it sleeps on an event count that every thread wakes.
 */
export class Poller {
  /** The event count that the threads wake. */
  readonly wake: Int32Array = sharedWords(1);
  readonly #event = new EventCount(this.wake, 0);
  readonly #polled: Polled;
  readonly #spinner = new PollingSpinner();
  readonly #slice = new TimeSlice();
  #isScheduled = false;
  #isAsleep = false;

  constructor(polled: Polled) {
    this.#polled = polled;
  }

  /** Polls soon: after the promise jobs that are ready, which may submit further tasks. */
  schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    RESOLVED.then(this.#poll);
  }

  /** Blocks until `isDone` returns true, which it checks at each report, and returns whether it did in time. */
  blockUntil(isDone: () => boolean, timeoutMs: number): boolean {
    return this.#event.waitUncancellable(() => isDone() || Blocked.untilWoken, timeoutMs) === true;
  }

  readonly #hasReports = (): boolean => this.#polled.hasReports();

  readonly #poll = (): void => {
    const polled = this.#polled;
    const hasReports = polled.hasReports() ||
      (polled.isBusy() && this.#spinner.spin(this.#hasReports));
    // With no reports it sleeps, which gives the event loop its turn too.
    if (hasReports && this.#slice.isOver()) return nextTurn(this.#pollAfterTurn);
    polled.collect();
    this.#isScheduled = false;
    if (!polled.isBusy()) {
      if (this.#isAsleep) this.#event.wake();
    } else if (hasReports) this.schedule();
    else this.#sleep();
  };

  readonly #pollAfterTurn = (): void => {
    this.#slice.restart();
    this.#poll();
  };

  #sleep(): void {
    if (this.#isAsleep) return;
    this.#isAsleep = true;
    let hasSlept = false;
    const attempt = (): true | Blocked => {
      if (hasSlept) this.#slice.restart();
      return this.#polled.hasReports() || !this.#polled.isBusy() || Blocked.untilWoken;
    };
    this.#event.wait(attempt, UNLIMITED, OTHER_THREADS).then(() => {
      this.#isAsleep = false;
      this.schedule();
    });
    // Any attempt from here on comes from the event loop.
    hasSlept = true;
  }
}
