import { checkInteger } from "../support/check.ts";
import { hooks } from "./hooks.ts";
import { thisThread } from "./thread.ts";

const MAX_THREAD_COUNT = 1024;

/** The number of cores, or what stands in for it. */
export function threadCount(): number {
  return hooks.isSimulated?.() ? 1 : thisThread.cores ?? navigator.hardwareConcurrency;
}

/**
 * Sets the number that stands in for the number of cores everywhere in the library, also on the threads that it starts.
 * Call it before the first loop. Deno counts a container's 1.9 CPUs as one core, and a study of speedup needs each
 * count in turn.
 *
 * @throws {TypeError | RangeError} Unless `count` is an integer from 1 to 1,024.
 *
 * @example
 * ```ts
 * setThreadCount(Number(Deno.args[0] ?? 2));
 * ```
 */
export function setThreadCount(count: number): void {
  thisThread.cores = checkInteger("count", count, 1, MAX_THREAD_COUNT);
}
