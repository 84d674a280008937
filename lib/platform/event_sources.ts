/**
 * Whether anything but Skein's own objects could make this thread run again: a timer, I/O, a signal, a Worker.
 *
 * Deno has no public way to ask, so this reads its internals. Where they are not as expected, the answer is
 * yes, and then only deadlocks are reported that do not depend on it.
 */
import { MAX_INT32 } from "../support/check.ts";
import { realNow } from "../support/clock.ts";
import { core as maybeCore, type TimerNode } from "./internals.ts";

/** What is missing throws, which counts as doubt. */
const core = maybeCore as Required<typeof maybeCore>;

/** A Worker keeps two operations pending in its parent, and one in itself. */
export const OPS_OF_A_CHILD = 2;
export const OPS_OF_A_WORKER = 1;
const MAX_IDS_A_SCAN = 2 ** 20;
/** Each count of the timers leaves a few hundred bytes behind. */
const MAX_TIMER_COUNTS = 2000;

let pendingIds: number[] = [];
let scannedIds = 0;
let timerCounts = 0;
let lastCount = { at: -Infinity, since: 0, state: -1, hasTimers: true };

function inDoubtTrue(ask: () => boolean): boolean {
  try {
    return ask();
  } catch {
    return true;
  }
}

/** Operations are numbered in order. One that ends at once is shown the next number, and does not use it up. */
function nextOpId(): number {
  let next = NaN;
  core.setUpAsyncStub("op_next_id", (id) => next = id)();
  return next;
}

/** Whether I/O is under way, or a server, a signal listener, a child process or a Worker of the user's. */
export function hasPendingOps(ownOps: number): boolean {
  return inDoubtTrue(() => {
    const next = nextOpId();
    const end = Math.min(next, scannedIds + MAX_IDS_A_SCAN);
    pendingIds = pendingIds.filter(core.hasPromise);
    for (; scannedIds < end; scannedIds++) {
      if (core.hasPromise(scannedIds)) pendingIds.push(scannedIds);
    }
    return scannedIds !== next || pendingIds.length !== ownOps;
  });
}

/** Whether there is a handle of `node:`, a port, or a timer that keeps the process alive. */
export function hasActiveResources(): boolean {
  return inDoubtTrue(() => {
    if (Object.values(core.resources()).some((kind) => /signal|child|port/i.test(kind))) {
      return true;
    }
    const kinds = globalThis.process.getActiveResourcesInfo();
    // Standard output and error are listed once they have been used, though nothing comes from them.
    const streams = kinds.filter((kind) => /^(TTY|Pipe)Wrap$/.test(kind)).length;
    const isReading = streams > 0 &&
      (streams > 3 || globalThis.process.stdin.readableFlowing !== null ||
        globalThis.process.stdin.listenerCount("readable") > 0);
    return isReading || kinds.length > streams;
  });
}

/** The list of the timers of one length, which this makes if there is none. */
function listOf(ms: number): TimerNode {
  const timer = core.createTimer(() => {}, ms, undefined, false, false, true);
  let list = timer;
  while (list.priorityQueuePosition === undefined) list = list._idleNext;
  core.cancelTimer(timer);
  return list;
}

/** Skein's own timers, by their lengths. */
export interface OwnTimers {
  /** A thread has at most one of each of these. */
  readonly running: readonly number[];
  /** Deno keeps the list of a cancelled timer until that would have fired. */
  readonly cancelled: Iterable<number>;
}

function countTimers({ running, cancelled }: OwnTimers): boolean {
  const ownLengths = new Set([...running, ...cancelled]);
  for (const ms of ownLengths) {
    const list = listOf(ms);
    const afterOwn = running.includes(ms) ? list._idleNext._idleNext : list._idleNext;
    if (afterOwn !== list) return true;
  }
  // A new list that expires after all others stays at the end of the heap, so its position counts them.
  const lists = listOf(MAX_INT32 - ++timerCounts).priorityQueuePosition;
  return lists !== ownLengths.size + timerCounts;
}

/**
 * Whether any timer may still fire, also one that is not referenced, as that of `AbortSignal.timeout`. A timer
 * that the user has cancelled counts until it would have fired. While `state` stays the same, it is asked less often.
 */
export function hasTimers(own: OwnTimers, state: number): boolean {
  const now = realNow();
  const isSameState = lastCount.state === state;
  const { at, since } = lastCount;
  const isRecent = isSameState && lastCount.hasTimers && now - at < (now - since) / 10;
  if (now - at < 2) return lastCount.hasTimers;
  if (isRecent || timerCounts >= MAX_TIMER_COUNTS) return true;
  lastCount = {
    at: now,
    since: isSameState ? since : now,
    state,
    hasTimers: inDoubtTrue(() => countTimers(own)),
  };
  return lastCount.hasTimers;
}

/** Whether a timer is seen to be pending that keeps the process alive. The oldest supported Deno shows none. */
export function hasReferencedTimer(): boolean {
  return globalThis.process.getActiveResourcesInfo?.().includes("Timeout") === true;
}
