/**
 * Slots under a lock, for a queue that overwrites. Without one, other threads could see the moment
 * between discarding an item and pushing the next, when a full queue of one item is empty.
 */
import type { Stored } from "../../../send/codec/codec.ts";
import { Permits } from "../../../core/waiting/permits.ts";
import type { OverwritingRing, Ring } from "./ring.ts";

export class LockedRing implements OverwritingRing {
  readonly roomIsComing = false;
  readonly #ring: Ring;
  readonly #lock: Permits;

  constructor(ring: Ring, lock: Int32Array) {
    this.#ring = ring;
    this.#lock = new Permits(lock);
  }

  get length(): number {
    return this.#locked(() => this.#ring.length);
  }

  get closed(): boolean {
    return this.#ring.closed;
  }

  close(): void {
    if (!this.closed) this.#locked(() => this.#ring.close());
  }

  couldHold(items: ArrayLike<Stored>): boolean {
    return this.#ring.couldHold(items);
  }

  push(item: Stored): boolean {
    return this.#locked(() => this.#ring.push(item));
  }

  pushMany(items: ArrayLike<Stored>, from: number, minCount: number): number {
    return this.#locked(() => this.#ring.pushMany(items, from, minCount));
  }

  overwrite(item: Stored): number | undefined {
    return this.#locked(() => {
      if (this.#ring.closed) return undefined;
      if (this.#ring.push(item)) return 0;
      this.#ring.pop();
      this.#ring.push(item);
      return 1;
    });
  }

  pop(): Stored | undefined {
    return this.#locked(() => this.#ring.pop());
  }

  popMany(max: number): Stored[] {
    return this.#locked(() => this.#ring.popMany(max));
  }

  peekAll(): Stored[] {
    return this.#locked(() => this.#ring.peekAll());
  }

  #locked<T>(use: () => T): T {
    this.#lock.lock();
    try {
      return use();
    } finally {
      this.#lock.unlock();
    }
  }
}
