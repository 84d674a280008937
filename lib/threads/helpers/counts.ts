import { threadGlobal } from "../../core/thread.ts";

/** How many parallel loops of this thread have work that they can do now, and how many only wait. */
export const loopCounts: { computing: number; waiting: number; onWaiting?: () => void } =
  threadGlobal("loops", () => ({ computing: 0, waiting: 0 }));
