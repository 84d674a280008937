/**
 * Brings a scope's failure to a thread that is not looking for it, because it waits on a queue that the failed
 * function would have filled or closed.
 */
import { addHooks } from "../../core/hooks.ts";
import type { Subject } from "../../core/subject.ts";
import type { PendingCall } from "../../core/waiting/call.ts";
import { waits } from "../../core/waiting/pending.ts";

/** A wait on any other kind of object ends, or not, whatever became of the scope. */
const DEPENDENT_KINDS = new Set([
  "Queue",
  "ThrottleQueue",
  "EventBus",
  "WaitGroup",
  "Barrier",
  "Condition",
]);

const SETTLE_MS = 50;

export class DependentWaits {
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  readonly #firstSerial = waits.count + 1;
  /** Weak, since a scope may live long and run millions of functions. */
  readonly #subjects = new WeakSet<Subject>();
  #stopListening: (() => void) | undefined;

  /** Notes the objects that a function of the scope got. */
  add(subjects: readonly Subject[]): void {
    for (const subject of subjects) {
      // One that was being read before the scope began has a reader of its own, such as a logger.
      const hasOlderReader = subject.waiting > 0 && subject.waitingSince < this.#firstSerial;
      if (!hasOlderReader && DEPENDENT_KINDS.has(subject.identity.kind)) {
        this.#subjects.add(subject);
      }
    }
  }

  /** Until `stop`, ends this thread's async waits on them with what `failure` gives, if it gives something. */
  interrupt(failure: () => { error: unknown } | undefined): void {
    if (this.#stopListening !== undefined) return;
    const interrupt = (call: PendingCall): void => {
      const isDependent = call.settlers !== undefined && call.limits.timeoutMs === Infinity &&
        call.limits.cancellable &&
        call.subjects.some((subject) => this.#subjects.has(subject));
      if (!isDependent) return;
      // An item that was pushed before the failure may be on its way to this call.
      const timer = setTimeout(() => {
        this.#timers.delete(timer);
        const found = waits.pending.has(call) ? failure() : undefined;
        if (found) call.giveUp!(found.error);
      }, SETTLE_MS);
      this.#timers.add(timer);
    };
    this.#stopListening = addHooks({ waitBegan: interrupt });
    waits.pending.forEach(interrupt);
  }

  stop(): void {
    this.#stopListening?.();
    this.#stopListening = undefined;
    this.#timers.forEach(clearTimeout);
    this.#timers.clear();
  }
}
