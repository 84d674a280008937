import type { Stored } from "../../../send/codec/codec.ts";

/** The storage of a queue. No method waits for an item or for room. */
export interface Ring {
  /** The exact number of items at some moment during the call. */
  readonly length: number;
  readonly closed: boolean;
  /** Whether the last push failed only because a pop had not yet finished with its slot. */
  readonly roomIsComing: boolean;
  close(): void;
  /** False when full or closed. */
  push(item: Stored): boolean;
  /** Pushes items from index `from` on, at least `minCount` of them or none, and returns how many. */
  pushMany(items: ArrayLike<Stored>, from: number, minCount: number): number;
  /** Whether the empty ring could hold all of these. */
  couldHold(items: ArrayLike<Stored>): boolean;
  pop(): Stored | undefined;
  popMany(max: number): Stored[];
  peekAll(): Stored[];
}

/** A ring that can make room for an item by discarding others. */
export interface OverwritingRing extends Ring {
  /** Discards and pushes as one step. Returns how many it discarded, or `undefined` if it is closed. */
  overwrite(item: Stored): number | undefined;
}

/**
 * How long a call that does not wait will stay for a thread that is in the middle of a push or pop.
 * Giving up at once would call a queue empty that holds the item of a later, finished push.
 */
export const STALLED_PEER_MS = 1000;
