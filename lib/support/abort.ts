/** One listener for each signal, since adding one takes time in proportion to those that it has. */

const callbacksOf = new WeakMap<AbortSignal, Set<() => void>>();

function callAll(this: AbortSignal): void {
  for (const callback of callbacksOf.get(this) ?? []) callback();
}

/** Calls `callback`, which must not throw, when the signal aborts, until `offAbort` is called. */
export function onAbort(signal: AbortSignal, callback: () => void): void {
  let callbacks = callbacksOf.get(signal);
  if (callbacks === undefined) callbacksOf.set(signal, callbacks = new Set());
  if (callbacks.size === 0) signal.addEventListener("abort", callAll);
  callbacks.add(callback);
}

export function offAbort(signal: AbortSignal, callback: () => void): void {
  const callbacks = callbacksOf.get(signal);
  if (callbacks?.delete(callback) && callbacks.size === 0) {
    signal.removeEventListener("abort", callAll);
  }
}
