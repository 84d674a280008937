/**
 * Locks that nothing can release any more: the collector has freed the guard, and the program never calls `unlock`.
 * That holds however the function that took the lock has ended, which no thread could see otherwise.
 */
import { type OpenGuard, openGuards } from "../../core/waiting/open_guards.ts";
import { collectGarbage } from "../../platform/garbage.ts";
import { realNow } from "../../support/clock.ts";
import { type Call, callsOf, detached } from "./calls.ts";
import { unlockingInProgram } from "./program_text.ts";

export interface LostGuard {
  /** The lock's. */
  readonly id: string;
  /** Where it was taken. */
  readonly place: string;
}

/** A healthy server must not pause for long. With a larger heap, the collector's own runs have to do. */
const MAX_HEAP_BYTES = 2 ** 26;
/** A hold that is shorter costs no collection. */
const MIN_WANTED_MS = 300;
/** The most of this thread's time that collections take, in the long run. */
const MAX_SHARE = 0.02;

/** For each guard that others wait for: since when, and when to collect for it. */
const wanted = new WeakMap<OpenGuard, { readonly since: number; dueAt: number }>();
let restsUntil = 0;

function takerOf({ holding }: OpenGuard): Call | undefined {
  return callsOf(holding.site).find(({ owner }) => owner === "user");
}

function isSoleMeans(guard: OpenGuard): boolean {
  const taker = takerOf(guard);
  return taker !== undefined &&
    [...unlockingInProgram(taker.file)].every((each) => each === "none");
}

/** Each guard gets ever fewer collections, the longer it is held. */
function collectIfDue(guards: OpenGuard[]): void {
  const now = realNow();
  for (const guard of guards.filter((each) => !wanted.has(each))) {
    wanted.set(guard, { since: now, dueAt: now + MIN_WANTED_MS });
    // That stack has the request's promise in it, and so the guard.
    if (guard.follower?.thenSite) guard.follower.thenSite = detached(guard.follower.thenSite);
  }
  const due = guards.map((guard) => wanted.get(guard)!).filter(({ dueAt }) => dueAt <= now);
  if (due.length === 0 || now < restsUntil || Deno.memoryUsage().heapUsed > MAX_HEAP_BYTES) return;
  collectGarbage();
  for (const each of due) each.dueAt = now + (now - each.since);
  restsUntil = now + (realNow() - now) / MAX_SHARE;
}

export function lostGuards(): LostGuard[] {
  const guards = openGuards().filter((guard) =>
    guard.holding.subject.lock?.isWanted?.() && isSoleMeans(guard)
  );
  collectIfDue(guards);
  return guards.filter(({ key }) => key.deref() === undefined).map((guard) => {
    const { file, line, column } = takerOf(guard)!;
    const place = `${file.replace(/^\//, "file:///")}:${line}:${column}`;
    return { id: guard.holding.subject.identity.id, place };
  });
}
