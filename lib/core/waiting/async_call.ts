/** An async call from the moment that it has to wait: its promise, its limits, and its record. */
import type { Site } from "../../support/stack.ts";
import type { Subject } from "../subject.ts";
import { currentTask, type Task } from "../task.ts";
import type { PendingCall, Settlers, WaitLimits } from "./call.ts";
import { addPending, removePending } from "./pending.ts";
import { watchLimits } from "./wait_options.ts";

/** The `what` of a thread that only waits for work. That is not recorded, and keeps no process alive. */
export const IDLE_WAIT = "work";

export class AsyncCall implements PendingCall {
  serial = 0;
  began = 0;
  site: Site | undefined = undefined;
  isSettled = false;
  readonly task: Task | undefined = currentTask();
  /** Each is called once when it settles, to leave a wait queue. */
  readonly onSettled: (() => void)[] = [];
  /** Takes back what the call has offered. If that is too late, it returns the call's result. */
  withdraw: (() => { value: unknown } | undefined) | undefined = undefined;
  #isAttempting = false;
  #gaveUp: { reason: unknown } | undefined;

  constructor(
    readonly what: string,
    readonly subjects: readonly Subject[],
    readonly limits: WaitLimits,
    readonly settlers: Settlers,
  ) {
    if (what === IDLE_WAIT) return;
    if (
      limits.signal !== undefined || limits.timeoutMs !== Infinity || this.task !== undefined
    ) {
      this.onSettled.push(watchLimits(limits, what, (reason) => this.giveUp(reason)));
    }
    addPending(this);
  }

  giveUp(reason: unknown): void {
    if (this.isSettled) return;
    // Users' code in an attempt, such as a codec, may abort the very call that is taking an item.
    if (this.#isAttempting) return void (this.#gaveUp = { reason });
    const done = this.withdraw?.();
    if (done) this.resolve(done.value);
    else this.reject(reason);
  }

  get isAttempting(): boolean {
    return this.#isAttempting;
  }

  beginAttempt(): void {
    this.#isAttempting = true;
  }

  endAttempt(): void {
    this.#isAttempting = false;
    if (this.#gaveUp) this.giveUp(this.#gaveUp.reason);
  }

  resolve(value: unknown): void {
    this.settlers.resolve(value);
    this.#settle();
  }

  reject(reason: unknown): void {
    this.settlers.reject(reason);
    this.#settle();
  }

  #settle(): void {
    if (this.isSettled) return;
    this.isSettled = true;
    removePending(this);
    for (const leave of this.onSettled) leave();
  }
}
