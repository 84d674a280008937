/** Work that never has to wait must still let timers and I/O run, or no signal could ever abort it. */

const SLICE_MS = 2;

/** Calls back once timers and I/O have had a turn. A timer would cost a millisecond. */
export function nextTurn(callback: () => void): void {
  setImmediate(callback);
}

/** Says when a run of work has held the event loop for long enough. */
export class TimeSlice {
  readonly #stepsPerClockRead: number;
  #steps = 0;
  #began = performance.now();

  /** Reading the clock costs as much as a short step, so `isOver` may read it only now and then. */
  constructor(stepsPerClockRead = 1) {
    this.#stepsPerClockRead = stepsPerClockRead;
  }

  isOver(): boolean {
    if (++this.#steps < this.#stepsPerClockRead) return false;
    this.#steps = 0;
    return performance.now() - this.#began > SLICE_MS;
  }

  /** Call this when the event loop has just had a turn. */
  restart(): void {
    this.#began = performance.now();
  }

  async yieldToEventLoop(): Promise<void> {
    await new Promise<void>(nextTurn);
    this.restart();
  }
}
