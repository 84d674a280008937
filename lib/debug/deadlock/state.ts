/** What a thread says of itself when it is asked. It is plain data, which goes to other threads as JSON. */
import { handles } from "../../core/handle.ts";
import type { Identity } from "../../core/subject.ts";
import type { PendingCall } from "../../core/waiting/call.ts";
import { isHeldHere, TICK_MS, waits } from "../../core/waiting/pending.ts";
import {
  hasActiveResources,
  hasPendingOps,
  hasTimers,
  OPS_OF_A_CHILD,
  OPS_OF_A_WORKER,
  type OwnTimers,
} from "../../platform/event_sources.ts";
import { describeError } from "../../support/errors.ts";
import { captureSite } from "../../support/stack.ts";
import { loopCounts } from "../../threads/helpers/counts.ts";
import { IDLE_MS, lastTask } from "../../threads/transport/protocol.ts";
import { type Frame, userFrames } from "../frames.ts";
import { membership } from "./membership.ts";

export interface WaitState {
  readonly serial: number;
  readonly what: string;
  readonly objects: readonly Identity[];
  /** In milliseconds since 1970. */
  readonly since: number;
  readonly frames: readonly Frame[];
  /** Whether it ends, or tries again, at a time of its own. */
  readonly isTimed: boolean;
  readonly hasSignal: boolean;
  /** Whether no other thread has any of its objects. */
  readonly isPrivate: boolean;
  readonly lock?: { readonly holder: number; readonly readers: number };
}

export interface Holding {
  readonly id: string;
  readonly reads: number;
  /** Where an async call took it. */
  readonly frame: Frame | undefined;
}

export interface ThreadState {
  readonly isBlocked: boolean;
  readonly waits: readonly WaitState[];
  readonly waitsLeftOut: number;
  /** The threads whose results it waits for. */
  readonly tasks: readonly { readonly slot: number; readonly frames: readonly Frame[] }[];
  readonly holdings: readonly Holding[];
  /** Whether anything else could make it run. Timers, and the handles of `node:`, are looked for only on suspicion. */
  readonly activity: "some" | "none but perhaps timers" | "none";
  readonly hasPendingOps: boolean;
  readonly hasHandleEscaped: boolean;
  readonly hasTask: boolean;
  readonly failure: string | undefined;
  /** Only `explore` can tell that a thread spins. */
  readonly spinsAt?: readonly Frame[];
  /** Changes whenever a call begins to wait. */
  readonly waitCount: number;
}

export function waitState(call: PendingCall): WaitState {
  const { serial, what, subjects, limits, began, site } = call;
  const lock = subjects.length === 1 ? subjects[0].lock : undefined;
  const deadline = limits.cancellable ? call.task?.deadline ?? Infinity : Infinity;
  return {
    serial,
    what,
    objects: subjects.slice(0, 8).map(({ identity }) => ({
      ...identity,
      name: identity.name?.slice(0, 200),
    })),
    since: performance.timeOrigin + began,
    frames: userFrames(site),
    isTimed: limits.timeoutMs !== Infinity || deadline !== Infinity ||
      (!lock && call.willRetry === true),
    hasSignal: limits.signal !== undefined,
    isPrivate: subjects.length > 0 && subjects.every(({ isShared }) => !isShared),
    lock: lock && { holder: lock.holder(), readers: lock.readers() },
  };
}

/** Those for locks first, since a cycle is found only among the listed ones. */
function asyncWaits(maxWaits: number): { listed: PendingCall[]; count: number } {
  const locks: PendingCall[] = [];
  const others: PendingCall[] = [];
  let count = 0;
  for (const call of waits.pending) {
    if (call.subjects.length === 0) continue;
    count++;
    const list = call.subjects[0].lock ? locks : others;
    if (list.length < maxWaits) list.push(call);
  }
  return { listed: [...locks, ...others].slice(0, maxWaits), count };
}

/**
 * Finds the line that awaits a call whose stack was not sampled. Its promise is made to follow that of an async
 * function, from inside which V8's async stack trace leads to the user's `await`.
 */
function locate(call: PendingCall): void {
  const { settlers } = call;
  if (settlers === undefined || call.site !== undefined) return;
  const outcome = Promise.withResolvers<unknown>();
  outcome.promise.catch(() => {});
  const follow = async (): Promise<unknown> => {
    // The call's promise begins to follow this one in a promise job of its own.
    for (let i = 0; i < 3; i++) await undefined;
    call.site = captureSite();
    return await outcome.promise;
  };
  settlers.resolve(follow());
  Object.assign(settlers, { resolve: outcome.resolve, reject: outcome.reject });
  call.site = {};
}

export function holdings(): Holding[] {
  return [...waits.takenLocks].filter(isHeldHere).map((subject) => ({
    id: subject.identity.id,
    reads: subject.reads,
    frame: userFrames(subject.takenAt)[0],
  }));
}

const OWN_TIMERS: OwnTimers = { running: [TICK_MS, IDLE_MS], cancelled: waits.cancelledTimers };

/** Whether I/O is under way, or a server, a signal listener, a child process or a Worker of the user's. */
export function hasOutsideWork(): boolean {
  const { children, isStartedBySkein } = membership;
  return hasPendingOps(OPS_OF_A_CHILD * children.size + (isStartedBySkein ? OPS_OF_A_WORKER : 0));
}

/** `isSuspected` adds the costlier steps, which only a report needs. */
export function stateOfThisThread(
  blocked: PendingCall | undefined,
  isSuspected: boolean,
  maxWaits: number,
): ThreadState {
  const { listed, count } = blocked ? { listed: [blocked], count: 1 } : asyncWaits(maxWaits);
  if (blocked) blocked.site ??= captureSite();
  else if (isSuspected) listed.forEach(locate);
  const hasOps = hasOutsideWork();
  const isActive = blocked !== undefined || hasOps || loopCounts.computing > 0 ||
    (isSuspected && (hasActiveResources() || hasTimers(OWN_TIMERS, waits.count)));
  return {
    isBlocked: blocked !== undefined,
    waits: listed.map(waitState),
    waitsLeftOut: count - listed.length,
    tasks: blocked ? [] : [...membership.children].flatMap(([{ oldestTask }, slot]) => {
      const task = oldestTask?.();
      return task ? { slot, frames: userFrames(task.site).slice(0, 1) } : [];
    }).slice(0, 2 * maxWaits),
    holdings: holdings().slice(0, 2 * maxWaits),
    activity: isActive ? "some" : isSuspected ? "none" : "none but perhaps timers",
    hasPendingOps: hasOps,
    hasHandleEscaped: handles.hasAnyEscaped,
    hasTask: lastTask.isRunning,
    failure: lastTask.failure === undefined
      ? undefined
      : describeError(lastTask.failure).slice(0, 500),
    waitCount: waits.count,
  };
}
