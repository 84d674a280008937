import { AwaitedCall } from "../../core/waiting/awaited.ts";
import { SpawnJob, startJob } from "./runtime.ts";

/**
 * Runs a function on another thread, and returns a promise of its result: Go's `go`.
 *
 * The function may use imports, helpers and outer variables, which needs `--allow-read --allow-sys`. The
 * thread imports the modules, and gets read-only copies of other values, as they are at this call. A function
 * that uses only its arguments, the globals and Skein's exports needs no permission.
 *
 * Arguments and the result are copied, but for Skein's objects and shared memory, which arrive as themselves.
 * Threads are reused, and a function never waits for another to end.
 *
 * @throws {ReferenceError} If the function uses an outer variable, and the permissions are missing.
 * @throws {TypeError} If it writes to a captured copy.
 * @throws {DOMException} A `DataCloneError`, if a value cannot go to another thread.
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
    const job = SpawnJob.of(fn, args, spawn);
    job.awaited = AwaitedCall.begin("spawn");
    const result = startJob(job) as Promise<Awaited<Result>>;
    return job.awaited?.follow(result) ?? result;
  } catch (error) {
    return Promise.reject(error);
  }
}
