/**
 * The calls of this thread that are waiting. `debug/` makes thread dumps, deadlock reports and timelines of
 * them. A call that does not have to wait never gets here.
 */
import { startSystemTimer } from "../../platform/internals.ts";
import { realNow } from "../../support/clock.ts";
import type { Site } from "../../support/stack.ts";
import { hooks } from "../hooks.ts";
import type { Subject } from "../subject.ts";
import { currentTask, type Task } from "../task.ts";
import { threadGlobal } from "../thread.ts";
import type { AwaitedCall } from "./awaited.ts";
import type { PendingCall, WaitLimits } from "./call.ts";
import { sampleSite } from "./site.ts";

interface Waits {
  /** The async calls that wait. */
  readonly pending: Set<PendingCall>;
  /** How many calls of any kind have had to wait. */
  count: number;
  /** The async call that began to wait last, while it does. */
  latest: PendingCall | undefined;
  /** The loops that a holder of a lock may be awaiting. */
  readonly loops: Set<AwaitedCall>;
  stopTicking: (() => void) | undefined;
  /** At least the locks that this thread holds as a reader. */
  readonly takenLocks: Set<Subject>;
  /** The lengths of long timers that Skein has cancelled. */
  readonly cancelledTimers: Set<number>;
}

export const waits: Waits = threadGlobal("waits", () => ({
  pending: new Set(),
  count: 0,
  latest: undefined,
  loops: new Set(),
  stopTicking: undefined,
  takenLocks: new Set(),
  cancelledTimers: new Set(),
}));

/** How often a thread that waits looks for a deadlock. No other timer is likely to have this length. */
export const TICK_MS = 397;
/** A blocked thread cannot be asked what it waits for, so it says so after this long. */
export const LONG_WAIT_MS = 20;

/** The timer also keeps the process alive, which a pending `waitAsync` does not. */
function tickLater(): void {
  if (hooks.isSimulated?.()) return;
  const stop = waits.stopTicking = startSystemTimer(() => {
    hooks.stillWaiting?.(undefined);
    // A report's handler may have ended the waits, and begun others.
    if (waits.stopTicking === stop && waits.pending.size > 0) tickLater();
  }, TICK_MS);
}

export function addPending(call: PendingCall): void {
  call.serial = ++waits.count;
  waits.latest = call;
  call.began = realNow();
  if (call.subjects.length > 0) call.site = sampleSite();
  for (const subject of call.subjects) {
    if (subject.waiting++ === 0) subject.waitingSince = call.serial;
  }
  if (waits.pending.add(call).size === 1) tickLater();
  hooks.waitBegan?.(call);
}

export function removePending(call: PendingCall): void {
  if (!waits.pending.delete(call)) return;
  if (waits.latest === call) waits.latest = undefined;
  for (const subject of call.subjects) subject.waiting--;
  if (waits.pending.size === 0) waits.stopTicking?.();
  hooks.waitEnded?.(call);
}

/** A call that blocks its thread, from its first sleep on. */
export class BlockedCall implements PendingCall {
  serial: number = ++waits.count;
  began: number = realNow();
  site: Site | undefined = undefined;
  readonly task: Task | undefined = currentTask();
  willRetry = false;
  #nextTick = this.began + LONG_WAIT_MS;

  constructor(
    readonly what: string,
    readonly subjects: readonly Subject[],
    readonly limits: WaitLimits,
  ) {
    hooks.waitBegan?.(this);
  }

  /** Call this before each sleep. Returns how long that may be. */
  tick(): number {
    // A short wait of Skein's own tells a report nothing, and a tick makes every thread load the watcher.
    const isOwnAndShort = this.subjects.length === 0 && this.limits.timeoutMs < TICK_MS;
    if (hooks.stillWaiting === undefined || isOwnAndShort || hooks.isSimulated?.()) return Infinity;
    const now = realNow();
    if (now < this.#nextTick) return this.#nextTick - now;
    this.#nextTick = now + TICK_MS;
    hooks.stillWaiting(this);
    return TICK_MS;
  }

  end(): void {
    hooks.waitEnded?.(this);
  }
}

const MIN_LOCKS_LISTED = 64;
let maxLocksListed = MIN_LOCKS_LISTED;

/** Lists a lock that this thread reads. Those that it has released are dropped now and then. */
export function listTakenLock(subject: Subject): void {
  const { takenLocks } = waits;
  if (takenLocks.size >= maxLocksListed) {
    for (const each of takenLocks) {
      if (each.reads > 0) continue;
      takenLocks.delete(each);
      each.isListed = false;
    }
    maxLocksListed = 2 * takenLocks.size + MIN_LOCKS_LISTED;
  }
  subject.isListed = true;
  takenLocks.add(subject);
}

/** Nobody can wake a blocked task to cancel it, so it polls at least this often. */
const MAX_CANCEL_POLL_MS = 100;

/** How long a thread that has slept `sleptMs` may sleep on, before it checks whether it is cancelled. */
export function maxSleepMs(sleptMs: number): number {
  const task = currentTask();
  // `explore` wakes a cancelled thread itself.
  if (task === undefined || hooks.isSimulated?.()) return Infinity;
  return Math.min(Math.max(5, sleptMs), MAX_CANCEL_POLL_MS, task.deadline - performance.now());
}
