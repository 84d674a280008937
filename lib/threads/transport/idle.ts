/** Tells a thread that has had nothing to do for a long while, so that it can be ended. */
import { context } from "../../core/context.ts";

/** No timer of the user's is likely to have this length. */
export const IDLE_MS = 10_007;

/** Calls `callback` after `IDLE_MS`, unless the function that this returns is called first. */
export function whenLongIdle(callback: () => void): () => void {
  const timer = context.idleTimer = setTimeout(callback, IDLE_MS);
  return () => clearTimeout(timer);
}
