/**
 * Errors that nothing catches on one of Skein's threads, and the task that each comes from.
 *
 * A task's id travels in V8's async context, so a promise that the task leaves behind still has it when it
 * is rejected. A timer's callback has lost it by the time of the `error` event, so callbacks are wrapped.
 */

interface AsyncContexts {
  getAsyncContext(): Record<symbol, number> | undefined;
  setAsyncContext(context: unknown): void;
}

const core: Partial<AsyncContexts> = Reflect.get(Deno, Reflect.get(Deno, "internal"))?.core ?? {};
const { getAsyncContext = () => undefined, setAsyncContext = () => {} } = core;
const TASK = Symbol("task");

let lastThrow: { error: unknown; task: number | undefined } | undefined;

/** What runs from here on belongs to a task, until `leaveTask` is called with what this returns. */
export function enterTask(id: number): unknown {
  const outer = getAsyncContext();
  setAsyncContext({ [TASK]: id });
  return outer;
}

export const leaveTask: (outer: unknown) => void = setAsyncContext;

function wrapScheduler(name: string): void {
  const schedule = Reflect.get(globalThis, name);
  const wrapped = (callback: unknown, ...rest: unknown[]): unknown => {
    const task = getAsyncContext()?.[TASK];
    if (task === undefined || typeof callback !== "function") return schedule(callback, ...rest);
    return schedule(function (this: unknown, ...args: unknown[]): unknown {
      try {
        return callback.apply(this, args);
      } catch (error) {
        lastThrow = { error, task };
        throw error;
      }
    }, ...rest);
  };
  Object.defineProperties(wrapped, Object.getOwnPropertyDescriptors(schedule));
  Reflect.set(globalThis, name, wrapped);
}

/** Calls `onStray` with each uncaught error that no handler of the user's takes, and its task's id, if known. */
export function catchStrays(onStray: (error: unknown, task: number | undefined) => void): void {
  ["setTimeout", "setInterval", "setImmediate", "queueMicrotask"].forEach(wrapScheduler);
  const listen = (type: string, nodeType: string): void =>
    globalThis.addEventListener(type, (event: Event & { error?: unknown; reason?: unknown }) => {
      if (globalThis.process.listenerCount(nodeType) > 0) return;
      const error = event.error ?? event.reason;
      const task = lastThrow && Object.is(lastThrow.error, error)
        ? lastThrow.task
        : getAsyncContext()?.[TASK];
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
