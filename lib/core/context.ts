/**
 * What Skein keeps for each thread. A thread may hold two copies of Skein, the one that it started from
 * and the one that a task imports, so this lives on the global object, where both find it.
 */

import type { Explorer } from "./explorer.ts";
import type { PendingCall, Tracer } from "./waiting/pending.ts";
import type { Site } from "./waiting/site.ts";
import { requireStackRoom } from "../support/stack_room.ts";
import type { Subject } from "./subject.ts";

/** A task that another thread can cancel. */
export interface RunningTask {
  /** The task goes on while `words[index]` is `running`. */
  readonly words: Int32Array;
  readonly index: number;
  readonly running: number;
  /** By `performance.now()`. It counts as cancelled from then on, even if nobody says so. */
  readonly deadline: number;
}

export interface ThreadContext {
  /** Positive, and with high probability no other thread's. */
  readonly id: number;
  /** Skein's shared classes by name, and the exports that a sent function sees. The last loaded win. */
  readonly classes: Map<string, unknown>;
  exports: Record<string, unknown>;
  /** The name of each export, of every copy. */
  readonly exportNames: Map<unknown, string>;
  /** The URL of the program's main module, which no other thread may import. */
  mainModule: string | undefined;
  /** Sends a message to the thread that started this one, if Skein did, for its `loopScheduler`. */
  postToParent: ((message: unknown, transfer: Transferable[]) => void) | undefined;
  /** Takes the messages of parallel loops, this thread's own and those of the threads below it. */
  loopScheduler: ((message: unknown, transfer: Transferable[]) => void) | undefined;
  /** How many parallel loops of this thread have work that they can do now, and how many only wait. */
  readonly loops: { computing: number; waiting: number; onWaiting?: () => void };
  task: RunningTask | undefined;
  /** Each is called when the running task is cancelled, to end what waits without blocking. */
  readonly onCancel: Set<(reason: Error) => void>;
  /** Each lets go of shared state that a task held when its thread was given up. */
  readonly onAbandon: Set<() => void>;
  /** How far this thread has moved its clock forward, to catch up with another's. */
  clockOffsetMs: number;
  /** Where blocking selects sleep: see `EventCount`. Threads hand it on to those that they start. */
  hub: Int32Array | undefined;
  /** See `loadWord`. Off in an explored thread, unless that makes a step of every plain access. */
  usesPlainLoads: boolean;
  explorer: Explorer | undefined;
  /** How many ids `uniqueId` has given out. */
  idCount: number;
  /** The async calls that wait, and how many calls of any kind have had to. See `pending.ts`. */
  readonly pending: Set<PendingCall>;
  waitCount: number;
  stopTicking: (() => void) | undefined;
  idleTimer: ReturnType<typeof setTimeout> | undefined;
  /** What this thread's last task threw. A parent that is blocked never hears of it. */
  lastFailure: unknown;
  /** The threads that this one has started and not ended. */
  readonly children: Set<Child>;
  /** Where the threads of a process tell each other what they wait for: see `trace/registry.ts`. */
  registry: Int32Array | undefined;
  /** This thread's place in it. */
  slot: number;
  /** Each is told of every async call that begins to wait. */
  readonly onPending: Set<(call: PendingCall) => void>;
  /** At least the locks that this thread holds as a reader, or by an async call. */
  readonly takenLocks: Set<Subject>;
  /** Whether the program has copied a handle itself, perhaps to a Worker of its own. */
  hasHandleEscaped: boolean;
  /** The lengths of timers that Skein has set, and may have cancelled. */
  readonly timerLengths: Set<number>;
  watcher: Watcher | undefined;
  tracer: Tracer | undefined;
}

export interface Child {
  readonly slot: number;

  /** The oldest task that it owes a result for. */
  oldestTask?(): { readonly site: Site | undefined } | undefined;
}

/** Looks for deadlocks. `trace/watcher.ts` has the one implementation. */
export interface Watcher {
  /** Called regularly while this thread waits, with the call that blocks it, if one does. */
  tick(blocked?: PendingCall): void;
  unblock(): void;
  /** Gives a thread that is about to start its slot. `role` says what it is for. */
  addThread(role: string): number;
  /** `hasDied` if it was ended in the middle of a task. */
  removeThread(slot: number, hasDied: boolean): void;
  /** Where a place in a function that this thread has sent is in the user's file. */
  mapPlace(place: string): string;
  /** In a thread that Skein has started. */
  join(registry: Int32Array, slot: number): void;
}

/**
 * Made of the thread's start time and the clock, in microseconds and finer. Not of `Math.random` or `crypto`,
 * which `deno run --seed` makes the same in every thread.
 */
function newThreadId(): number {
  const { timeOrigin } = performance;
  const started = (timeOrigin % 2 ** 22) * 1e3;
  const mixed = Math.imul(started, 0x9e3779b1) ^ Math.imul(performance.now() * 1e6, 0x85ebca6b);
  return 1 + (mixed >>> 0) % (2 ** 30 - 1);
}

const KEY = Symbol.for("skein.thread");

export const context: ThreadContext = (globalThis as { [KEY]?: ThreadContext })[KEY] ??= {
  id: newThreadId(),
  classes: new Map(),
  exports: {},
  exportNames: new Map(),
  mainModule: Deno.mainModule,
  postToParent: undefined,
  loopScheduler: undefined,
  loops: { computing: 0, waiting: 0 },
  task: undefined,
  onCancel: new Set(),
  onAbandon: new Set(),
  clockOffsetMs: 0,
  hub: undefined,
  usesPlainLoads: Deno.build.arch === "x86_64",
  explorer: undefined,
  idCount: 0,
  pending: new Set(),
  waitCount: 0,
  stopTicking: undefined,
  idleTimer: undefined,
  lastFailure: undefined,
  children: new Set(),
  registry: undefined,
  slot: 0,
  onPending: new Set(),
  takenLocks: new Set(),
  hasHandleEscaped: false,
  timerLengths: new Set(),
  watcher: undefined,
  tracer: undefined,
};

/** A name that no other call gives, in any thread. */
export function uniqueId(): string {
  return `${context.id}.${++context.idCount}`;
}

/** After this many calls, the steps of a lock or a queue of numbers are compiled into one, and cannot overflow. */
let coldCalls = 300_000;

/** Nobody can wake a blocked task to cancel it, so it polls at least this often. */
const MAX_CANCEL_POLL_MS = 100;

export function isCancelled({ words, index, running, deadline }: RunningTask): boolean {
  // A plain read, since this is on every hot path. A stale one only delays the cancellation by one call.
  return words[index] !== running || (deadline !== Infinity && performance.now() >= deadline);
}

export function cancellation(): DOMException {
  return new DOMException("the task was cancelled", "AbortError");
}

/**
 * Every operation that takes a lock of Skein's own, or may wait, starts with this. So a cancelled task
 * begins none, and when it is stopped by force a while later, it is inside none. Nor does a thread begin one
 * whose stack is about to overflow.
 */
export function checkCancelled(): void {
  if (coldCalls > 0) {
    requireStackRoom();
    coldCalls--;
  }
  if (context.task !== undefined && isCancelled(context.task)) throw cancellation();
}

/** How long a thread that has slept `sleptMs` may sleep on, before it checks whether it is cancelled. */
export function maxSleepMs(sleptMs: number): number {
  // `explore` wakes a cancelled thread itself.
  if (context.task === undefined || context.explorer) return Infinity;
  const untilDeadline = context.task.deadline - performance.now();
  return Math.min(Math.max(5, sleptMs), MAX_CANCEL_POLL_MS, untilDeadline);
}
