/**
 * Errors that nothing catches on one of Skein's threads, and the task that each comes from.
 *
 * A promise that a task leaves behind still has that task when it is rejected. A timer's callback has lost it by the
 * time of the `error` event, so callbacks are wrapped.
 */
import { standIns } from "../../core/brand.ts";
import { isPendingTimeout } from "../../platform/internals.ts";
import { currentTask, type Task } from "../../core/task.ts";

let lastThrow: { error: unknown; task: Task } | undefined;

/** Not those that these set in turn, as a poll does: only the main thread's copy of it would ever be stopped. */
const timeouts = new Map<unknown, Task>();
const PRUNE_EVERY = 4096;
let timeoutCount = 0;

type Scheduler = (callback: unknown, ...rest: unknown[]) => unknown;

function withTaskNoted(name: string, schedule: Scheduler): Scheduler {
  const wrapped = (callback: unknown, ...rest: unknown[]): unknown => {
    const task = currentTask();
    if (task === undefined || typeof callback !== "function") return schedule(callback, ...rest);
    const timer = schedule(function (this: unknown, ...args: unknown[]): unknown {
      try {
        return callback.apply(this, args);
      } catch (error) {
        lastThrow = { error, task };
        throw error;
      }
    }, ...rest);
    if (name !== "setTimeout" || task.outermost.hasEnded) return timer;
    if (++timeoutCount % PRUNE_EVERY === 0) hasLeftTimeouts();
    timeouts.set(timer, task);
    return timer;
  };
  standIns.set(wrapped, schedule);
  return Object.defineProperties(wrapped, Object.getOwnPropertyDescriptors(schedule));
}

/** At its first use, since Deno takes 7 ms to load the timers. */
function wrapScheduler(name: string): void {
  const { value, get, enumerable } = Object.getOwnPropertyDescriptor(globalThis, name)!;
  const set = (value: unknown): void =>
    void Object.defineProperty(globalThis, name, {
      value,
      enumerable,
      writable: true,
      configurable: true,
    });
  Object.defineProperty(globalThis, name, {
    enumerable,
    configurable: true,
    set,
    get(): unknown {
      const wrapped = withTaskNoted(name, value ?? get!.call(globalThis));
      set(wrapped);
      return wrapped;
    },
  });
}

/** Calls `onStray` with each uncaught error that no handler of the user's takes, and its task, if known. */
export function catchStrays(onStray: (error: unknown, task: Task | undefined) => void): void {
  ["setTimeout", "setInterval", "setImmediate", "queueMicrotask"].forEach(wrapScheduler);
  const listen = (type: string, nodeType: string): void =>
    globalThis.addEventListener(type, (event: Event & { error?: unknown; reason?: unknown }) => {
      if (globalThis.process.listenerCount(nodeType) > 0) return;
      const error = event.error ?? event.reason;
      const task = lastThrow && Object.is(lastThrow.error, error) ? lastThrow.task : currentTask();
      lastThrow = undefined;
      // This listener comes first, so the user's have their say after it.
      let isHandled = false;
      event.preventDefault();
      event.preventDefault = () => void (isHandled = true);
      Promise.resolve().then(() => isHandled || onStray(error, task));
    });
  listen("error", "uncaughtException");
  listen("unhandledrejection", "unhandledRejection");
}

const turnWord = new Int32Array(new SharedArrayBuffer(4));

/** Deno reports a floating rejection only when the event loop turns. A timer would take a millisecond. */
export function afterUnhandledRejections(): Promise<unknown> {
  const { value } = Atomics.waitAsync(turnWord, 0, 0);
  Atomics.notify(turnWord, 0);
  return Promise.resolve(value);
}

/** Whether a `setTimeout` of a task that has finished is still to fire, and would keep a plain program alive. */
export function hasLeftTimeouts(): boolean {
  for (const [timer, task] of timeouts) {
    if (!isPendingTimeout(timer) || task.isCancelled) timeouts.delete(timer);
  }
  return timeouts.size > 0;
}
