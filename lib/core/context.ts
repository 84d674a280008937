/**
 * What Skein keeps for each thread. A thread may hold two copies of Skein, the one that it started from
 * and the one that a task imports, so this lives on the global object, where both find it.
 */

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
  /** See `loadWord`. Off in an explored thread, where every load is a point of choice. */
  usesPlainLoads: boolean;
}

const KEY = Symbol.for("skein.thread");

export const context: ThreadContext = (globalThis as { [KEY]?: ThreadContext })[KEY] ??= {
  id: 1 + Math.floor(Math.random() * (2 ** 30 - 1)),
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
};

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
 * begins none, and when it is stopped by force a while later, it is inside none.
 */
export function checkCancelled(): void {
  if (context.task !== undefined && isCancelled(context.task)) throw cancellation();
}

/** How long a thread that has slept `sleptMs` may sleep on, before it checks whether it is cancelled. */
export function maxSleepMs(sleptMs: number): number {
  if (context.task === undefined) return Infinity;
  const untilDeadline = context.task.deadline - performance.now();
  return Math.min(Math.max(5, sleptMs), MAX_CANCEL_POLL_MS, untilDeadline);
}
