/** The ways in which a search can miss schedules or accesses. Each is a bit of a schedule's `GAPS`. */

export const LONG_LOOP = 1;
export const MANY_EVENTS = 2;
export const MANY_OPTIONS = 4;
export const DROPPED_TIMERS = 8;
export const UNSEEN_READS = 16;
export const UNSEEN_WRITES = 32;
export const UNCUT_LOOP = 64;
export const UNSHARED_STREAM = 128;
export const REAL_TIMERS = 256;
export const UNREFERENCED_THROW = 512;

const REASONS = new Map([
  [LONG_LOOP, "a loop repeated one step too often to be interrupted at each; raise maxSteps"],
  [MANY_EVENTS, "a schedule made more accesses than can be logged"],
  [MANY_OPTIONS, "more than 26 things could have happened next, and only 26 were tried"],
  [DROPPED_TIMERS, "timers went on after their function had ended, and were dropped; clear them"],
  [UNSEEN_READS, "a built-in method may have read shared memory unwatched; use indexes"],
  [UNSEEN_WRITES, "shared memory was written through a view that cannot be watched"],
  [UNCUT_LOOP, "a parallel loop has more than 26 items, so not every cut between two was tried"],
  [UNSHARED_STREAM, "a parallel loop over a stream was run on one thread; give it an array"],
  [REAL_TIMERS, "a timer ran in real time, as those of node:timers do; call the global setTimeout"],
  [UNREFERENCED_THROW, "an unreferenced timer threw after its function had ended; clear it"],
]);

export function describeGaps(gaps: number): string[] {
  return [...REASONS].filter(([bit]) => gaps & bit).map(([, reason]) => reason);
}
