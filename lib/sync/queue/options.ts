import { CACHE_LINE_WORDS, sharedWords, threadHub } from "../../core/memory.ts";
import type { NameOption } from "../../core/subject.ts";
import { Permits } from "../../core/waiting/permits.ts";
import { checkCodec, type Codec, type CodecName } from "../../send/codec/codec.ts";
import { checkChoice, checkInteger, checkOptions } from "../../support/check.ts";
import { ByteRing, type ByteRingState } from "./rings/byte_ring.ts";
import { HandOver, type HandOverState } from "./rings/hand_over.ts";
import { SlotRing, type SlotRingState } from "./rings/slot_ring.ts";

/** What a push does when the queue is full. */
export type WhenFull = "wait" | "grow" | "drop" | "overwrite";

/** Options of a {@linkcode Queue}. */
export interface QueueOptions<T> extends NameOption {
  /** The most items that it holds. The default is 1024. With 0, a push ends when a pop has its item. */
  capacity?: number;
  /** How items are stored. The default is `"clone"`. */
  codec?: CodecName | Codec<T>;
  /**
   * `"wait"` for room (the default); `"grow"` past `capacity` up to `maxBytes`, and then wait;
   * `"drop"` the new item; or `"overwrite"` the oldest.
   */
  whenFull?: WhenFull;
  /**
   * The most bytes that items of varying size may take together, each rounded up to a multiple of 4
   * and with 4 more. Memory is used only as it is needed. The default is 16 MiB; `"grow"` must
   * state it.
   */
  maxBytes?: number;
}

export interface QueueState {
  readonly ring: SlotRingState | ByteRingState | HandOverState;
  /** The event count for items, the one for room, and the int64 count of drops, a line apart. */
  readonly words: Int32Array;
  /** For slots that are overwritten. */
  readonly lock: Int32Array | undefined;
  /** Where blocking selects sleep: an event count, and a thread's id that tells hubs apart. */
  readonly hub: Int32Array;
  readonly codec: CodecName | "custom";
  readonly itemSize: number | undefined;
  readonly capacity: number;
  readonly whenFull: WhenFull;
}

export const QUEUE_OPTIONS = ["capacity", "codec", "whenFull", "maxBytes", "name"];
export const ITEMS_WAKE = 0;
export const ROOM_WAKE = CACHE_LINE_WORDS;
export const DROPS_WORD = 2 * CACHE_LINE_WORDS;

export function allocateQueue<T>(options: QueueOptions<T>): QueueState {
  checkOptions(options, QUEUE_OPTIONS);
  const capacity = checkInteger("capacity", options.capacity ?? 1024, 0, 2 ** 28);
  const codec = checkCodec(options.codec ?? "clone");
  const whenFull = checkChoice<WhenFull>("whenFull", options.whenFull ?? "wait", [
    "wait",
    "grow",
    "drop",
    "overwrite",
  ]);
  if (capacity === 0 && whenFull !== "wait") {
    throw new RangeError(
      `a queue of capacity 0 holds no item, so whenFull cannot be "${whenFull}"`,
    );
  }
  const grows = whenFull === "grow";
  const maxBytes = checkInteger("maxBytes", options.maxBytes ?? (grows ? undefined : 2 ** 24), 8);
  const itemSize = typeof codec === "object" ? codec.size : undefined;
  const fixed = codec === "int32" || codec === "float64" ? codec : itemSize;
  if (itemSize !== undefined && capacity * (itemSize + 8) > 2 ** 31) {
    throw new RangeError(`capacity ${capacity} of ${itemSize}-byte items is over 2 GiB`);
  }
  return {
    ring: capacity === 0
      ? HandOver.allocate(maxBytes)
      : fixed === undefined || grows
      ? ByteRing.allocate(grows ? Infinity : capacity, maxBytes)
      : SlotRing.allocate(capacity, fixed),
    words: sharedWords(DROPS_WORD + 2),
    lock: whenFull === "overwrite" ? Permits.allocate(1) : undefined,
    hub: threadHub(),
    codec: typeof codec === "object" ? "custom" : codec,
    itemSize,
    capacity,
    whenFull,
  };
}

/** Options of a {@linkcode ThrottleQueue}. */
export interface ThrottleQueueOptions<T> extends QueueOptions<T> {
  /** The most pops in a period, or a function that is asked for it each period. 0 pauses. */
  limit: number | (() => number);
  /** The default is 4000. Periods are counted from when the queue is made. */
  periodMs?: number;
  /** Called when the limit function throws or returns no valid limit. The default is `console.error`. */
  onError?: (error: unknown) => void;
}
