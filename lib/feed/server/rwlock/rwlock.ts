/** The textbook parallel server, to compare the ordered one with. */
import { Mutex } from "../../../sync/locks/mutex.ts";
import { RwLock } from "../../../sync/locks/rw_lock.ts";
import { createRun, type ServerOptions } from "../setup.ts";
import { type ServerSummary, Statistics } from "../statistics.ts";
import { SCRIPT } from "./rwlock_thread.gen.ts";
import type { RwLockRun } from "./rwlock_thread.ts";

/** Serves on `threads` consumers, which answer in whatever order they finish. */
export async function serveWithRwLock(options: ServerOptions): Promise<ServerSummary> {
  const run: RwLockRun = {
    ...createRun(options),
    feedLock: new RwLock().handle,
    inputLock: new Mutex().handle,
    outputLock: new Mutex().handle,
    progress: new Float64Array(new SharedArrayBuffer(3 * 8)),
  };
  const { threads, startThread } = options;
  await Promise.all(
    Array.from({ length: threads }, (_, thread) => startThread(SCRIPT, { run, thread })),
  );
  return Statistics.summary(run.statistics, threads);
}
