/**
 * The protocol between a parent and a worker that runs its tasks.
 *
 * Layout (`ThreadMemory`): a ring of requests that only the parent writes, a ring of reports that only
 * the worker writes, a claim word for each task under way, and a few control words. A value that cannot
 * go in a record is sent with `postMessage` first, and its record says so. That keeps messages and
 * records in one order.
 *
 * A task's claim word goes through these states, each change being a compare-and-swap:
 *
 *     id (offered) --worker starts--> -id (running) --worker finishes--> SETTLED
 *          |                               |
 *          +--parent revokes--> SETTLED    +--parent cancels--> CANCELLED
 *
 * Invariant: a task runs at most once, and exactly one side decides how it ends.
 */
import { CACHE_LINE_WORDS, sharedWords } from "../../core/memory.ts";
import { threadGlobal } from "../../core/thread.ts";
import { type CloneLimits, CloneWriter } from "../../send/codec/clone_writer.ts";
import { allocateRing, type Payload, SMALL_RECORD_BYTES } from "./record_ring.ts";

/** What the parent asks a thread to do. The record's `extra` word is a timeout in ms, `HAS_SIGNAL`, or 0. */
export type RequestKind = typeof RUN | typeof CALL | typeof SPAWN;
/** Call the module's default export. Value: its input. */
export const RUN = 1;
/** Call a named export. Value: `[name, ...args]`. */
export const CALL = 2;

/** Call a function. Value: `[fn, ...args]`, where a self-contained function may be just its code. */
export const SPAWN = 3;
/** The task has no timeout, but may be aborted. */
export const HAS_SIGNAL = -1;

/** What a thread tells its parent. No number is also a `RequestKind`. */
export type ReportKind =
  | typeof READY
  | typeof STARTED
  | typeof RETURNED
  | typeof THREW
  | typeof STREAMING
  | typeof YIELDED
  | typeof OVERRAN
  | typeof STOPPED
  | typeof EXIT_CODE;
/** The thread has loaded its module, and takes tasks. */
export const READY = 11;
/** A task that has a timeout has started. */
export const STARTED = 12;
/** Value: the task's result. */
export const RETURNED = 13;
/** Value: what the task threw. */
export const THREW = 14;
/** The task returned a generator. Its items follow, and then `RETURNED` or `THREW`. */
export const STREAMING = 15;
/** Value: the generator's next item. */
export const YIELDED = 16;
/** The task was still running at its deadline, and the thread has stopped. */
export const OVERRAN = 17;
/** The thread takes no more tasks, and may be terminated. Value: the reason, unless it was cancelled. */
export const STOPPED = 18;
/** Value: what a task has set `Deno.exitCode` to. */
export const EXIT_CODE = 19;

/** Messages that carry no value: to poll the ring, and to end the waits of a cancelled task. */
export const POLL = "look";
export const CANCEL = "cancel";
/** Asks a pool's idle thread to fire its `unload` event, and to stop. */
export const CLOSE = "close";

/** From a thread that has had nothing to do for a long while, and may be ended. */
export const IDLE = "idle";

/** A message that a thread passes up to the scheduler of parallel loops, outside the order of its reports. */
export interface SchedulerMessage {
  readonly forScheduler: unknown;
  readonly transfer: Transferable[];
}

/** Control words: the thread's event count, how many items of a stream were taken, and who left one. */
export const REQUEST_WAKE = 0;
export const STREAM_TAKEN = CACHE_LINE_WORDS;
export const STREAM_LEFT = CACHE_LINE_WORDS + 1;
/** How many items a generator may run ahead of its consumer. */
export const STREAM_WINDOW = 16;

/** The most tasks that one thread has at a time. There are twice as many claim words. */
export const MAX_AHEAD = 1024;
export const CLAIM_MASK = 2 * MAX_AHEAD - 1;
/** Ids count from 1 up to this, and then begin again. */
export const MAX_ID = 2 ** 30;
const SETTLED = 0;
const CANCELLED = MAX_ID + 1;

const RING_BYTES = 2 ** 19;
const INLINE: CloneLimits = { maxBytes: 2 ** 15, maxDepth: 64, exact: true };
/** Values leave this much of a ring free, so that every task on a thread can be reported with no wait. */
export const SPARE_BYTES = 2 * (MAX_AHEAD + 2 * STREAM_WINDOW) * SMALL_RECORD_BYTES;

export interface ThreadMemory {
  readonly requests: Int32Array;
  readonly reports: Int32Array;
  readonly claims: Int32Array;
  readonly control: Int32Array;
  /** The parent's event count, which all its threads share. */
  readonly reportWake: Int32Array;
}

/** What a thread is for. A pool's thread loads a module, and is given up when a task of its is cancelled. */
export interface Role {
  readonly module?: { readonly url: string; readonly needsDefault: boolean };
  readonly maxHeapBytes?: number;
}

export function allocateThreadMemory(reportWake: Int32Array): ThreadMemory {
  return {
    requests: allocateRing(RING_BYTES),
    reports: allocateRing(RING_BYTES),
    claims: sharedWords(CLAIM_MASK + 1),
    control: sharedWords(2 * CACHE_LINE_WORDS),
    reportWake,
  };
}

/** A value as a record holds it, or `undefined` if it needs a message. */
export function payloadOf(value: unknown): Payload {
  return typeof value === "number" ? value : CloneWriter.write(value, INLINE);
}

export class Claims {
  constructor(readonly words: Int32Array) {}

  /** A plain write: the request's record, which is written after it, publishes it. */
  offer(id: number): void {
    this.words[id & CLAIM_MASK] = id;
  }

  /** For the thread. Each returns whether the task was still its own. */
  start(id: number): boolean {
    return this.#change(id, id, -id);
  }

  finish(id: number): boolean {
    return this.#change(id, -id, SETTLED);
  }

  /** For the parent: takes back a task that has not started. */
  revoke(id: number): boolean {
    return this.#change(id, id, SETTLED);
  }

  /** For the parent: marks a task that is running. */
  cancel(id: number): boolean {
    return this.#change(id, -id, CANCELLED);
  }

  isSettled(id: number): boolean {
    return Atomics.load(this.words, id & CLAIM_MASK) === SETTLED;
  }

  #change(id: number, from: number, to: number): boolean {
    return Atomics.compareExchange(this.words, id & CLAIM_MASK, from, to) === from;
  }
}

/** A thread says that it is idle after this long. No timer of the user's is likely to have this length. */
export const IDLE_MS = 10_007;

type Send = (message: unknown, transfer: Transferable[]) => void;

/** How the messages of parallel loops get to their scheduler, which is on the first thread. */
export const relay: {
  /** Only a thread that Skein has started has this. */
  toParent?: Send;
  /** On the first thread: takes its own messages, and those of the threads below it. */
  toScheduler?: Send;
} = threadGlobal("relay", () => ({}));

export function sendToScheduler(message: unknown, transfer: Transferable[]): void {
  (relay.toParent ?? relay.toScheduler)!(message, transfer);
}
