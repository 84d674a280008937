/** Go's `select`: one push or pop, on whichever of several queues is ready. */
import { HUB_ID, HUB_WAKE, sharedWords } from "../../core/memory.ts";
import { checkCancelled } from "../../core/task.ts";
import { AsyncCall } from "../../core/waiting/async_call.ts";
import { Blocked, EventCount } from "../../core/waiting/wait.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import type { Queue } from "./queue.ts";
import { attemptAny, type Outcome, Selection } from "./selection.ts";

/** A queue to pop from, or an item to push. */
// deno-lint-ignore no-explicit-any
export type SelectCase<T = any> = Queue<T> | { to: Queue<T>; item: T };

/** The case that happened. A popped `item` is `undefined` once its queue is closed and empty. */
export type Selected<Cases> = {
  [Name in keyof Cases]: {
    name: Name;
    item: Cases[Name] extends Queue<infer T> ? T | undefined
      : Cases[Name] extends { to: Queue<infer T> } ? T
      : never;
  };
}[keyof Cases];

/** Cases by name. One that is `undefined` is never ready, as with a nil channel in Go. */
export type SelectCases = Record<string, SelectCase | undefined>;

/** Holds each pushed item to the type of its queue. */
export type CheckedCases<Cases> = {
  [Name in keyof Cases]: Cases[Name] extends { to: Queue<infer T> } ? { to: Queue<T>; item: T }
    : Cases[Name];
};

/** Queues that were made by unrelated threads have different hubs, and then a blocking select polls. */
const MAX_POLL_MS = 50;

/**
 * Waits until one of the cases can happen, and does that one alone. Ready cases have an equal chance.
 *
 * @throws {QueueClosedError} If the case that it picks pushes to a closed queue.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Queue } from "./queue.ts";
 *
 * const jobs = new Queue<string>();
 * const quits = new Queue<boolean>();
 * await jobs.push("sweep");
 * assert.deepEqual(await select({ job: jobs, quit: quits }), { name: "job", item: "sweep" });
 * ```
 */
export function select<Cases extends SelectCases>(
  cases: Cases & CheckedCases<Cases>,
  options?: WaitOptions,
): Promise<Selected<Cases>> {
  return new Promise<unknown>((resolve, reject) => {
    const limits = beginAsyncWait(options);
    const selection = new Selection(cases);
    // It takes its turn behind this thread's earlier calls, and later ones wait behind it.
    const first = attemptAny(selection.cases.filter(({ event }) => !event.hasAsyncWaiters));
    if (!(first instanceof Blocked)) return resolve(first);
    const call = new AsyncCall("select()", selection.subjects, limits, { resolve, reject });
    selection.beginWaiting();
    call.withdraw = selection.leave;
    call.onSettled.push(selection.leave);
    for (const each of selection.cases) {
      if (!call.isSettled) each.event.enqueue(call, () => selection.attempt([each]));
    }
  }) as Promise<Selected<Cases>>;
}

/**
 * As {@linkcode select}, but blocks the thread.
 *
 * @throws {TimeoutError} If no case is ready within `timeoutMs`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Queue } from "./queue.ts";
 *
 * const results = new Queue<number>();
 * assert.equal(selectSync({ sent: { to: results, item: 7 } }, { timeoutMs: 100 }).name, "sent");
 * ```
 */
export function selectSync<Cases extends SelectCases>(
  cases: Cases & CheckedCases<Cases>,
  options?: SyncWaitOptions,
): Selected<Cases> {
  const timeoutMs = beginSyncWait(options);
  const selection = new Selection(cases, true);
  const all = selection.cases;
  const first = attemptAny(all);
  if (!(first instanceof Blocked)) return first as Selected<Cases>;
  const hubs = all.map(({ channel }) => channel.state.hub);
  const [hub = sharedWords(2)] = hubs;
  const mustPoll = hubs.some((each) => each[HUB_ID] !== hub[HUB_ID]);
  const began = performance.now();
  const attempt = (): Outcome | Blocked => {
    for (const { event } of all) event.announceOnHub();
    const result = selection.attempt(all);
    if (!mustPoll || !(result instanceof Blocked)) return result;
    return new Blocked(
      Math.min(result.retryMs, 0.1 + (performance.now() - began) / 4, MAX_POLL_MS),
    );
  };
  const event = new EventCount(hub, HUB_WAKE, selection.subjects);
  selection.beginWaiting();
  try {
    return event.waitSync(attempt, timeoutMs, "selectSync()") as Selected<Cases>;
  } catch (error) {
    const pushed = selection.leave();
    if (pushed === undefined) throw error;
    return pushed.value as Selected<Cases>;
  } finally {
    selection.leave();
  }
}

/**
 * As {@linkcode select}, but returns `undefined` if no case is ready.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Queue } from "./queue.ts";
 *
 * assert.equal(trySelect({ job: new Queue() }), undefined);
 * ```
 */
export function trySelect<Cases extends SelectCases>(
  cases: Cases & CheckedCases<Cases>,
): Selected<Cases> | undefined {
  checkCancelled();
  const result = attemptAny(
    new Selection(cases).cases,
    ({ channel, event, attempt, offer, item }) => {
      if (offer !== undefined) return offer.tryHandOver() ? item : Blocked.untilWoken;
      const boxed = channel.withoutWaiting(event, () => {
        const item = attempt();
        return item instanceof Blocked ? item : { item };
      });
      return boxed === undefined ? Blocked.untilWoken : boxed.item;
    },
  );
  return result instanceof Blocked ? undefined : result as Selected<Cases>;
}
