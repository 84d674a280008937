import { realNow } from "./clock.ts";

/** Allows a burst of something costly, and then one in each `refillMs`. A refusal seldom reads the clock. */
export class Budget {
  #allowance: number;
  #refilledAt = 0;

  constructor(
    readonly burst: number,
    readonly refillMs: number,
    readonly callsPerClockRead: number,
  ) {
    this.#allowance = burst;
  }

  take(): boolean {
    if (--this.#allowance >= 0) return true;
    if (this.#allowance > -this.callsPerClockRead && this.#allowance < -1) return false;
    this.refill();
    if (this.#allowance > 0) return --this.#allowance >= 0;
    this.#allowance = -1;
    return false;
  }

  refill(): void {
    const earned = Math.floor((realNow() - this.#refilledAt) / this.refillMs);
    this.#refilledAt += earned * this.refillMs;
    this.#allowance = Math.min(Math.max(this.#allowance, 0) + earned, this.burst);
  }
}
