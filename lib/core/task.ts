/**
 * A task is work that another thread can cancel: a spawned function, a call of a pool, or a range of a loop.
 * An item of a loop is a task within another, and is cancelled with it.
 *
 * It travels in V8's async context. So whatever its code goes on to do after an `await` or in a timer still belongs
 * to it, also while other tasks run on the same thread.
 */
import { getAsyncContext, setAsyncContext } from "../platform/internals.ts";
import type { AnyFunction } from "../support/check.ts";
import { requireStackRoom } from "../support/stack_room.ts";
import { threadGlobal } from "./thread.ts";

/** What the copies of Skein on a thread share about its tasks. */
interface Tasks {
  readonly key: symbol;
  /** False on a thread that has never run one, which spares its calls the look at the async context. */
  hasAny: boolean;
  /** Once set, every call of Skein's throws. */
  stopped: Task | undefined;
  /** The tasks that have waits to end. */
  readonly cancellable: Set<Task>;
  /** Each lets go of shared state that was held when the thread was given up. */
  readonly onAbandon: Set<() => void>;
}

const tasks = threadGlobal<Tasks>("tasks", () => ({
  key: Symbol("task"),
  hasAny: false,
  stopped: undefined,
  cancellable: new Set(),
  onAbandon: new Set(),
}));
const TASK = tasks.key;

export const onAbandon: Set<() => void> = tasks.onAbandon;

/** A word in shared memory, or anything that reads like one. */
type Words = { readonly [index: number]: number };

const NEVER_CHANGES: Words = new Int32Array(1);

export interface AwaitedLoop {
  readonly id: string;
  readonly functions: readonly AnyFunction[];
}

export class Task {
  hasEnded = false;
  /** Whether it has thrown, which has ended the waits that it left behind. */
  hasFailed = false;
  /** For an item of a loop that a holder of a lock may be awaiting. */
  loop: AwaitedLoop | undefined = undefined;
  /** Whether a signal of its caller's, or a timeout further up, can cancel it. */
  hasSignal = false;
  #parent: Task | undefined;
  #deadline = Infinity;
  #words: Words;
  #index: number;
  #running: number;
  /** Each listener, and whether a failure of the task leaves it alone. */
  #onCancel: Map<(reason: Error) => void, boolean> | undefined;

  /** The task goes on while `words[index]` is `running`. */
  constructor(words: Words, index = 0, running = 0) {
    this.#words = words;
    this.#index = index;
    this.#running = running;
    tasks.hasAny = true;
  }

  /** A task that its own thread cancels, by `end`. */
  static within(parent: Task | undefined, loop?: AwaitedLoop): Task {
    const task = new Task(NEVER_CHANGES);
    task.loop = loop;
    // Or loops that start each other from timers would make an endless chain.
    while (parent?.hasEnded && parent.#parent !== undefined && !parent.isCancelled) {
      parent = parent.#parent;
    }
    task.#parent = parent;
    return task;
  }

  get outermost(): Task {
    return this.#parent?.outermost ?? this;
  }

  /** By `performance.now()`. It counts as cancelled from then on, even if nobody says so. */
  get deadline(): number {
    return this.#parent?.deadline ?? this.#deadline;
  }

  set deadline(time: number) {
    this.#deadline = time;
  }

  /** Whether time alone may end its waits. */
  get mayBeAborted(): boolean {
    return this.hasSignal || this.#deadline !== Infinity || this.#parent?.mayBeAborted === true;
  }

  get isCancelled(): boolean {
    // A plain read, since this is on every hot path. A stale one only delays the cancellation by one call.
    return this.#words[this.#index] !== this.#running ||
      (this.#deadline !== Infinity && performance.now() >= this.#deadline) ||
      (this.#parent !== undefined && this.#parent.isCancelled);
  }

  /** Until `offCancel`, `listener` is called when the thread learns that the task is cancelled, or has failed. */
  onCancel(listener: (reason: Error) => void, outlastsFailure = false): void {
    (this.#onCancel ??= new Map()).set(listener, outlastsFailure);
    tasks.cancellable.add(this);
    this.#parent?.onCancel(listener, outlastsFailure);
  }

  offCancel(listener: (reason: Error) => void): void {
    this.#parent?.offCancel(listener);
    if (this.#onCancel?.delete(listener) && this.#onCancel.size === 0) {
      tasks.cancellable.delete(this);
    }
  }

  /** Ends what waits without blocking. A blocked call polls `isCancelled` itself. */
  endWaits(): void {
    tasks.cancellable.delete(this);
    for (const listener of [...this.#onCancel?.keys() ?? []]) listener(cancellation());
  }

  /**
   * Lets go of the word, which the next task may use. What a cancelled task has left behind stays cancelled. A failed
   * one loses only the waits that it has now, since it may have opened a connection that later tasks use.
   */
  end(outcome: "finished" | "failed" | "cancelled"): void {
    this.hasEnded = true;
    this.hasFailed = outcome === "failed";
    this.#words = NEVER_CHANGES;
    this.#index = 0;
    this.hasSignal = false;
    this.#running = outcome === "cancelled" ? 1 : 0;
    this.deadline = Infinity;
    if (outcome === "cancelled") this.endWaits();
    if (outcome !== "failed") return;
    for (const [listener, outlastsFailure] of [...this.#onCancel ?? []]) {
      if (!outlastsFailure) listener(cancellation());
    }
  }

  /** Whether an error that nothing has caught comes from the ending of this task's waits, and so is no news. */
  hasCaused(error: unknown): boolean {
    return Object(error).name === "AbortError" &&
      (this.hasFailed || this.isCancelled || this.#parent?.hasCaused(error) === true);
  }
}

/** The task that the running code belongs to. */
export function currentTask(): Task | undefined {
  if (!tasks.hasAny) return undefined;
  return tasks.stopped ?? getAsyncContext()?.[TASK] as Task | undefined;
}

/** What runs from here on belongs to `task`, until `leaveTask` is called with what this returns. */
export function enterTask(task: Task | undefined): unknown {
  const outer = getAsyncContext();
  setAsyncContext(outer === undefined ? { [TASK]: task } : { ...outer, [TASK]: task });
  return outer;
}

export const leaveTask: (outer: unknown) => void = setAsyncContext;

export function runAsTask<T>(task: Task | undefined, work: () => T): T {
  const outer = enterTask(task);
  try {
    return work();
  } finally {
    leaveTask(outer);
  }
}

/** Makes every further call of Skein's on this thread throw, so that the thread can be ended at any moment. */
export function stopAllTasks(waits: "end waits" | "leave waits"): void {
  tasks.stopped = new Task(NEVER_CHANGES, 0, 1);
  if (waits === "end waits") { for (const task of [...tasks.cancellable]) task.endWaits(); }
  for (const release of [...onAbandon]) {
    release();
    onAbandon.delete(release);
  }
}

/** For `explore`, where each schedule starts from nothing. */
export function forgetAllTasks(): void {
  tasks.cancellable.clear();
  onAbandon.clear();
}

export function cancellation(): DOMException {
  return new DOMException("the task was cancelled", "AbortError");
}

/** After this many calls, the steps of a lock or a queue of numbers are compiled into one, and cannot overflow. */
let coldCalls = 300_000;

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
  if (currentTask()?.isCancelled) throw cancellation();
}

/** Whether the running code has a deadline, and so may be stopped by force, with no `finally`. */
export function mayBeForced(): boolean {
  return (currentTask()?.deadline ?? Infinity) !== Infinity;
}
