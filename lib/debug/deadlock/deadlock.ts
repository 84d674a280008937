/** Finds a deadlock in what the threads have said of themselves. In any doubt it finds none. */
import type { Frame } from "../frames.ts";
import type { ThreadState, WaitState } from "./state.ts";

export interface ThreadPicture {
  readonly slot: number;
  readonly threadId: number;
  /** As in `thread 2 (spawn)`. */
  readonly label: string;
  readonly sequence: number;
  /** There is none if it is running. */
  readonly state: ThreadState | undefined;
}

export interface Picture {
  readonly threads: readonly ThreadPicture[];
  /** Whether these are all the threads that Skein's objects can have come from. */
  readonly isWhole: boolean;
  hasDied(threadId: number): boolean;
}

export interface StuckWait {
  readonly thread: ThreadPicture;
  readonly wait: WaitState;
}

export interface Deadlock {
  readonly kind: "cycle" | "own thread" | "dead holder" | "all waiting";
  readonly waits: readonly StuckWait[];
  /** The threads on whose state the finding rests. */
  readonly threads: readonly ThreadPicture[];
  /** False while it depends on timers that have not been looked for. */
  readonly isCertain: boolean;
}

/** The threads that hold what `wait` waits for. */
export function holdersOf(
  { lock, objects }: WaitState,
  threads: readonly ThreadPicture[],
): ThreadPicture[] {
  if (lock === undefined) return [];
  if (lock.holder !== 0) return threads.filter(({ threadId }) => threadId === lock.holder);
  const readsOf = ({ state }: ThreadPicture): number =>
    (state?.holdings ?? []).reduce(
      (sum, { id, reads }) => sum + (id === objects[0].id ? reads : 0),
      0,
    );
  // More than there are means that one thread has released another's.
  const total = threads.reduce((sum, thread) => sum + readsOf(thread), 0);
  return total > lock.readers ? [] : threads.filter((thread) => readsOf(thread) > 0);
}

function isLaterInSameFunction(frame: Frame, earlier: Frame): boolean {
  const [[file, line, column], [otherFile, otherLine, otherColumn]] = [frame, earlier].map((
    { place },
  ) => /^(.*):(\d+):(\d+)$/.exec(place)!.slice(1));
  return frame.name === earlier.name && file === otherFile &&
    (Number(line) - Number(otherLine) || Number(column) - Number(otherColumn)) > 0;
}

/**
 * The waits of `holder` that keep it from releasing a lock, if they all go on. On a thread that is not blocked,
 * another async function than the waiting one may hold the lock. So there the waits must be further down in
 * the function that took it, and there must be one for each lock that was taken on that line.
 */
function waitsThatHold(
  holder: ThreadPicture,
  id: string,
  waiter: ThreadPicture,
): readonly WaitState[] {
  const { state } = holder;
  if (state === undefined || state.waitsLeftOut > 0) return [];
  if (state.isBlocked) return state.waits;
  const taken = state.holdings.find((each) => each.id === id)?.frame;
  const later = taken === undefined
    ? []
    : state.waits.filter(({ frames }) => frames.some((each) => isLaterInSameFunction(each, taken)));
  const takenThere = state.holdings.filter(({ frame }) => frame?.place === taken?.place).length;
  if (later.length > 0 && later.length >= takenThere) return later;
  const isQuiet = state.activity === "none" && state.tasks.length === 0;
  return isQuiet && holder !== waiter ? state.waits : [];
}

/** The largest set of lock waits in which each is held up by others of the set. It holds a cycle, if any wait. */
function findCycle(waits: StuckWait[], { threads }: Picture): StuckWait[] {
  let stuck = waits.filter(({ wait }) => wait.lock !== undefined);
  for (let count = -1; count !== stuck.length;) {
    count = stuck.length;
    const members = new Set(stuck.map(({ wait }) => wait));
    stuck = stuck.filter(({ thread, wait }) =>
      holdersOf(wait, threads).some((holder) => {
        const holding = waitsThatHold(holder, wait.objects[0].id, thread);
        // Any thread may unlock, so waiting for one's own lock is not enough.
        return holding.some((each) => each !== wait) && holding.every((each) => members.has(each));
      })
    );
  }
  return stuck;
}

function isAsleep({ state }: ThreadPicture, hasHandleEscaped: boolean): boolean {
  if (state === undefined || state.waits.some(({ isTimed }) => isTimed)) return false;
  if (!state.isBlocked) return state.activity !== "some";
  // Its own event loop cannot turn, but a Worker of the user's runs on.
  return state.waits[0].objects.length > 0 && !(hasHandleEscaped && state.hasPendingOps);
}

/** In the order in which they are worth reporting. */
export function findDeadlocks(picture: Picture): Deadlock[] {
  const { threads, isWhole, hasDied } = picture;
  const all = threads.flatMap((thread) =>
    (thread.state?.waits ?? []).map((wait) => ({ thread, wait }))
  );
  // Whatever else the thread does may abort a signal.
  const endless = all.filter(({ thread, wait }) =>
    !wait.isTimed && (!wait.hasSignal || thread.state!.activity === "none")
  );
  const among = (kind: Deadlock["kind"], waits: StuckWait[]): Deadlock[] =>
    waits.length === 0 ? [] : [{
      kind,
      waits,
      threads: [...new Set(waits.map(({ thread }) => thread))],
      isCertain: true,
    }];
  const found = [
    ...among("cycle", findCycle(endless, picture)),
    ...among("dead holder", endless.filter(({ wait }) => hasDied(wait.lock?.holder ?? 0))),
    ...among(
      "own thread",
      endless.filter(({ thread, wait }) => thread.state!.isBlocked && wait.isPrivate),
    ),
  ];
  const hasHandleEscaped = threads.some(({ state }) => state?.hasHandleEscaped);
  const someoneWaits = all.length > 0 || threads.some(({ state }) => state?.tasks.length);
  if (isWhole && someoneWaits && threads.every((thread) => isAsleep(thread, hasHandleEscaped))) {
    const isCertain = threads.every(({ state }) => state!.isBlocked || state!.activity === "none");
    found.push({ kind: "all waiting", waits: all, threads, isCertain });
  }
  return found;
}
