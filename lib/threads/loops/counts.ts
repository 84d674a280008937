import { threadGlobal } from "../../core/thread.ts";

/** How many parallel loops of this thread have work that they can do now, and how many only wait. */
export const loopCounts = threadGlobal("loops", () => ({
  computing: 0,
  waiting: 0,
  onWaiting: undefined as (() => void) | undefined,
}));
