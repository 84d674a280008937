import { threadCount } from "../thread_count.ts";

/**
 * Every way in which Skein spins before it sleeps.
 *
 * `spinWithBackoff` is the default. The two classes stay because each was measured against it, on
 * two cores, with the loops of `bench/call_bench.ts` and `bench/queue_bench.ts`.
 */

/** The first pause of `spinWithBackoff`, and its longest. Together about one sleep and wake-up. */
const MIN_PAUSES = 8;
const MAX_PAUSES = 256;

/** With one core, the thread that is waited for cannot run while this one spins. */
function isMulticore(): boolean {
  return Math.min(threadCount(), navigator.hardwareConcurrency) > 1;
}

function pause(count: number): void {
  for (let i = 0; i < count; i++) Atomics.pause();
}

/**
 * Calls `isDone` a few times, with pauses that double, and returns whether it ever returned true.
 * The pauses keep a waiter off a cache line that other threads are competing for.
 */
export function spinWithBackoff(isDone: () => boolean): boolean {
  if (!isMulticore()) return false;
  for (let pauses = MIN_PAUSES; pauses <= MAX_PAUSES; pauses *= 2) {
    if (isDone()) return true;
    pause(pauses);
  }
  return false;
}

/** Longer than a wake-up takes. Otherwise two sides that had both slept once would always sleep. */
const MAX_POLL_MS = 0.2;
const POLLS_PER_CLOCK_READ = 32;
/** A bound that does not depend on the clock, which tests may stop. */
const MAX_POLLS = 20_000;
const MAX_SKIPS = 64;

/**
 * Polls a word that one other thread writes, where a pause would only add latency. After a spin that
 * fails it skips the next few, more each time, so long tasks and crowded cores lose little to it.
 *
 * Measured: with `spinWithBackoff` instead, an awaited call to a pool takes 2.8 times as long.
 */
export class PollingSpinner {
  readonly #isMulticore = isMulticore();
  #skipsLeft = 0;
  #skipsAfterFailure = 0;

  /** Returns whether `isDone` returned true before the time ran out. */
  spin(isDone: () => boolean): boolean {
    if (!this.#isMulticore || this.#skipsLeft-- > 0) return false;
    let began = 0;
    for (let polls = 1; polls < MAX_POLLS; polls++) {
      if (isDone()) {
        this.#skipsLeft = this.#skipsAfterFailure = 0;
        return true;
      }
      pause(2);
      if (polls % POLLS_PER_CLOCK_READ > 0) continue;
      began ||= performance.now();
      if (performance.now() - began > MAX_POLL_MS) break;
    }
    this.#skipsLeft = this.#skipsAfterFailure = Math.min(
      2 * this.#skipsAfterFailure + 1,
      MAX_SKIPS,
    );
    return false;
  }
}

const MAX_ROUNDS = 4;
/** A lead of this many items shows that they are streaming. */
const STREAMING_LEAD = 32;
const SKIPS_BETWEEN_PROBES = 32;

/**
 * A producer and a consumer in lock-step pass one cache line back and forth for every item. So a side
 * that has to wait first pauses for a few microseconds, which lets the other get ahead. Where that
 * gains nothing, as between a request and its reply, it is tried only now and then.
 *
 * Measured: without it, moving int32 items one at a time takes 1.26 times as long.
 */
export class StreamingBackoff {
  #skipsLeft = 0;

  /** `lead` returns how many items or free slots the other side has got ahead. */
  constructor(readonly lead: () => number, readonly capacity: number) {}

  pause(): void {
    if (this.#skipsLeft-- > 0 || !isMulticore()) return;
    pause(MAX_PAUSES);
    const lead = this.lead();
    this.#skipsLeft = lead > 1 ? 0 : SKIPS_BETWEEN_PROBES;
    // Longer only while items stream fast, and the other side will not run out of room meanwhile.
    if (lead > STREAMING_LEAD && 2 * MAX_ROUNDS * lead <= this.capacity) {
      pause((MAX_ROUNDS - 1) * MAX_PAUSES);
    }
  }
}
