/**
 * The storage of a queue of capacity 0: one slot, in which a push offers its item until a pop takes it.
 *
 * Layout, under one lock: the state of the slot, the ticket of the latest offer, the length of its bytes,
 * whether the queue is closed, and how many pops are waiting.
 *
 *     EMPTY --offer--> OFFERED --pop or withdraw--> EMPTY
 *                        | ^
 *                suspend v | resume
 *                     SUSPENDED --a pop looks--> MISSED (which resumes or is withdrawn likewise)
 *
 * Invariant: an offer leaves the slot once, by a pop or by its owner's withdrawal. So an owner that finds its
 * offer gone knows that a pop has it, and a push that fails has delivered nothing. No pop takes an offer after
 * the close. A select suspends its offer while it tries its other cases, so that only one of them happens.
 */
import { reservedWords, sharedWords } from "../../../core/memory.ts";
import { Permits } from "../../../core/waiting/permits.ts";
import { checkIn, checkOut } from "../../../send/codec/attachments.ts";
import type { Stored } from "../../../send/codec/codec.ts";
import type { Ring } from "./ring.ts";

const STATE = 0;
const TICKET = 1;
const LENGTH = 2;
const CLOSED = 3;
const RECEIVERS = 4;

type SlotState = typeof EMPTY | typeof OFFERED | typeof SUSPENDED | typeof MISSED;
const EMPTY = 0;
const OFFERED = 1;
const SUSPENDED = 2;
const MISSED = 3;

export const NO_OFFER = 0;

export interface HandOverState {
  readonly slot: Int32Array;
  readonly lock: Int32Array;
  readonly data: Int32Array;
}

export class HandOver implements Ring {
  readonly length = 0;
  readonly roomIsComing = false;
  readonly #slot: Int32Array;
  readonly #lock: Permits;
  readonly #bytes: Uint8Array;
  /** Only a clone can have attachments. */
  readonly #holdsClones: boolean;

  static allocate(maxBytes: number): HandOverState {
    const slot = sharedWords(RECEIVERS + 1);
    return {
      slot,
      lock: Permits.allocate(1),
      data: reservedWords(Math.ceil(maxBytes / 4), () => slot[LENGTH]),
    };
  }

  constructor({ slot, lock, data }: HandOverState, holdsClones: boolean) {
    this.#holdsClones = holdsClones;
    this.#slot = slot;
    this.#lock = new Permits(lock);
    this.#bytes = new Uint8Array(data.buffer);
  }

  get closed(): boolean {
    return Atomics.load(this.#slot, CLOSED) === 1;
  }

  get receivers(): number {
    return Atomics.load(this.#slot, RECEIVERS);
  }

  addReceivers(count: number): void {
    Atomics.add(this.#slot, RECEIVERS, count);
  }

  close(): void {
    this.#locked(() => Atomics.store(this.#slot, CLOSED, 1));
  }

  /** Returns the offer's ticket, or `NO_OFFER` if the slot is in use or the queue is closed. */
  offer(item: Uint8Array): number {
    return this.#locked((slot) => {
      if (slot[STATE] !== EMPTY || slot[CLOSED] === 1) return NO_OFFER;
      if (this.#holdsClones) checkIn(item);
      this.#bytes.set(item);
      slot[LENGTH] = item.length;
      slot[STATE] = OFFERED;
      return slot[TICKET] = (slot[TICKET] + 1) | 0 || 1;
    });
  }

  isTaken(ticket: number): boolean {
    return this.#locked((slot) => slot[TICKET] !== ticket || slot[STATE] === EMPTY);
  }

  /** Each returns false if a pop has taken the offer. */
  withdraw(ticket: number): boolean {
    return this.#change(ticket, EMPTY) !== EMPTY;
  }

  suspend(ticket: number): boolean {
    return this.#change(ticket, SUSPENDED) !== EMPTY;
  }

  /** Returns whether a pop has looked meanwhile, and must be woken. */
  resume(ticket: number): boolean {
    return this.#change(ticket, OFFERED) === MISSED;
  }

  pop(): Stored | undefined {
    return this.#locked((slot) => {
      if (slot[STATE] === SUSPENDED) slot[STATE] = MISSED;
      if (slot[STATE] !== OFFERED || slot[CLOSED] === 1) return undefined;
      const item = this.#bytes.slice(0, slot[LENGTH]);
      if (this.#holdsClones) checkOut(item);
      slot[STATE] = EMPTY;
      return item;
    });
  }

  popMany(): Stored[] {
    const item = this.pop();
    return item === undefined ? [] : [item];
  }

  /** It holds nothing, so it is always full. */
  push(): boolean {
    return false;
  }

  pushMany(): number {
    return 0;
  }

  couldHold(): boolean {
    return false;
  }

  peekAll(): Stored[] {
    return [];
  }

  /** Returns the state that it found, or `EMPTY` if the offer is gone. */
  #change(ticket: number, state: SlotState): number {
    return this.#locked((slot) => {
      const found = slot[TICKET] === ticket ? slot[STATE] : EMPTY;
      if (found === EMPTY) return found;
      if (state === EMPTY && this.#holdsClones) checkOut(this.#bytes.subarray(0, slot[LENGTH]));
      slot[STATE] = state;
      return found;
    });
  }

  #locked<T>(use: (slot: Int32Array) => T): T {
    this.#lock.lock();
    try {
      return use(this.#slot);
    } finally {
      this.#lock.unlock();
    }
  }
}
