/** When threads pay for a parallel loop, and running jobs on all of them. */
import { context } from "../core/context.ts";
import { idleThreads, type SpawnJob, startJob } from "./runtime.ts";

/** What it costs to hand work to threads that are running, and to start each that is not. */
const HANDOVER_MS = 0.5;
const START_MS = 30;
/** Deno takes this long to start a thread from any but the main one. */
const NESTED_START_MS = 1000;

/** What threads would have saved so far, had they been running. Many short loops pay for a start too. */
let missedMs = 0;

export function threadCount(): number {
  return navigator.hardwareConcurrency;
}

function savingMs(workMs: number): number {
  return workMs * (1 - 1 / threadCount()) - HANDOVER_MS;
}

export function threadsPay(workMs: number): boolean {
  const missing = Math.max(0, threadCount() - idleThreads());
  const saved = savingMs(workMs);
  const startMs = missing * START_MS +
    (missing > 0 && context.task !== undefined ? NESTED_START_MS : 0);
  if (saved <= 0 || saved + missedMs < startMs) return false;
  missedMs = 0;
  return true;
}

export function noteWorkDoneAlone(workMs: number): void {
  missedMs += Math.max(0, savingMs(workMs));
}

/**
 * Runs `lane` on each of `count` threads, where it starts jobs one after another. The first failure
 * cancels the rest, and is thrown once they have ended.
 */
export async function onLanes<T>(
  count: number,
  lane: (run: (job: SpawnJob) => Promise<unknown>, index: number) => Promise<T>,
): Promise<T[]> {
  const running = new Set<SpawnJob>();
  const failures: unknown[] = [];
  const run = async (job: SpawnJob): Promise<unknown> => {
    if (failures.length > 0) throw failures[0];
    running.add(job);
    try {
      return await startJob(job);
    } catch (error) {
      failures.push(error);
      for (const other of running) other.cancel(error);
      throw error;
    } finally {
      running.delete(job);
    }
  };
  const results = await Promise.allSettled(
    Array.from({ length: count }, (_, index) => lane(run, index)),
  );
  if (failures.length > 0) throw failures[0];
  return results.map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}
