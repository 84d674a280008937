import type { PoolTask } from "./task.ts";

/** One listener for each signal, since adding one takes time in proportion to those that it has. */
export class SignalWatch {
  readonly #watched = new Map<AbortSignal, { tasks: Set<PoolTask>; abort: () => void }>();
  readonly #cancel: (task: PoolTask, reason: unknown) => void;

  constructor(cancel: (task: PoolTask, reason: unknown) => void) {
    this.#cancel = cancel;
  }

  add(signal: AbortSignal, task: PoolTask): void {
    if (!this.#watched.has(signal)) this.#listen(signal);
    const { tasks, abort } = this.#watched.get(signal)!;
    tasks.add(task);
    task.onSettled = () => {
      tasks.delete(task);
      if (tasks.size > 0) return;
      signal.removeEventListener("abort", abort);
      this.#watched.delete(signal);
    };
  }

  #listen(signal: AbortSignal): void {
    const tasks = new Set<PoolTask>();
    const abort = (): void => {
      // The latest first, so that a thread cannot start one while an earlier one is being cancelled.
      for (const task of [...tasks].reverse()) this.#cancel(task, signal.reason);
    };
    this.#watched.set(signal, { tasks, abort });
    signal.addEventListener("abort", abort);
  }
}
