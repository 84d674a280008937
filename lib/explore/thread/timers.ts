/** `setTimeout` and its kin, on an explored thread's virtual event loop. */
import { MAX_INT32 } from "../../support/check.ts";
import { UNREFERENCED_THROW } from "../gaps.ts";
import { replace } from "../virtual_clock.ts";
import type { VirtualEventLoop } from "./event_loop.ts";
import { DISMISSED, type VirtualThread } from "./virtual_thread.ts";

type Callback = (...args: unknown[]) => void;

interface TimerPlan {
  readonly fire: () => void;
  readonly delayMs: number;
  readonly repeats: boolean;
  /** Whether it is not worth keeping a thread for whose function has ended. */
  readonly isWeak: boolean;
}

/** As the object that Deno's `setTimeout` returns. On a thread of `spawn`, one that is not referenced fires too. */
class VirtualTimer {
  readonly #id: number;
  #hasRef = true;

  constructor(
    readonly loop: VirtualEventLoop,
    readonly thread: VirtualThread,
    readonly plan: TimerPlan,
  ) {
    this.#id = loop.newId();
    this.refresh();
  }

  refresh(): this {
    const { delayMs, isWeak } = this.plan;
    // The longest timer only keeps a process alive. Firing it would hide a lost wake-up.
    const deadline = delayMs >= MAX_INT32 ? Infinity : this.thread.deadlineIn(delayMs);
    const isKept = !isWeak && deadline !== Infinity;
    this.loop.add({
      deadline,
      delayMs,
      isKept,
      fire: () => this.#fire(),
    }, this.#id);
    return this;
  }

  #fire(): void {
    if (this.plan.repeats) this.refresh();
    try {
      this.plan.fire();
    } catch (error) {
      // Such as a watchdog, which a real process would not have waited for.
      if (this.#hasRef || !this.loop.isLingering || error === DISMISSED) throw error;
      this.thread.noteGap(UNREFERENCED_THROW);
    }
  }

  ref(): this {
    this.#hasRef = true;
    return this;
  }

  unref(): this {
    this.#hasRef = false;
    return this;
  }

  hasRef(): boolean {
    return this.#hasRef;
  }

  close(): this {
    this.loop.remove(this.#id);
    return this;
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.toPrimitive](): number {
    return this.#id;
  }
}

export function installVirtualTimers(
  undo: DisposableStack,
  loop: VirtualEventLoop,
  thread: VirtualThread,
): void {
  const start = (fire: () => void, ms: unknown, repeats: boolean, isWeak = false): VirtualTimer =>
    new VirtualTimer(loop, thread, {
      fire,
      delayMs: Math.max(Number(repeats), Number(ms) || 0),
      repeats,
      isWeak,
    });
  for (const [name, repeats] of [["Timeout", false], ["Interval", true]] as const) {
    replace(
      undo,
      globalThis,
      `set${name}`,
      (callback: Callback, ms: unknown, ...args: unknown[]) =>
        start(() => callback(...args), ms, repeats),
    );
    replace(undo, globalThis, `clear${name}`, (timer: unknown) => loop.remove(Number(timer)));
  }
  replace(undo, Deno, "refTimer", () => {});
  replace(undo, Deno, "unrefTimer", () => {});
  replace(undo, AbortSignal, "timeout", (ms: number) => {
    const controller = new AbortController();
    start(
      () => controller.abort(new DOMException("the signal timed out", "TimeoutError")),
      ms,
      false,
      true,
    );
    return controller.signal;
  });
}
