/**
 * The deliveries that the workers and pipelines of one queue object are handling. An item whose lease has run out
 * may have killed its consumer, so it is handled alone, and a second crash harms no other.
 */
import type { Delivery } from "./leases.ts";

export class Isolation {
  /** Each wakes takes that may have been held back. */
  readonly onIdle: Set<() => void> = new Set();
  /** How many items its users may handle at once. */
  concurrency = 0;
  readonly #handled = new Set<Delivery<unknown>>();
  #hasSuspect = false;

  get state(): "idle" | "busy" | "has suspect" {
    return this.#hasSuspect ? "has suspect" : this.#handled.size > 0 ? "busy" : "idle";
  }

  add(delivery: Delivery<unknown>, isSuspect: boolean): void {
    this.#handled.add(delivery);
    this.#hasSuspect ||= isSuspect;
  }

  remove(delivery: Delivery<unknown>): void {
    if (!this.#handled.delete(delivery) || this.#handled.size > 0) return;
    this.#hasSuspect = false;
    for (const wake of this.onIdle) wake();
    this.onIdle.clear();
  }
}
