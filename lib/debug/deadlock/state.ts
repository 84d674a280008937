/** What a thread says of itself when it is asked. It is plain data, which goes to other threads as JSON. */
import { handles } from "../../core/handle.ts";
import { thisThread } from "../../core/thread.ts";
import type { AwaitedCall } from "../../core/waiting/awaited.ts";
import type { Identity, Subject } from "../../core/subject.ts";
import type { PendingCall } from "../../core/waiting/call.ts";
import { TICK_MS, waits } from "../../core/waiting/pending.ts";
import {
  hasActiveResources,
  hasPendingOps,
  hasTimers,
  OPS_OF_A_CHILD,
  OPS_OF_A_WORKER,
  type OwnTimers,
} from "../../platform/event_sources.ts";
import { REAL_ORIGIN, realNow } from "../../support/clock.ts";
import { describeError } from "../../support/errors.ts";
import { captureSite } from "../../support/stack.ts";
import { loopCounts } from "../../threads/helpers/counts.ts";
import { lastTask, type SerialRange } from "../../threads/transport/last_task.ts";
import { IDLE_MS } from "../../threads/transport/protocol.ts";
import { type Frame, userFrames } from "../frames.ts";
import { callsOf } from "./calls.ts";
import { type HeldUp, heldUpBy } from "./holders.ts";
import { type LostGuard, lostGuards } from "./lost_guards.ts";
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
  /** Whether the scope, the pool's call or the loop that it is part of has a signal, perhaps on another thread. */
  readonly mayBeAborted?: boolean;
  /** Whether no other thread has any of its objects. */
  readonly isPrivate: boolean;
  readonly lock?: LockState;
  readonly heldUp?: HeldUp;
  /** The awaited loop in whose item it was made. */
  readonly loop?: string;
  /** Whether a task that has ended has left it behind. */
  readonly isLeftOver?: boolean;
}

export interface LockState {
  readonly holder: number;
  readonly readers: number;
  /** Whether the call wants a read lock. */
  readonly isRead?: boolean;
  readonly serial?: number;
  readonly isHandedOver?: boolean;
}

export interface ReadLocks {
  readonly id: string;
  readonly reads: number;
  /** That of the latest. */
  readonly serial: number;
}

/** A wait for the result of the thread in a `slot`, or of a `loop`. */
export interface ResultWait {
  readonly slot?: number;
  readonly loop?: string;
  readonly frames: readonly Frame[];
  readonly heldUp?: HeldUp;
}

export interface ThreadState {
  /** When it said this, in milliseconds since 1970. */
  readonly at?: number;
  readonly isBlocked: boolean;
  readonly waits: readonly WaitState[];
  readonly waitsLeftOut: number;
  readonly tasks: readonly ResultWait[];
  /** Whether it also waits for results that are not listed. */
  readonly hasOtherTasks?: boolean;
  readonly holdings: readonly ReadLocks[];
  /** The locks that it has taken in tasks which were bound to release them, and have ended. */
  readonly ended?: readonly SerialRange[];
  readonly lostGuards?: readonly LostGuard[];
  /** Whether anything else could make it run, or would once it is no longer blocked. Timers, and the handles of `node:`, are looked for only on suspicion. */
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
    since: REAL_ORIGIN + began,
    frames: userFrames(site).length > 0 ? userFrames(site) : framesOf(call.awaited),
    isTimed: limits.timeoutMs !== Infinity || deadline !== Infinity ||
      (!lock && call.willRetry === true),
    hasSignal: limits.signal !== undefined,
    mayBeAborted: limits.cancellable && call.task?.mayBeAborted,
    isPrivate: subjects.length > 0 && subjects.every(({ isShared }) => !isShared),
    lock: lock && {
      holder: lock.holder(),
      readers: lock.readers(),
      isRead: what.startsWith("RwLock.read"),
      serial: lock.serial?.(),
      isHandedOver: lock.isHandedOver?.(),
    },
    heldUp: heldUpBy(call.awaited),
    loop: call.task?.hasEnded ? undefined : call.task?.loop?.id,
    isLeftOver: call.task?.outermost.hasEnded,
  };
}

function framesOf(awaited: AwaitedCall | undefined): Frame[] {
  return callsOf(awaited?.site).slice(0, 1).map(({ name, file, line, column }) => ({
    name,
    place: `${file.replace(/^\//, "file:///")}:${line}:${column}`,
  }));
}

/**
 * A server may have thousands. Those that a holder of a lock may await come first, since a cycle is found only among
 * the listed ones, and then the oldest of each kind for each object.
 */
function asyncWaits(maxWaits: number): { listed: PendingCall[]; count: number } {
  const lists: PendingCall[][] = [[], [], [], []];
  const seen = new Map<Subject, string>();
  let count = 0;
  for (const call of waits.pending) {
    const [subject] = call.subjects;
    if (subject === undefined) continue;
    count++;
    const isFirst = !seen.get(subject)?.includes(call.what);
    if (isFirst) seen.set(subject, (seen.get(subject) ?? "") + call.what);
    const list = lists[call.awaited && subject.lock ? isFirst ? 0 : 2 : isFirst ? 1 : 3];
    if (list.length < maxWaits) list.push(call);
  }
  return { listed: lists.flat().slice(0, maxWaits), count };
}

/**
 * Finds the line that awaits a call whose stack was not sampled. Its promise is made to follow that of an async
 * function, from inside which V8's async stack trace leads to the user's `await`.
 */
function locate(call: PendingCall): void {
  const { settlers } = call;
  if (settlers === undefined || call.site !== undefined || call.awaited !== undefined) return;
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

export function holdings(): ReadLocks[] {
  return [...waits.takenLocks].filter(({ reads }) => reads > 0)
    .map(({ identity, reads, lastReadSerial }) => ({
      id: identity.id,
      reads,
      serial: lastReadSerial,
    }));
}

function resultWaits(): ResultWait[] {
  const ofThreads = [...membership.children].flatMap(([{ oldestTask }, slot]) => {
    const task = oldestTask?.();
    return task
      ? { slot, frames: userFrames(task.site).slice(0, 1), heldUp: heldUpBy(task.awaited) }
      : [];
  });
  const ofLoops = [...waits.loops].map((each) => ({
    loop: each.id,
    frames: framesOf(each),
    heldUp: heldUpBy(each),
  }));
  return [...ofThreads, ...ofLoops];
}

/** A pool's module may keep a lock from one call to the next, so there only a call that threw has left it behind. */
function endedSerials(): readonly SerialRange[] {
  if (!membership.isStartedBySkein || membership.registry.roleOf(membership.slot) === "pool") {
    return lastTask.failed;
  }
  const last = lastTask.isRunning ? lastTask.beganAt : thisThread.lockSerial;
  return [[(last - 2 ** 30) | 0, last]];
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
  const tasks = blocked ? [] : resultWaits();
  const isActive = hasOps || (blocked ? waits.pending.size > 0 : loopCounts.computing > 0) ||
    (isSuspected && (hasActiveResources() || hasTimers(OWN_TIMERS, waits.count)));
  return {
    at: REAL_ORIGIN + realNow(),
    isBlocked: blocked !== undefined,
    waits: listed.map(waitState),
    waitsLeftOut: count - listed.length,
    tasks: tasks.slice(0, 2 * maxWaits),
    hasOtherTasks: tasks.length > 2 * maxWaits || loopCounts.waiting > waits.loops.size,
    ended: endedSerials(),
    lostGuards: lostGuards().slice(0, maxWaits),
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
