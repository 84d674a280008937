/**
 * Doubles under a lock, with a clock that all threads agree on: the state of whatever limits a rate.
 *
 * `performance.now()` is monotonic, but starts anew in each thread. Adding `timeOrigin` lines the
 * threads up unless the wall clock was set between their starts, so the latest reading is kept too,
 * and a thread that finds itself behind it moves its own clock forward for good.
 */
import { sharedBuffer } from "../../core/memory.ts";
import { thisThread } from "../../core/thread.ts";
import { Permits } from "../../core/waiting/permits.ts";

export interface TimedMemory {
  readonly lock: Int32Array;
  readonly cells: Float64Array;
  readonly latest: Float64Array;
  readonly timeOrigin: number;
  readonly startMs: number;
}

export class TimedState {
  readonly cells: Float64Array;
  readonly #lock: Permits;
  readonly #latest: Float64Array;
  readonly #originMs: number;

  static allocate(cells: number): TimedMemory {
    const buffer = sharedBuffer(8 * (1 + cells));
    return {
      lock: Permits.allocate(1),
      latest: new Float64Array(buffer, 0, 1),
      cells: new Float64Array(buffer, 8),
      timeOrigin: performance.timeOrigin,
      startMs: performance.now() + thisThread.clockOffsetMs,
    };
  }

  constructor(memory: TimedMemory) {
    this.cells = memory.cells;
    this.#lock = new Permits(memory.lock);
    this.#latest = memory.latest;
    this.#originMs = performance.timeOrigin - memory.timeOrigin - memory.startMs;
  }

  /** Takes the lock, and returns the milliseconds since the state was made. */
  enter(): number {
    this.#lock.lock();
    const now = performance.now() + thisThread.clockOffsetMs + this.#originMs;
    const latest = this.#latest[0];
    if (now >= latest) this.#latest[0] = now;
    else thisThread.clockOffsetMs += latest - now;
    return this.#latest[0];
  }

  leave(): void {
    this.#lock.unlock();
  }

  /** Calls `use` with the time, under the lock. */
  with<T>(use: (now: number) => T): T {
    const now = this.enter();
    try {
      return use(now);
    } finally {
      this.leave();
    }
  }
}
