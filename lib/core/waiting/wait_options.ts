/** The options of calls that wait, and what can end such a call early. */
import { offAbort, onAbort } from "../../support/abort.ts";
import { checkDuration, checkOptions, MAX_INT32 } from "../../support/check.ts";
import { TimeoutError } from "../errors.ts";
import { checkCancelled, currentTask } from "../task.ts";
import type { WaitLimits } from "./call.ts";
import { waits } from "./pending.ts";

/** Options of a call that waits without blocking the thread. */
export interface WaitOptions {
  /** Rejects the call with the signal's reason. An aborted call takes and loses nothing. */
  signal?: AbortSignal;
  /** How long to wait before rejecting with a `TimeoutError`. The default is for ever. */
  timeoutMs?: number;
}

/** Options of a call that blocks the thread. */
export interface SyncWaitOptions {
  /** How long to block before throwing a `TimeoutError`. The default is for ever. */
  timeoutMs?: number;
}

/** Begins a blocking call: checks its options and that it may start, and returns its timeout. */
export function beginSyncWait(options: SyncWaitOptions | undefined): number {
  checkCancelled();
  if (options === undefined) return Infinity;
  checkOptions(options, ["timeoutMs"]);
  return checkDuration("timeoutMs", options.timeoutMs ?? Infinity);
}

const NO_OPTIONS: WaitLimits = { signal: undefined, timeoutMs: Infinity, cancellable: true };
/** For a wait that must end as planned, such as one that takes a lock back. */
export const UNLIMITED: WaitLimits = { signal: undefined, timeoutMs: Infinity, cancellable: false };

/** Begins an async call: checks its options and that it may start. The options are read only here. */
export function beginAsyncWait(options: WaitOptions | undefined): WaitLimits {
  checkCancelled();
  if (options === undefined) return NO_OPTIONS;
  checkOptions(options, ["signal", "timeoutMs"]);
  const { signal } = options;
  const timeoutMs = checkDuration("timeoutMs", options.timeoutMs ?? Infinity);
  signal?.throwIfAborted();
  return { signal: signal ?? undefined, timeoutMs, cancellable: true };
}

export function timedOut(what: string, timeoutMs: number): TimeoutError {
  return new TimeoutError(`${what} timed out after ${timeoutMs} ms`);
}

/** By `throwIfAborted`, which tells a `Scope` that its failure has been seen. */
function reasonOf(signal: AbortSignal): unknown {
  try {
    signal.throwIfAborted();
  } catch (reason) {
    return reason;
  }
}

const SENDING_CALL = /\.(push|publish)/;
const MAX_TIMER_LENGTHS = 64;

/** Deno keeps a trace of a cancelled timer until it would have fired, which `debug/` must know to ignore. */
export function cancelTimer(timer: ReturnType<typeof setTimeout>, delayMs: number): void {
  clearTimeout(timer);
  const { cancelledTimers } = waits;
  if (delayMs > 1000 && cancelledTimers.size < MAX_TIMER_LENGTHS) {
    cancelledTimers.add(Math.min(Math.ceil(delayMs), MAX_INT32));
  }
}

/** Calls `giveUp` with the reason when a limit is reached, until the function that it returns is called. */
export function watchLimits(
  limits: WaitLimits,
  what: string,
  giveUp: (reason: unknown) => void,
): () => void {
  const { signal, timeoutMs } = limits;
  const abort = (): void => giveUp(reasonOf(signal!));
  let timer: ReturnType<typeof setTimeout> | undefined;
  const wait = (leftMs: number): void => {
    // A timer takes no delay beyond 32 bits.
    const next = leftMs > MAX_INT32
      ? () => wait(leftMs - MAX_INT32)
      : () => giveUp(timedOut(what, timeoutMs));
    timer = setTimeout(next, Math.min(Math.ceil(leftMs), MAX_INT32));
  };
  if (timeoutMs !== Infinity) wait(timeoutMs);
  if (signal !== undefined) onAbort(signal, abort);
  const task = limits.cancellable ? currentTask() : undefined;
  // What a task sends as it fails, such as its error, must still arrive.
  task?.onCancel(giveUp, SENDING_CALL.test(what));
  // Users' code may have aborted the signal since the call began.
  if (signal?.aborted) queueMicrotask(abort);
  return () => {
    if (timer !== undefined) cancelTimer(timer, timeoutMs);
    if (signal !== undefined) offAbort(signal, abort);
    task?.offCancel(giveUp);
  };
}
