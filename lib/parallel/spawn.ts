import { SpawnJob, startJob } from "./runtime.ts";

/**
 * Runs a function on another thread, and returns its result: Go's `go`. It needs no permission.
 *
 * The function is sent as its source. So it sees its arguments, the globals, and Skein's exports under
 * their own names, and no other outer variable. Arguments and the result are cloned, but for Skein's
 * objects and shared memory, which arrive as themselves. Threads are reused, and a function never waits
 * for another to end.
 *
 * @throws {ReferenceError} If the function uses an outer variable.
 * @throws {ThreadError} If its thread dies, or 256 functions are running already.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.equal(await spawn((a, b) => a + b, 2, 3), 5);
 * ```
 */
export function spawn<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
  ...args: Args
): Promise<Awaited<Result>> {
  try {
    return startJob(SpawnJob.of(fn, args, spawn)) as Promise<Awaited<Result>>;
  } catch (error) {
    return Promise.reject(error);
  }
}
