/** Finds a deadlock in what the threads have said of themselves. In any doubt it finds none. */
import { findCycles, type WaitNode } from "./cycles.ts";
import { holdersOf, isEndless, type Picture, type ThreadPicture } from "./picture.ts";
import type { WaitState } from "./state.ts";

export interface StuckWait {
  readonly thread: ThreadPicture;
  readonly wait: WaitState;
}

export interface Deadlock {
  readonly kind: "cycle" | "own thread" | "dead holder" | "left held" | "all waiting";
  readonly waits: readonly StuckWait[];
  /** The threads on whose state the finding rests. */
  readonly threads: readonly ThreadPicture[];
  /** False while it depends on timers that have not been looked for. */
  readonly isCertain: boolean;
}

/** A reader behind readers is kept out by a writer, which may give up. */
function isKeptOutByHolder({ lock }: WaitState): boolean {
  return lock !== undefined && !lock.isHandedOver && !(lock.isRead && lock.holder === 0);
}

/** The thread on which a task that has ended took the lock, if nothing that it left there can still release it. */
function leftHeldBy(wait: WaitState, { threads }: Picture): ThreadPicture | undefined {
  if (!isKeptOutByHolder(wait)) return undefined;
  const [lock, objects] = [wait.lock!, wait.objects];
  return holdersOf(wait, threads).find(({ state }) => {
    if (
      state === undefined || state.activity === "some" ||
      state.tasks.length + state.waitsLeftOut > 0
    ) return false;
    const serials = lock.holder !== 0
      ? [lock.serial]
      : state.holdings.filter(({ id }) => id === objects[0].id).map(({ serial }) => serial);
    const hasEnded = (serial: number | undefined): boolean =>
      serial !== undefined &&
      state.ended?.some(([after, last]) =>
          ((serial - after) | 0) > 0 && ((last - serial) | 0) >= 0
        ) === true;
    return !state.hasOtherTasks && !state.waits.some(({ isLeftOver }) => isLeftOver) &&
      serials.some(hasEnded);
  });
}

/** The thread that holds the lock through a guard which no longer exists. */
function lostGuardOf(wait: WaitState, { threads }: Picture): ThreadPicture | undefined {
  if (!isKeptOutByHolder(wait)) return undefined;
  return holdersOf(wait, threads).find(({ state }) =>
    state?.lostGuards?.some(({ id }) => id === wait.objects[0].id)
  );
}

function isAsleep({ state }: ThreadPicture, hasHandleEscaped: boolean): boolean {
  if (state === undefined || state.waits.some(({ isTimed }) => isTimed)) return false;
  if (!state.isBlocked) return state.activity !== "some";
  // Its own event loop cannot turn, but a Worker of the user's runs on.
  return state.waits[0]?.objects.length > 0 && !(hasHandleEscaped && state.hasPendingOps);
}

/** In the order in which they are worth reporting. */
export function findDeadlocks(picture: Picture): Deadlock[] {
  const { threads, isWhole, hasDied } = picture;
  const all = threads.flatMap((thread) =>
    (thread.state?.waits ?? []).map((wait) => ({ thread, wait }))
  );
  const endless = all.filter(({ thread, wait }) => isEndless(thread, wait));
  const found: Deadlock[] = [];
  const add = (
    kind: Deadlock["kind"],
    nodes: readonly WaitNode[],
    isCertain: boolean,
    holder?: ThreadPicture,
  ): void => {
    const waits = nodes.flatMap(({ thread, wait }) => wait ? { thread, wait } : []);
    if (
      waits.some(({ wait }) =>
        found.some((each) => each.waits.some((other) => other.wait === wait))
      )
    ) return;
    found.push({
      kind,
      waits,
      threads: [...new Set([...nodes.map(({ thread }) => thread), ...holder ? [holder] : []])],
      isCertain,
    });
  };
  for (const cycle of findCycles(threads, "looked for")) add("cycle", cycle, true);
  for (const waits of Map.groupBy(endless, ({ wait }) => wait.objects[0]?.id).values()) {
    const { wait } = waits.find(({ wait }) => !wait.lock?.isRead) ?? waits[0];
    const [holder, leaker] = [wait.lock?.holder ?? 0, leftHeldBy(wait, picture)];
    const loser = lostGuardOf(wait, picture);
    const hasEnded = picture.hasEnded(holder) && !wait.lock!.isHandedOver;
    if (hasDied(holder)) add("dead holder", waits, true);
    else if (loser !== undefined) add("left held", waits, true, loser);
    else if ((hasEnded || leaker !== undefined) && !picture.handsOver?.(wait.frames[0]?.place)) {
      add("left held", waits, hasEnded || leaker!.state!.activity === "none", leaker);
    }
  }
  for (const each of endless) {
    if (each.thread.state!.isBlocked && each.wait.isPrivate) add("own thread", [each], true);
  }
  for (const cycle of findCycles(threads, "taken as absent")) add("cycle", cycle, false);
  const hasHandleEscaped = threads.some(({ state }) => state?.hasHandleEscaped);
  const someoneWaits = all.length > 0 || threads.some(({ state }) => state?.tasks.length);
  if (isWhole && someoneWaits && threads.every((thread) => isAsleep(thread, hasHandleEscaped))) {
    const isCertain = threads.every(({ state }) => state!.isBlocked || state!.activity === "none");
    found.push({ kind: "all waiting", waits: all, threads, isCertain });
  }
  return found;
}
