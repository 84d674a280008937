/** The timers and async waits of an explored thread, and the choice of which ends first. */
import { hasOutsideWork } from "../../debug/deadlock/state.ts";
import { hasReferencedTimer } from "../../platform/event_sources.ts";
import { realNow } from "../../support/clock.ts";
import { nextTurn } from "../../support/event_loop.ts";
import { DROPPED_TIMERS, REAL_TIMERS } from "../gaps.ts";
import type { VirtualThread } from "./virtual_thread.ts";
import * as schedule from "../scheduler.ts";

/** A timer, or a pending `waitAsync`. */
export interface Pending {
  readonly deadline: number;
  readonly delayMs: number;
  readonly waiter?: number;
  /** Whether the thread's own code knows nothing of it. */
  readonly isBackground?: boolean;
  /** Whether it is to fire even if the thread's function has ended. */
  readonly isKept?: boolean;
  /** See `markAsPoll`. */
  readonly isPoll?: boolean;
  fire(how: "ok" | "timed-out"): unknown;
}

/** How long to wait for I/O, and for a promise that nothing of the thread's is seen to settle, as of an import. */
const MAX_OUTSIDE_MS = 4000;
const MAX_UNSEEN_MS = 1500;

/** An interval would go on for ever. */
const MAX_LINGERING_EVENTS = 12;
const NOTHING_LEFT = Symbol("nothing left");

const { setTimeout: realTimeout } = globalThis;

export class VirtualEventLoop {
  readonly #thread: VirtualThread;
  readonly #pending = new Map<number, Pending>();
  readonly #refuse: (what: string) => never;
  #lastId = 0;
  #isLingering = false;
  /** Once a real timer has outlasted its function for too long, none is waited for again. */
  #awaitsRealTimers = true;

  constructor(thread: VirtualThread, refuse: (what: string) => never) {
    this.#thread = thread;
    this.#refuse = refuse;
  }

  reset(): void {
    this.#pending.clear();
    this.#isLingering = false;
  }

  /** Whether the thread's function has ended. */
  get isLingering(): boolean {
    return this.#isLingering;
  }

  /** Says that a timer only makes a waiter for a lock look again. */
  markAsPoll(id: number): void {
    this.#pending.set(id, { ...this.#pending.get(id)!, isPoll: true });
  }

  newId(): number {
    return ++this.#lastId;
  }

  add(pending: Pending, id: number = this.newId()): void {
    this.#pending.delete(id);
    this.#pending.set(id, pending);
  }

  remove(id: number): void {
    this.#pending.delete(id);
  }

  /** After the function has ended: runs what it has left behind, as a real thread would. */
  async linger(hasWaits: () => boolean): Promise<void> {
    const { counters } = this.#thread.memory;
    counters[schedule.LINGERING] |= 1 << this.#thread.number;
    this.#isLingering = true;
    for (let fired = 0;; fired++) {
      if (this.#hasOutsideWork()) await this.#awaitOutsideWork(() => !this.#hasOutsideWork());
      if (!hasWaits() && !this.#pending.values().some(({ isKept }) => isKept)) return;
      if (fired === MAX_LINGERING_EVENTS) return this.#thread.noteGap(DROPPED_TIMERS);
      this.#thread.count();
      if (await this.#fireNext() === NOTHING_LEFT) return;
      await new Promise<void>(nextTurn);
    }
  }

  /** Runs `body` and the event loop until it settles, and `isOwed` is false. */
  async run(body: () => unknown, isOwed: () => boolean): Promise<unknown> {
    let isSettled = false;
    const result = Promise.try(body);
    result.catch(() => {}).then(() => isSettled = true);
    const isOver = (): boolean => isSettled && !isOwed();
    while (true) {
      await new Promise<void>(nextTurn);
      if (!isOver() && (!this.#hasOwnPending || this.#hasOutsideWork())) {
        await this.#awaitOutsideWork(isOver);
      }
      if (isOver()) return result;
      this.#thread.count();
      await this.#fireNext();
    }
  }

  get #hasOwnPending(): boolean {
    return this.#pending.values().some(({ isBackground }) => !isBackground);
  }

  #hasOutsideWork(): boolean {
    if (!hasReferencedTimer()) return hasOutsideWork();
    this.#thread.noteGap(REAL_TIMERS);
    return this.#awaitsRealTimers || !this.#isLingering || hasOutsideWork();
  }

  /** Work that is not the scheduler's ends within the thread's step. */
  async #awaitOutsideWork(isOver: () => boolean): Promise<void> {
    const began = realNow();
    for (let turns = 0; !isOver(); turns++) {
      const waitedMs = realNow() - began;
      if (!this.#hasOutsideWork()) {
        if (this.#hasOwnPending || waitedMs > MAX_UNSEEN_MS) return;
      } else if (waitedMs > MAX_OUTSIDE_MS) {
        if (hasOutsideWork()) this.#refuse("I/O, a Worker or a listener that does not end");
        if (!this.#isLingering) this.#refuse("a long timer of node:timers");
        this.#awaitsRealTimers = false;
      }
      this.#thread.memory.counters[schedule.SIGNS_OF_LIFE]++;
      if (turns >= 20) await new Promise((resolve) => realTimeout(resolve, 1));
      // Work can end in the very turn that resumes this, and then what awaits it has yet to run.
      await new Promise<void>(nextTurn);
      if (!this.#hasOutsideWork()) await new Promise<void>(nextTurn);
    }
  }

  #fireNext(): unknown {
    const thread = this.#thread;
    const pending = this.#pending;
    const { notified } = thread.memory;
    const isNotified = ({ waiter }: Pending): boolean =>
      waiter !== undefined && thread.waiters.isNotified(waiter);
    const wasNotified = pending.values().some(isNotified);
    notified[2 * thread.number + 1] = Number(wasNotified);
    if (thread.isTraced && !wasNotified) thread.trace("waits", { isStatus: true });
    let [first, firstBesidesPolls] = [Infinity, Infinity];
    for (const { deadline, isPoll } of pending.values()) {
      first = Math.min(first, deadline);
      if (!isPoll) firstBesidesPolls = Math.min(firstBesidesPolls, deadline);
    }
    thread.block(schedule.IDLE, first, firstBesidesPolls);
    const woken = [...pending].filter(([, each]) => isNotified(each));
    // A timer fires after every one that was set before it and is no longer. Any other order can happen.
    let shortestMs = Infinity;
    const timers = [...pending].filter(([, each]) => {
      if (isNotified(each) || each.deadline === Infinity || each.delayMs >= shortestMs) {
        return false;
      }
      shortestMs = each.delayMs;
      return true;
    }).sort(([, a], [, b]) => a.deadline - b.deadline);
    const all = [...woken, ...timers];
    if (all.length === 0) return NOTHING_LEFT;
    const [id, next] = all[all.length > 1 ? thread.choose(all.length, 2 ** woken.length - 1) : 0];
    const how = isNotified(next) ? "ok" : "timed-out";
    if (how === "timed-out") thread.scheduler.advance(next.deadline);
    if (thread.isTraced) {
      thread.trace(how === "ok" ? "is woken" : `goes on after ${+next.delayMs.toFixed(1)} ms`, {
        isStatus: true,
      });
    }
    pending.delete(id);
    if (how === "timed-out" && !next.isPoll) thread.scheduler.noteProgress();
    if (next.waiter !== undefined) thread.waiters.remove(next.waiter);
    return next.fire(how);
  }
}
