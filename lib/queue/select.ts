/** Go's `select`: one push or pop, on whichever of several queues is ready. */
import { MAX_INT32, throwTypeError } from "../core/check.ts";
import { checkCancelled } from "../core/context.ts";
import { Blocked, EventCount } from "../core/wait.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
  watchLimits,
} from "../core/wait_options.ts";
import type { Channel } from "./channel.ts";
import { HUB_ID, HUB_WAKE } from "./options.ts";
import { Queue } from "./queue.ts";
import { channelOf } from "./shared_queue.ts";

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

interface Case {
  readonly name: string;
  readonly channel: Channel<unknown>;
  readonly event: EventCount;
  /** Returns the item. */
  attempt(): unknown;
}

/** Queues that were made by unrelated threads have different hubs, and then a blocking select polls. */
const MAX_POLL_MS = 50;

function caseOf(name: string, given: SelectCase): Case {
  if (given instanceof Queue) {
    const channel = channelOf(given);
    return { name, channel, event: channel.items, attempt: () => channel.take() };
  }
  if (!(given?.to instanceof Queue)) {
    throwTypeError(`the case ${name}`, "a Queue, or { to, item }", given);
  }
  const { item } = given;
  const channel = channelOf(given.to);
  const stored = channel.detach(channel.store(item));
  const attempt = (): unknown => {
    const result = channel.put(stored);
    return result instanceof Blocked ? result : item;
  };
  return { name, channel, event: channel.room, attempt };
}

function casesOf(cases: SelectCases): Case[] {
  if (typeof cases !== "object" || cases === null || Object.keys(cases).length === 0) {
    throwTypeError("cases", "an object with at least one case", cases);
  }
  return Object.entries(cases).flatMap(([name, each]) =>
    each === undefined ? [] : caseOf(name, each)
  );
}

/** Tries the cases in random order, up to the first that happens. Each is a single atomic step. */
function attemptAny<Result>(
  cases: Case[],
  attempt = (each: Case): unknown => each.attempt(),
): Result | Blocked {
  let retryMs = Infinity;
  for (let i = 0; i < cases.length; i++) {
    const pick = i + Math.floor(Math.random() * (cases.length - i));
    [cases[i], cases[pick]] = [cases[pick], cases[i]];
    const item = attempt(cases[i]);
    if (!(item instanceof Blocked)) return { name: cases[i].name, item } as Result;
    retryMs = Math.min(retryMs, item.retryMs);
  }
  return new Blocked(retryMs);
}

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
  return new Promise((resolve, reject) => {
    const limits = beginAsyncWait(options);
    const all = casesOf(cases);
    const first = attemptAny<Selected<Cases>>(all);
    if (!(first instanceof Blocked)) return resolve(first);
    let timer: ReturnType<typeof setTimeout> | undefined;
    let state: "waiting" | "attempting" | "over" = "waiting";
    const finish = (settle: () => void): void => {
      state = "over";
      clearTimeout(timer);
      for (const stop of stops) stop();
      settle();
    };
    const giveUp = (reason: unknown): void => {
      // A codec may abort the signal, in the very attempt that takes an item.
      if (state === "attempting") queueMicrotask(() => giveUp(reason));
      else if (state === "waiting") finish(() => reject(reason));
    };
    const retry = (): void => {
      if (state !== "waiting") return;
      state = "attempting";
      clearTimeout(timer);
      try {
        const result = attemptAny<Selected<Cases>>(all);
        if (!(result instanceof Blocked)) return finish(() => resolve(result));
        state = "waiting";
        // The timer also keeps the process alive.
        timer = setTimeout(retry, Math.min(Math.ceil(result.retryMs), MAX_INT32));
      } catch (error) {
        finish(() => reject(error));
      }
    };
    const stops = [
      watchLimits(limits, "select()", giveUp),
      ...all.map(({ event }) => event.observe(retry)),
    ];
    // Once more, for what changed before the points were observed.
    retry();
  });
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
  const all = casesOf(cases);
  const first = attemptAny<Selected<Cases>>(all);
  if (!(first instanceof Blocked)) return first;
  const hubs = all.map(({ channel }) => channel.state.hub);
  const [hub = new Int32Array(new SharedArrayBuffer(8))] = hubs;
  const mustPoll = hubs.some((each) => each[HUB_ID] !== hub[HUB_ID]);
  const began = performance.now();
  const attempt = (): Selected<Cases> | Blocked => {
    for (const { event } of all) event.announceOnHub();
    const result = attemptAny<Selected<Cases>>(all);
    if (!mustPoll || !(result instanceof Blocked)) return result;
    return new Blocked(
      Math.min(result.retryMs, 0.1 + (performance.now() - began) / 4, MAX_POLL_MS),
    );
  };
  return new EventCount(hub, HUB_WAKE).waitSync(attempt, timeoutMs, "selectSync()");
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
  const result = attemptAny<Selected<Cases>>(casesOf(cases), ({ channel, event, attempt }) => {
    const boxed = channel.withoutWaiting(event, () => {
      const item = attempt();
      return item instanceof Blocked ? item : { item };
    });
    return boxed === undefined ? Blocked.untilWoken : boxed.item;
  });
  return result instanceof Blocked ? undefined : result;
}
