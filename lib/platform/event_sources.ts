/**
 * Whether anything but Skein's own objects could make this thread run again: a timer, I/O, a signal, a Worker.
 *
 * Deno has no public way to ask, so this reads its internals. Where they are not as expected, the answer is
 * yes, and then only deadlocks are reported that do not depend on it.
 */
import { MAX_INT32 } from "../support/check.ts";
import { context } from "../core/context.ts";
import { TICK_MS } from "../core/waiting/pending.ts";
import { realNow } from "../core/waiting/site.ts";
import { IDLE_MS } from "../threads/transport/idle.ts";

/** Timers of one length are in a circular list, and the lists are in a binary heap. */
interface TimerNode {
  _idleNext: TimerNode;
  priorityQueuePosition?: number;
}

interface Core {
  hasPromise(id: number): boolean;
  setUpAsyncStub(name: string, op: (id: number) => number): () => unknown;
  resources(): Record<string, string>;
  createTimer(callback: () => void, ms: number, ...flags: unknown[]): TimerNode;
  cancelTimer(timer: TimerNode): void;
}

const core: Core = Reflect.get(Deno, Reflect.get(Deno, "internal"))?.core;

/** A Worker keeps two operations pending in its parent, and one in itself. */
const OPS_OF_A_CHILD = 2;
const OPS_OF_A_WORKER = 1;
const MAX_IDS_A_SCAN = 2 ** 20;
/** Each count of the timers leaves a few hundred bytes behind. */
const MAX_TIMER_COUNTS = 2000;

let pendingIds: number[] = [];
let scannedIds = 0;
let timerCounts = 0;
let lastCount = { at: -Infinity, since: 0, waitCount: -1, hasTimers: true };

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
export function hasPendingOps(): boolean {
  return inDoubtTrue(() => {
    const next = nextOpId();
    const end = Math.min(next, scannedIds + MAX_IDS_A_SCAN);
    pendingIds = pendingIds.filter(core.hasPromise);
    for (; scannedIds < end; scannedIds++) {
      if (core.hasPromise(scannedIds)) pendingIds.push(scannedIds);
    }
    const own = OPS_OF_A_CHILD * context.children.size + (context.slot === 0 ? 0 : OPS_OF_A_WORKER);
    return scannedIds !== next || pendingIds.length !== own;
  });
}

/** Whether there is a handle of `node:`, a port, or a timer that keeps the process alive. */
export function hasActiveResources(): boolean {
  return inDoubtTrue(() => {
    if (Object.values(core.resources()).some((kind) => /signal|child|port/i.test(kind))) {
      return true;
    }
    const idleTimer = context.idleTimer as unknown as { _destroyed: boolean } | undefined;
    const ownTimers = Number(context.pending.size > 0) + Number(idleTimer?._destroyed === false);
    const kinds = globalThis.process.getActiveResourcesInfo();
    const timers = kinds.filter((kind) => kind === "Timeout").length;
    // Standard output and error are listed once they have been used, though nothing comes from them.
    const streams = kinds.filter((kind) => /^(TTY|Pipe)Wrap$/.test(kind)).length;
    const isReading = streams > 0 &&
      (streams > 3 || globalThis.process.stdin.readableFlowing !== null ||
        globalThis.process.stdin.listenerCount("readable") > 0);
    return timers > ownTimers || isReading || kinds.length > timers + streams;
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

function countTimers(): boolean {
  const ownLengths = new Set([TICK_MS, IDLE_MS, ...context.timerLengths]);
  for (const ms of ownLengths) {
    const list = listOf(ms);
    const afterOwn = ms === TICK_MS || ms === IDLE_MS ? list._idleNext._idleNext : list._idleNext;
    if (afterOwn !== list) return true;
  }
  // A new list that expires after all others stays at the end of the heap, so its position counts them.
  const lists = listOf(MAX_INT32 - ++timerCounts).priorityQueuePosition;
  return lists !== ownLengths.size + timerCounts;
}

/**
 * Whether any timer may still fire, also one that is not referenced, as that of `AbortSignal.timeout`. A timer
 * that the user has cancelled counts until it would have fired.
 */
export function hasTimers(): boolean {
  const now = realNow();
  const isSameState = lastCount.waitCount === context.waitCount;
  const { at, since } = lastCount;
  const isRecent = isSameState && lastCount.hasTimers && now - at < (now - since) / 10;
  if (now - at < 2) return lastCount.hasTimers;
  if (isRecent || timerCounts >= MAX_TIMER_COUNTS) return true;
  lastCount = {
    at: now,
    since: isSameState ? since : now,
    waitCount: context.waitCount,
    hasTimers: inDoubtTrue(countTimers),
  };
  return lastCount.hasTimers;
}
