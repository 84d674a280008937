/**
 * The attempts that a queue's calls are made of. Each pushes or pops if it can, and never waits.
 *
 * A call that changes the ring then wakes the other side: after a push the event count for items, and
 * after a pop the one for room.
 */
import { HUB_WAKE } from "../../core/memory.ts";
import type { Subject } from "../../core/subject.ts";
import { type Attempt, Blocked, EventCount } from "../../core/waiting/wait.ts";
import { copyBytes } from "../../send/codec/bytes.ts";
import {
  type Codec,
  type CodecName,
  converterOf,
  type ItemConverter,
  type Stored,
  storeFloat64,
  storeInt32,
} from "../../send/codec/codec.ts";
import { throwTypeError } from "../../support/check.ts";
import { QueueClosedError } from "./errors.ts";
import { DROPS_WORD, ITEMS_WAKE, type QueueState, ROOM_WAKE } from "./options.ts";
import { ByteRing, recordBytes } from "./rings/byte_ring.ts";
import { HandOver } from "./rings/hand_over.ts";
import { LockedRing } from "./rings/locked_ring.ts";
import { type OverwritingRing, type Ring, STALLED_PEER_MS } from "./rings/ring.ts";
import { SlotRing } from "./rings/slot_ring.ts";

/** Blocked by another thread's unfinished push or pop, not by an empty or full queue. */
export const MIDWAY: Blocked = new Blocked(Infinity);

/** In short sleeps, so that `explore` does not take one timeout for a stall of a whole second. */
const STILL_MIDWAY = new Blocked(STALLED_PEER_MS / 20);

/** Decides how many items may be popped, and pops them with `take`. */
export type Gate = (
  max: number,
  take: (maxCount: number) => Stored[] | Blocked,
) => Stored[] | Blocked;

function ringOf({ ring, lock, codec }: QueueState): Ring {
  if ("slot" in ring) return new HandOver(ring, codec === "clone");
  if (!("slots" in ring)) return new ByteRing(ring, codec === "clone");
  return lock ? new LockedRing(new SlotRing(ring), lock) : new SlotRing(ring);
}

export class Channel<T> {
  readonly ring: Ring;
  /** The same, if the capacity is 0. */
  readonly handOver: HandOver | undefined;
  readonly items: EventCount;
  readonly room: EventCount;
  readonly drops: BigInt64Array;
  readonly state: QueueState;
  gate: Gate | undefined = undefined;
  /** Whether the ring holds numbers as they are. */
  readonly #numeric: boolean;
  readonly #int32: boolean;
  readonly #converter: ItemConverter<T>;
  readonly #maxBytes: number;
  /** What decoding threw for items of a batch whose other items were delivered. */
  readonly #unreported: unknown[] = [];

  constructor(state: QueueState, codec: CodecName | Codec<T>, subject: Subject) {
    const hub = new EventCount(state.hub, HUB_WAKE);
    this.state = state;
    this.ring = ringOf(state);
    this.handOver = this.ring instanceof HandOver ? this.ring : undefined;
    this.items = new EventCount(state.words, ITEMS_WAKE, [subject], hub);
    this.room = new EventCount(state.words, ROOM_WAKE, [subject], hub);
    this.drops = new BigInt64Array(state.words.buffer, 4 * DROPS_WORD, 1);
    this.#numeric = "slots" in state.ring && state.codec !== "custom";
    this.#int32 = state.codec === "int32";
    this.#converter = converterOf(codec as CodecName, "Queue") as ItemConverter<T>;
    this.#maxBytes = "slots" in state.ring ? Infinity : state.ring.data.byteLength;
  }

  get isLossy(): boolean {
    return this.state.whenFull === "drop" || this.state.whenFull === "overwrite";
  }

  /** Runs the codec, and all else that can throw, before the ring is touched. */
  store(item: T): Stored {
    if (this.#numeric) return this.#int32 ? storeInt32(item) : storeFloat64(item);
    const stored = this.#converter.store(item) as Uint8Array;
    if (recordBytes(stored.length) <= this.#maxBytes) return stored;
    throw new RangeError(
      `an item of ${stored.length} bytes can never fit a queue whose maxBytes is ${this.#maxBytes}`,
    );
  }

  /** The result may be the caller's own memory, but reading it runs none of the caller's code. */
  storeAll(items: ArrayLike<T>): ArrayLike<Stored> {
    if (typeof items !== "object" || typeof items?.length !== "number") {
      throwTypeError("items", "an array", items);
    }
    // Every getter runs before any item is checked, since one could transfer an earlier item.
    if (!this.#numeric) return Array.from(items).map((item) => this.store(item));
    const prototype = ArrayBuffer.isView(items) && Object.getPrototypeOf(items);
    if (
      prototype === Int32Array.prototype || (prototype === Float64Array.prototype && !this.#int32)
    ) {
      return items as ArrayLike<number>;
    }
    const { length } = items;
    const numbers = new Array<Stored>(length);
    for (let i = 0; i < length; i++) numbers[i] = this.store(items[i]);
    return numbers;
  }

  /** A copy of a stored item, if the caller could change it while the push waits. */
  detach(stored: Stored): Stored {
    return this.state.codec === "bytes" ? copyBytes(stored as Uint8Array) : stored;
  }

  detachAll(stored: ArrayLike<Stored>): ArrayLike<Stored> {
    if (ArrayBuffer.isView(stored)) return (stored as Int32Array).slice();
    return this.state.codec === "bytes" ? Array.from(stored, (each) => this.detach(each)) : stored;
  }

  load(stored: Stored): T {
    return this.#numeric ? stored as T : this.#converter.load(stored);
  }

  closedError(): QueueClosedError {
    return new QueueClosedError("cannot push to a closed queue");
  }

  checkOpen(): void {
    if (this.ring.closed) throw this.closedError();
  }

  /** False if the item was dropped. */
  put(stored: Stored): boolean | Blocked {
    if (!this.ring.push(stored)) return this.#putWhenFull(stored);
    this.items.wake();
    return true;
  }

  /** Pushes at least `minCount` items from index `from` on, or none, and returns how many. */
  putSome(stored: ArrayLike<Stored>, from: number, minCount: number): number | Blocked {
    const count = this.ring.pushMany(stored, from, minCount);
    if (count === 0) return this.#whyNoRoom();
    this.items.wake();
    return count;
  }

  /** Pushes what `progress` has not, and returns how many of all were not dropped. */
  putAll(stored: ArrayLike<Stored>, progress: { done: number; dropped: number }): number | Blocked {
    if (stored.length === 0) this.checkOpen();
    const isOnePiece = !this.isLossy && progress.done === 0 && this.ring.couldHold(stored);
    while (progress.done < stored.length) {
      const count = this.putSome(stored, progress.done, isOnePiece ? stored.length : 1);
      if (typeof count === "number") {
        progress.done += count;
        continue;
      }
      const kept = this.isLossy ? this.put(stored[progress.done]) : count;
      if (kept instanceof Blocked) return kept;
      progress.done++;
      if (!kept) progress.dropped++;
    }
    return progress.done - progress.dropped;
  }

  /** `undefined` once the queue is closed and empty. */
  take(): T | undefined | Blocked {
    if (this.gate !== undefined || this.#unreported.length > 0) {
      const items = this.takeMany(1);
      return items instanceof Blocked ? items : items[0];
    }
    const stored = this.ring.pop();
    if (stored === undefined) return this.#whyNoItem();
    this.room.wake();
    return this.load(stored);
  }

  /** An item that cannot be decoded costs no other: its error is thrown now, or by the next pop. */
  takeMany(max: number): T[] | Blocked {
    if (this.#unreported.length > 0) throw this.#unreported.shift();
    const stored = this.gate
      ? this.gate(max, (maxCount) => this.takeStored(maxCount))
      : this.takeStored(max);
    if (this.#numeric || stored instanceof Blocked) return stored as T[] | Blocked;
    const items: T[] = [];
    for (const each of stored) {
      try {
        items.push(this.load(each));
      } catch (error) {
        this.#unreported.push(error);
      }
    }
    if (items.length === 0 && stored.length > 0) throw this.#unreported.shift();
    return items;
  }

  takeStored(max: number): Stored[] | Blocked {
    const stored = this.ring.popMany(max);
    if (stored.length === 0) return this.#whyNoItem() ?? [];
    this.room.wake();
    return stored;
  }

  /** Returns the attempt's result, or `undefined` if it would have to wait for an item or for room. */
  withoutWaiting<R>(event: EventCount, attempt: Attempt<R>): R | undefined {
    let result: R | Blocked | undefined = attempt();
    if (result === MIDWAY) {
      result = event.waitUncancellable(() => {
        const again = attempt();
        if (again === MIDWAY) return STILL_MIDWAY;
        return again instanceof Blocked ? undefined : again;
      }, STALLED_PEER_MS);
    }
    return result instanceof Blocked ? undefined : result;
  }

  #whyNoItem(): Blocked | undefined {
    // Closed before length: the other way round, a push and a close could both come between the two
    // reads, and the queue would be called finished with an item in it.
    const closed = this.ring.closed;
    if (this.ring.length > 0) return MIDWAY;
    return closed ? undefined : Blocked.untilWoken;
  }

  #whyNoRoom(): Blocked {
    // Room before closed: a push that failed because of a close must not pass for one that found it full.
    const roomIsComing = this.ring.roomIsComing;
    this.checkOpen();
    return roomIsComing ? MIDWAY : Blocked.untilWoken;
  }

  #putWhenFull(stored: Stored): boolean | Blocked {
    if (this.state.whenFull === "overwrite") return this.#overwrite(stored);
    const blocked = this.#whyNoRoom();
    if (this.state.whenFull !== "drop" || blocked === MIDWAY) return blocked;
    Atomics.add(this.drops, 0, 1n);
    return false;
  }

  #overwrite(stored: Stored): true {
    const discarded = (this.ring as OverwritingRing).overwrite(stored);
    if (discarded === undefined) this.checkOpen();
    if (discarded) Atomics.add(this.drops, 0, BigInt(discarded));
    this.items.wake();
    return true;
  }
}
