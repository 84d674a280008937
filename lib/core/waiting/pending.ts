/**
 * The calls of this thread that are waiting. `trace/` makes thread dumps, deadlock reports and timelines of
 * them. A call that does not have to wait never gets here.
 */
import { context } from "../context.ts";
import { realNow, sampleSite, type Site } from "./site.ts";
import type { Subject } from "../subject.ts";
import type { WaitLimits } from "./wait_options.ts";

/** How to settle a call's promise. A report may replace both, to find the line that awaits it. */
export interface Settlers {
  resolve(value: unknown): void;
  reject(reason: unknown): void;
}

export interface PendingCall {
  /** As in `"Queue.pop()"`. */
  readonly what: string;
  /** None for a wait of Skein's own, such as that for other threads' results. */
  readonly subjects: readonly Subject[];
  readonly limits: WaitLimits;
  /** Counts this thread's waits. */
  serial: number;
  /** By `realNow`. */
  began: number;
  site: Site | undefined;
  /** Whether a blocked call will try again at a time of its own, as one does that waits for a rate. */
  readonly willRetry?: boolean;
  /** Only an async call has these. */
  readonly settlers?: Settlers;
  giveUp?(reason: unknown): void;
}

/** What a thread does besides running and waiting. */
export type Activity = "starting" | "copying";

/** `trace/recorder.ts` has the one implementation. */
export interface Tracer {
  beginWait(call: PendingCall): void;
  endWait(call: PendingCall): void;
  /** Called now and then during a long wait. */
  flush(): void;
  /** Whether the thread has no task. */
  idle(isIdle: boolean): void;
  /** What a new thread passes to `startRecording`. */
  forChild(role: string): unknown;
  activity(kind: Activity, began: number): void;
  loop(label: string, began: number, staysBecause: string | undefined): void;
}

/** How often a thread that waits looks for a deadlock. No other timer is likely to have this length. */
export const TICK_MS = 397;
/** A blocked thread cannot be asked what it waits for, so it says so after this long. */
export const LONG_WAIT_MS = 20;

/** The real one, even while a test fakes timers. Deno takes 10 ms to load them, so not before it is called. */
function realFunction<Name extends "setTimeout" | "clearTimeout">(
  name: Name,
): () => typeof globalThis[Name] {
  const { value, get } = Object.getOwnPropertyDescriptor(globalThis, name)!;
  return () => value ?? get!.call(globalThis);
}

const realSetTimeout = realFunction("setTimeout");
const realClearTimeout = realFunction("clearTimeout");

/** The timer also keeps the process alive, which a pending `waitAsync` does not. */
function tickLater(): void {
  if (context.explorer) return;
  const stop = context.stopTicking = (): void => realClearTimeout()(timer);
  const timer = realSetTimeout()(() => {
    context.tracer?.flush();
    context.watcher?.tick();
    // A report's handler may have ended the waits, and begun others.
    if (context.stopTicking === stop && context.pending.size > 0) tickLater();
  }, TICK_MS);
}

export function addPending(call: PendingCall): void {
  call.serial = ++context.waitCount;
  call.began = realNow();
  if (call.subjects.length > 0) call.site = sampleSite();
  for (const subject of call.subjects) {
    if (subject.waiting++ === 0) subject.waitingSince = call.serial;
  }
  if (context.pending.add(call).size === 1) tickLater();
  context.tracer?.beginWait(call);
  if (context.onPending.size > 0) { for (const notify of context.onPending) notify(call); }
}

export function removePending(call: PendingCall): void {
  if (!context.pending.delete(call)) return;
  for (const subject of call.subjects) subject.waiting--;
  if (context.pending.size === 0) context.stopTicking?.();
  context.tracer?.endWait(call);
}

/** A call that blocks its thread, from its first sleep on. */
export class BlockedCall implements PendingCall {
  serial: number = ++context.waitCount;
  began: number = realNow();
  site: Site | undefined = undefined;
  willRetry = false;
  #nextTick = this.began + LONG_WAIT_MS;
  #isLong = false;

  constructor(
    readonly what: string,
    readonly subjects: readonly Subject[],
    readonly limits: WaitLimits,
  ) {
    if (context.explorer) context.explorer.blocked = this;
    context.tracer?.beginWait(this);
  }

  /** Call this before each sleep. Returns how long that may be. */
  tick(): number {
    if (context.explorer || context.watcher === undefined) return Infinity;
    const now = realNow();
    if (now < this.#nextTick) return this.#nextTick - now;
    this.#nextTick = now + TICK_MS;
    this.#isLong = true;
    context.tracer?.flush();
    context.watcher.tick(this);
    return TICK_MS;
  }

  end(): void {
    if (context.explorer) context.explorer.blocked = undefined;
    if (this.#isLong) context.watcher!.unblock();
    context.tracer?.endWait(this);
  }
}

const MIN_LOCKS_LISTED = 64;
let maxLocksListed = MIN_LOCKS_LISTED;

export function isHeldHere({ reads, lock }: Subject): boolean {
  return reads > 0 || lock?.holder() === context.id;
}

/** Lists a lock that this thread has taken. Those that it has released are dropped now and then. */
export function listTakenLock(subject: Subject): void {
  const { takenLocks } = context;
  if (takenLocks.size >= maxLocksListed) {
    for (const each of takenLocks) {
      if (!isHeldHere(each)) each.isListed = !takenLocks.delete(each);
    }
    maxLocksListed = 2 * takenLocks.size + MIN_LOCKS_LISTED;
  }
  subject.isListed = true;
  takenLocks.add(subject);
}
