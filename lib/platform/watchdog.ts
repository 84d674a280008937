/**
 * Stops code that computes past its deadline. `terminate()` does not interrupt running code, but the
 * timeout of `node:vm` does: anywhere, and with no `finally`. So it strikes only well after the deadline,
 * from which on a task can begin no operation of Skein's, and any that it was in has long ended.
 */

export const GRACE_MS = 300;
export const FORCED: unique symbol = Symbol("forced");

const ENTRY = Symbol.for("skein.task");
let script: { runInThisContext(options: object): unknown } | undefined;

/** The first use loads `node:vm`, which must not count against a task's time. */
export function loadWatchdog(): void {
  script ??= new (globalThis.process.getBuiltinModule("node:vm").Script)(
    "globalThis[Symbol.for('skein.task')]()",
  );
}

/** Returns what `work` returns, throws what it throws, or returns `FORCED`. */
export function runWatched(work: () => unknown, deadline: number): unknown {
  let outcome: { value: unknown } | { error: unknown } | undefined;
  Reflect.set(globalThis, ENTRY, () => {
    try {
      outcome = { value: work() };
    } catch (error) {
      outcome = { error };
    }
  });
  const timeout = Math.ceil(Math.max(0, deadline - performance.now())) + GRACE_MS;
  try {
    script!.runInThisContext({ timeout });
  } catch {
    return FORCED;
  } finally {
    Reflect.deleteProperty(globalThis, ENTRY);
  }
  if ("error" in outcome!) throw outcome.error;
  return outcome!.value;
}
