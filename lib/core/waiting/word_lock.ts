/**
 * A lock in one word: a futex lock, as in Drepper's "Futexes Are Tricky".
 *
 * Layout: 0 when free. Otherwise the holder's thread id, above a bit that says that someone may be asleep.
 * A waiter spins briefly, sets that bit, and sleeps. An unlock that clears the bit wakes the sleepers.
 *
 * Skein's other lock, `Permits`, is fair and can be awaited, which queues and limiters need. This one is
 * for where there are millions of locks, or where waiters only block. It takes 4 bytes and no object,
 * where `Permits` takes 24 bytes and four objects in every thread: more than a map's whole 64-byte entry.
 */
import { thisThread } from "../thread.ts";
import { spinWithBackoff } from "./spin.ts";

const SLEEPERS = 1;

export function tryLock(words: Int32Array, index: number): boolean {
  return Atomics.compareExchange(words, index, 0, thisThread.id << 1) === 0;
}

export function isHeldHere(words: Int32Array, index: number): boolean {
  return (Atomics.load(words, index) & ~SLEEPERS) === (thisThread.id << 1);
}

/** Waits a while for a lock that was held, and returns whether it got it. */
export function waitForLock(words: Int32Array, index: number, sleepMs: number): boolean {
  if (spinWithBackoff(() => words[index] === 0 && tryLock(words, index))) return true;
  const seen = Atomics.compareExchange(words, index, 0, thisThread.id << 1);
  if (seen === 0) return true;
  // If the word changes before the flag is set, or before the sleep, the wait returns at once.
  Atomics.compareExchange(words, index, seen, seen | SLEEPERS);
  if ((Atomics.load(words, index) & SLEEPERS) !== 0) {
    Atomics.wait(words, index, seen | SLEEPERS, sleepMs);
  }
  return false;
}

/** For a lock that is held only for a few steps of Skein's own. */
export function lock(words: Int32Array, index: number): void {
  if (tryLock(words, index)) return;
  while (!waitForLock(words, index, Infinity));
}

export function unlock(words: Int32Array, index: number): void {
  // All are woken, since one that is cancelled or whose key has gone would not pass the wake-up on.
  if (Atomics.exchange(words, index, 0) & SLEEPERS) Atomics.notify(words, index);
}
