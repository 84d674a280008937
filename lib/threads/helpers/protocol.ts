/**
 * The messages by which a loop is shared. `README.md` has the design.
 *
 * Invariants:
 * - Each offered item is claimed once, by a compare-and-swap on its chunk's `Claims`.
 * - A helper replies to every range that it claims, whatever happens.
 * - The caller waits only for ranges that a helper has begun, unless it leaves all to helpers, and a reply never
 *   passes through a third thread. So loops nest without deadlock, even if the scheduler's thread is blocked.
 */
import type { Packed } from "../../send/snapshot/capture.ts";
import type { Doubt } from "../../send/snapshot/doubt.ts";
import type { Change, Rigour } from "../../send/snapshot/snapshot.ts";
import type { SentLayer } from "../../send/snapshot/world.ts";
import type { Environment } from "../../send/state/environment.ts";
import type { SentSetUp } from "../../send/state/loop_set_ups.ts";
import type { Serialised } from "../../send/values/placeholders.ts";
import type { Chain } from "../chain/chain.ts";
import type { Range } from "./claims.ts";

export interface Setup {
  /** Unique in the process. */
  readonly id: string;
  /** Its id in deadlock reports, if a holder of a lock may be awaiting it. */
  readonly awaitedId: string | undefined;
  /** Whether a signal or a timeout can end it, so that its items' waits are no deadlock. */
  readonly hasSignal: boolean;
  readonly chain: Chain;
  readonly argCount: number;
  /** The name of one of Skein's own jobs, in the place of the functions. Nothing of a job is checked. */
  readonly job: string | undefined;
  readonly setUps: SentSetUp[];
  readonly layers: SentLayer[];
  readonly environment: Environment;
  readonly rigour: Rigour;
  readonly readsBuffers: boolean;
  /** One word, which is 0 until the loop is over. */
  readonly stop: Int32Array;
  /** One number. No item from there on need be started, since an earlier one has ended the loop or raised a doubt. */
  readonly limit: Float64Array;
  /** How many items the loop has, as far as is known. */
  readonly count: number;
  readonly maxHelpers: number;
  /** Whether the caller runs no item, so that its core is free, and helpers work from the front. */
  readonly isBackground: boolean;
  /** Whether each range is one item. */
  readonly isVerified: boolean;
  /** The most items that may be pending on one helper. */
  readonly concurrency: number;
  /** Whether the caller has had to wait for items. */
  readonly hasWaited: boolean;
  readonly isLongWork: boolean;
  /** The size of a helper's first range. */
  readonly rangeSize: number;
}

/** Items that hold objects. */
export interface PackedItems {
  readonly packed: Packed;
  /** For each item: where the entries that it was the first to reach end. */
  readonly ends: Int32Array;
  /** The entries that several items reach. */
  readonly shared: number[];
  /** For items that bring functions or packages of their own. */
  readonly environment: Environment | undefined;
}

export interface Chunk extends Range {
  readonly loopId: string;
  /** Without them, one helper gets all its items. */
  readonly claims: BigInt64Array | undefined;
  readonly items: ArrayLike<unknown> | PackedItems | undefined;
  /** To how many helpers it goes at once. */
  readonly copies: number;
  /** Whether little comes after it, so that its last ranges should be short. */
  readonly isNearEnd: boolean;
}

/** Why a helper's work may not count. A `Change` is to the world, or to an object that several items reach. */
export type Trouble = { doubt: Doubt } | { change: Change } | { loadsDifferently: Change };

export interface RangeOutcome extends Range {
  /** "unknown" if there is no outcome, or one that the caller must see for itself. */
  ending: "returned" | "threw" | "unknown";
  /** The outputs, if they hold no object. Otherwise they are among the reply's roots. */
  outputs?: ArrayLike<unknown>;
  /** Where its outputs, its total and its error are among the reply's roots. */
  root?: number;
  /** The reply's entries for the items' objects that have changed. */
  patches: number[];
  trouble?: Trouble;
}

export interface Reply {
  readonly loopId: string;
  /** The first item of the chunk. */
  readonly chunk: number;
  readonly ranges: RangeOutcome[];
  readonly packed?: Packed;
  /** Why the helper takes no further part. */
  readonly trouble?: Trouble;
  readonly computeMs: number;
}

/** From the scheduler: a helper of the loop has died, and may have taken claimed ranges with it. */
export interface HelperLost {
  readonly loopId: string;
  readonly reason: string;
}

export type Deliver = (message: Reply | HelperLost) => void;

/** A caller on the scheduler's thread takes replies by a function. Any other sends ports for them. */
export type ReplyRoute =
  | { readonly kind: "direct"; readonly deliver: Deliver }
  | { readonly kind: "ports"; readonly forFailures: MessagePort; readonly spare: MessagePort[] };

export type ToScheduler =
  | { type: "setup"; setup: Setup; route: ReplyRoute }
  | { type: "chunk"; chunk: Chunk }
  | { type: "end"; loopId: string };

export type ToHelper =
  | { type: "setup"; setup: Setup; port: MessagePort | undefined }
  | Exclude<ToScheduler, { type: "setup" }>;

/** "busy" while its items wait for nested loops, or may have left something running. */
export type IdleState = "busy" | "quiet" | "long quiet";

export type FromHelper =
  | ToScheduler
  | { type: "reply"; reply: Reply }
  /** It has run out of work, after receiving this many chunks. */
  | { type: "idle"; received: number; state: IdleState }
  /** What a timer or a promise of an item that has finished did. */
  | { type: "uncaught"; error: Serialised }
  | { type: "exit"; code: number }
  | { type: "stopped"; reason: string };
