/** What the classes that run one loop on its calling thread have in common. */
import type { Feed } from "../chain/feed.ts";
import type { Runner } from "../chain/runner.ts";
import type { LoopCall } from "./call.ts";
import type { Pacer } from "./pacer.ts";
import type { Planner } from "./planner.ts";

export interface LoopParts {
  readonly call: LoopCall;
  readonly feed: Feed;
  readonly runner: Runner;
  readonly planner: Planner;
  readonly pacer: Pacer;
  /** The first item that has not been started. The caller runs those below `ownUntil` itself. */
  next: number;
  ownUntil: number;
}

/** What a step of a loop returns: a promise only if it must wait. */
export type Wait = Promise<unknown> | undefined;
