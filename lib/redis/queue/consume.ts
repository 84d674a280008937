/** A consumer that runs for as long as its queue does. It takes no more items than it can start at once. */
import { offAbort, onAbort } from "../../support/abort.ts";
import { checkDuration, checkFunction, checkInteger, checkOptions } from "../../support/check.ts";
import { ClosedError } from "../../core/errors.ts";
import { watchLimits } from "../../core/waiting/wait_options.ts";
import type { Isolation } from "./isolation.ts";
import { RedisError } from "../errors.ts";
import type { Delivery, Leases } from "./leases.ts";
import { checkDelay } from "./options.ts";

/** How long an item that has failed waits for its next try. Each wait is up to half as long again, at random. */
export interface BackoffOptions {
  /** After the first failure. It doubles with each further one. The default is 1 second. */
  firstMs?: number;
  /** No wait is longer. The default is 1 hour, or twice `firstMs` if that is more. */
  maxMs?: number;
}

/** Options of {@linkcode RedisQueue.consume}. */
export interface ConsumeOptions<T> {
  /** How many items are handled at once. The default is 1. */
  concurrency?: number;
  /** An item whose handler takes longer fails with a `TimeoutError`, and `delivery.signal` aborts. The default is no limit. */
  timeoutMs?: number;
  /** The waits before retries. */
  backoff?: BackoffOptions;
  /** Gets what the handler threw, with its delivery, and each failure of Redis. The default is `console.error`. */
  onError?: (error: unknown, delivery?: Delivery<T>) => void;
  /** Stops the taking. The handlers that are running go on to their end. */
  signal?: AbortSignal;
}

export type Handler<T> = (item: T, delivery: Delivery<T>) => unknown;

const JITTER = 0.5;
const OUTAGE_PAUSE_MS = 250;

/** Returns the wait after each number of tries. */
export function backoffOf(options: BackoffOptions): (tries: number) => number {
  checkOptions(options, ["firstMs", "maxMs"]);
  const firstMs = checkDelay("firstMs", options.firstMs ?? 1000);
  const maxMs = checkDelay("maxMs", options.maxMs ?? Math.max(3_600_000, 2 * firstMs));
  return (tries) =>
    Math.min(firstMs * 2 ** Math.min(tries - 1, 64), maxMs / (1 + JITTER)) *
    (1 + JITTER * Math.random());
}

/** Whether waiting may mend it. */
function isOutage(error: unknown): boolean {
  return error instanceof RedisError && error.kind !== "options differ" && error.kind !== "denied";
}

function pause(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, OUTAGE_PAUSE_MS));
}

export async function consume<T>(
  take: (most: number, signal: AbortSignal) => Promise<Delivery<T>[]>,
  leases: Leases,
  isolation: Isolation,
  handler: Handler<T>,
  options: ConsumeOptions<T>,
): Promise<void> {
  checkFunction("handler", handler);
  checkOptions(options, ["concurrency", "timeoutMs", "backoff", "onError", "signal"]);
  const { signal, onError = (error: unknown) => console.error(error) } = options;
  checkFunction("onError", onError);
  const concurrency = checkInteger("concurrency", options.concurrency ?? 1, 1);
  const delayAfter = backoffOf(options.backoff ?? {});
  const timeoutMs = checkDuration("timeoutMs", options.timeoutMs ?? Infinity);
  const stop = new AbortController();
  let handling = 0;
  /** Items that are being handled, or whose outcome Redis has yet to hear. */
  let unfinished = 0;
  let failure: { error: unknown } | undefined;
  let wake = (): void => {};
  const change = (): Promise<void> => new Promise((resolve) => wake = resolve);
  const abort = (): void => stop.abort();
  const report = (error: unknown, delivery?: Delivery<T>): void =>
    void Promise.try(onError, error, delivery).catch((thrown) => console.error(thrown));

  /** Returns whether to try again. Once stopped, it leaves the rest to the leases. */
  const outlast = async (error: unknown): Promise<boolean> => {
    if (isOutage(error)) report(error);
    else {
      if (error !== stop.signal.reason && !(error instanceof ClosedError)) failure ??= { error };
      abort();
    }
    if (!stop.signal.aborted) await pause();
    return !stop.signal.aborted;
  };

  /** Nothing can stop a handler, so one that is late goes on, and what it does to its delivery has no effect. */
  const handleInTime = (delivery: Delivery<T>): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const limits = { signal: undefined, timeoutMs, cancellable: false };
      const unwatch = watchLimits(limits, "the handler", (error) => {
        reject(error);
        leases.abort(delivery, error);
      });
      Promise.try(handler, delivery.item, delivery).then(resolve, reject).finally(unwatch);
    });

  const handle = async (delivery: Delivery<T>): Promise<void> => {
    let failed: { reason: unknown; delayMs: number } | undefined;
    handling++;
    unfinished++;
    try {
      await (timeoutMs === Infinity ? handler(delivery.item, delivery) : handleInTime(delivery));
    } catch (reason) {
      failed = { reason, delayMs: delayAfter(delivery.tries) };
      report(reason, delivery);
    }
    handling--;
    wake();
    await leases.endPatiently(delivery, failed, outlast);
    isolation.remove(delivery);
    if (--unfinished === 0) wake();
  };

  if (signal?.aborted) return;
  if (signal !== undefined) onAbort(signal, abort);
  isolation.concurrency += concurrency;
  while (!stop.signal.aborted) {
    if (handling === concurrency) {
      await change();
      continue;
    }
    const deliveries = await take(concurrency - handling, stop.signal)
      .catch((error) => outlast(error).then(() => undefined));
    if (deliveries?.length === 0) break;
    const late = deliveries?.filter((each) => stop.signal.aborted || void handle(each)) ?? [];
    if (late.length > 0) await Promise.all(late.map((each) => leases.giveBack(each)));
    for (const each of late) isolation.remove(each);
  }
  while (unfinished > 0) await change();
  isolation.concurrency -= concurrency;
  if (signal !== undefined) offAbort(signal, abort);
  if (failure !== undefined) throw failure.error;
}
