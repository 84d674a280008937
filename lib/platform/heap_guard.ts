/**
 * Notices a heap that has run out, where Deno does not report it.
 *
 * At the limit Deno unwinds the thread's stack and raises the limit. Inside a promise job that is all:
 * the thread lives on, and its task never settles. So the raised limit is the only sign.
 */
const POLL_INTERVAL_MS = 50;

function heapLimit(): number {
  return globalThis.process.getBuiltinModule("node:v8").getHeapStatistics().heap_size_limit;
}

export class HeapGuard {
  readonly #limit = heapLimit();
  readonly #onExhausted: () => void;
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(onExhausted: () => void) {
    this.#onExhausted = onExhausted;
  }

  start(): void {
    this.#timer = setInterval(
      () => heapLimit() > this.#limit && this.#onExhausted(),
      POLL_INTERVAL_MS,
    );
  }

  /** An idle thread uses no CPU. */
  stop(): void {
    clearInterval(this.#timer);
  }
}
