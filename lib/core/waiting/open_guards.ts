/** The sampled guards of this thread that may still hold their locks. `debug/deadlock/lost_guards.ts` reads them. */
import { threadGlobal } from "../thread.ts";
import type { Follower } from "./awaited.ts";
import type { Holding } from "./holding.ts";

export interface OpenGuard {
  readonly holding: Holding;
  /** What the program needs in order to release the lock through the guard. */
  readonly key: WeakRef<object>;
  /** That of the request, if it was awaited. */
  readonly follower: Follower | undefined;
  isHeld(): boolean;
}

const MIN_LISTED = 64;
/** A program may drop any number of locks that it holds. */
const MAX_LISTED = 1024;

const state = threadGlobal("open guards", () => ({ list: [] as OpenGuard[], limit: MIN_LISTED }));

export function listOpenGuard(
  holding: Holding,
  key: object,
  isHeld: () => boolean,
  follower?: Follower,
): void {
  if (state.list.length >= state.limit) state.limit = 2 * openGuards().length + MIN_LISTED;
  state.list.push({ holding, key: new WeakRef(key), follower, isHeld });
}

export function openGuards(): readonly OpenGuard[] {
  return state.list = state.list.filter(({ isHeld }) => isHeld()).slice(-MAX_LISTED);
}
