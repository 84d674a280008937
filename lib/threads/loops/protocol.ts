/**
 * How a parallel loop is shared between threads.
 *
 * The thread that calls a loop is its owner. It runs the plain loop, in order from the front, on the
 * caller's own items. Helper threads work from the back, on copies:
 *
 * 1. The owner sends the scheduler its `Setup`, and then `Piece`s of the items.
 * 2. The scheduler posts each piece to a helper, and again to any other that runs out of work.
 * 3. A helper claims ranges from the back of a piece, runs them, and sends the owner a `Reply`.
 * 4. The owner claims ranges from the front. When it reaches a range that a helper has claimed, it waits for
 *    the reply and takes its results. If the reply says that they cannot be sent, it runs the range itself.
 *
 * Invariants:
 * - Each unit is claimed once, by a compare-and-swap on its piece's `Claims`.
 * - Results, changes to items, and errors take effect in the order of the items, on the owner.
 * - The owner waits only for ranges that a helper has begun, and a reply never passes through a third
 *   thread. So loops nest without deadlock, even if the scheduler's thread is blocked.
 */
import type { Serialised } from "../../send/values/placeholders.ts";
import type { LoopShape } from "./ranges.ts";

export interface Setup extends LoopShape {
  /** Unique in the process. */
  readonly id: string;

  /** The loop's functions, or the name of one of Skein's own jobs. */
  readonly functions: Serialised | string;
  readonly args: Serialised;
  /** For a map that fills a typed array: the name of its class. */
  readonly outputClass: string | undefined;
  /** One word, which is 0 until the loop is over. */
  readonly stop: Int32Array;
  readonly isLongWork: boolean;
  /** About how many bytes of shared memory come along. */
  readonly sharedBytes: number;
}

export interface Piece {
  readonly loopId: string;
  /** Its first unit. */
  readonly from: number;
  readonly claims: BigInt64Array;
  /** The items from that unit on, unless the loop has none. */
  readonly items: Serialised | undefined;
  /** Whether it costs nothing to copy, and so goes to every helper. */
  readonly isShared: boolean;
}

export interface Range {
  readonly from: number;
  readonly to: number;
}

export type Outcome =
  /** An array of each range's results, and then the changes to items, in one message. */
  | { kind: "done"; values: Serialised; changedArguments: boolean }
  | { kind: "threw"; error: Serialised }
  | { kind: "not sent" };

export interface Reply {
  readonly loopId: string;
  /** The first unit of the piece. */
  readonly piece: number;
  readonly ranges: Range[];
  readonly outcome: Outcome;
  readonly computeMs: number;
  readonly copyMs: number;
}

/** From the scheduler: a helper of the loop has died, and may have taken claimed ranges with it. */
export interface HelperLost {
  readonly loopId: string;
  readonly reason: string;
}

export type Deliver = (message: Reply | HelperLost) => void;

/** An owner on the scheduler's thread takes replies by a function. Any other sends ports for them. */
export type ToScheduler =
  | { type: "setup"; setup: Setup; ports: MessagePort[]; deliver?: Deliver }
  | { type: "piece"; piece: Piece }
  | { type: "end"; loopId: string };

export type ToHelper =
  | { type: "setup"; setup: Setup; port: MessagePort | undefined }
  | Exclude<ToScheduler, { type: "setup" }>;

export type FromHelper =
  | ToScheduler
  | { type: "reply"; reply: Reply }
  /** It has run out of work, after receiving this many pieces. */
  | { type: "idle"; received: number; isLong: boolean }
  | { type: "stopped"; reason: string };
