/** The timers and async waits of an explored thread, and the choice of which ends first. */
import { hasOutsideWork } from "../../debug/deadlock/state.ts";
import { MAX_INT32 } from "../../support/check.ts";
import { realNow } from "../../support/clock.ts";
import { nextTurn } from "../../support/event_loop.ts";
import { replace } from "../virtual_clock.ts";
import type { VirtualThread } from "./virtual_thread.ts";
import * as schedule from "../scheduler.ts";

/** A timer, or a pending `waitAsync`. */
export interface Pending {
  readonly deadline: number;
  readonly delayMs: number;
  readonly waiter?: number;
  /** Whether the thread's own code knows nothing of it. */
  readonly isBackground?: boolean;
  fire(how: "ok" | "timed-out"): unknown;
}

/** How long to wait for I/O, and for a promise that nothing of the thread's is seen to settle, as of an import. */
const MAX_OUTSIDE_MS = 4000;
const MAX_UNSEEN_MS = 1500;

const { setTimeout: realTimeout } = globalThis;

export class VirtualEventLoop {
  readonly #thread: VirtualThread;
  readonly #pending = new Map<number, Pending>();
  readonly #refuse: (what: string) => never;
  #lastId = 0;

  constructor(thread: VirtualThread, refuse: (what: string) => never) {
    this.#thread = thread;
    this.#refuse = refuse;
  }

  install(undo: DisposableStack): void {
    replace(undo, globalThis, "setTimeout", this.#setTimeout);
    replace(undo, globalThis, "setInterval", this.#setInterval);
    for (const name of ["clearTimeout", "clearInterval"]) {
      replace(undo, globalThis, name, (id: number) => this.#pending.delete(id));
    }
    replace(undo, Deno, "unrefTimer", () => {});
    replace(undo, AbortSignal, "timeout", (ms: number) => {
      const controller = new AbortController();
      this.#setTimeout(
        () => controller.abort(new DOMException("the signal timed out", "TimeoutError")),
        ms,
      );
      return controller.signal;
    });
  }

  reset(): void {
    this.#pending.clear();
  }

  add(pending: Pending): number {
    this.#pending.set(++this.#lastId, pending);
    return this.#lastId;
  }

  /** Runs `body` and the event loop until it settles, and `isOwed` is false. What is pending then never fires. */
  async run(body: () => unknown, isOwed: () => boolean): Promise<unknown> {
    let isSettled = false;
    const result = Promise.try(body);
    result.catch(() => {}).then(() => isSettled = true);
    const isOver = (): boolean => isSettled && !isOwed();
    while (true) {
      await new Promise<void>(nextTurn);
      if (!isOver() && (!this.#hasOwnPending || hasOutsideWork())) {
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

  /** Work that is not the scheduler's ends within the thread's step. */
  async #awaitOutsideWork(isOver: () => boolean): Promise<void> {
    const began = realNow();
    for (let turns = 0; !isOver(); turns++) {
      const waitedMs = realNow() - began;
      if (hasOutsideWork()) {
        if (waitedMs > MAX_OUTSIDE_MS) {
          this.#refuse("I/O, a Worker or a listener that does not end");
        }
      } else if (this.#hasOwnPending || waitedMs > MAX_UNSEEN_MS) return;
      this.#thread.memory.counters[schedule.SIGNS_OF_LIFE]++;
      await new Promise<void>(turns < 20 ? nextTurn : (resolve) => realTimeout(resolve, 1));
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
    thread.block(schedule.IDLE, Math.min(...pending.values().map(({ deadline }) => deadline)));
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
    const [id, next] = all[all.length > 1 ? thread.choose(all.length, 2 ** woken.length - 1) : 0];
    const how = isNotified(next) ? "ok" : "timed-out";
    if (how === "timed-out") thread.scheduler.advance(next.deadline);
    if (thread.isTraced) {
      thread.trace(how === "ok" ? "is woken" : `goes on after ${+next.delayMs.toFixed(1)} ms`, {
        isStatus: true,
      });
    }
    pending.delete(id);
    if (next.waiter !== undefined) thread.waiters.remove(next.waiter);
    return next.fire(how);
  }

  readonly #setTimeout = (
    callback: (...args: unknown[]) => void,
    ms = 0,
    ...args: unknown[]
  ): number => {
    // The longest timer only keeps a process alive. Firing it would hide a lost wake-up.
    const deadline = ms >= MAX_INT32 ? Infinity : this.#thread.deadlineIn(ms);
    return this.add({ deadline, delayMs: Math.max(0, ms), fire: () => void callback(...args) });
  };

  readonly #setInterval = (callback: () => void, ms = 0): number => {
    const id = ++this.#lastId;
    const delayMs = Math.max(1, ms);
    const arm = (): unknown =>
      this.#pending.set(id, { deadline: this.#thread.deadlineIn(delayMs), delayMs, fire });
    const fire = (): void => {
      arm();
      callback();
    };
    arm();
    return id;
  };
}
