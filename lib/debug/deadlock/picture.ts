/** What all threads have said of themselves, put together. */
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
  /** Whether it was ended between tasks. */
  hasEnded(threadId: number): boolean;
  /** Whether the program's text shows that it unlocks what other code has locked. `place` is one in that program. */
  handsOver?(place: string | undefined): boolean;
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

/** Whether only another's action can end it. Whatever else its thread does may abort a signal. */
export function isEndless({ state }: ThreadPicture, wait: WaitState): boolean {
  return !wait.isTimed && !wait.mayBeAborted && (!wait.hasSignal || state!.activity === "none");
}
