/** A call that has to wait, as reports and traces see it. */
import type { Site } from "../../support/stack.ts";
import type { Subject } from "../subject.ts";
import type { AwaitedCall } from "./awaited.ts";
import type { Task } from "../task.ts";

export interface WaitLimits {
  readonly signal: AbortSignal | undefined;
  readonly timeoutMs: number;
  /** Whether the cancelling of the thread's task ends it. */
  readonly cancellable: boolean;
}

/** How to settle a call's promise. A report may replace both, to find the line that awaits it. */
export interface Settlers {
  resolve(value: unknown): void;
  reject(reason: unknown): void;
}

export interface PendingCall {
  /** As in `"Queue.pop()"`. */
  readonly what: string;
  /** None for a wait of Skein's own, such as that for other threads' results. */
  readonly subjects: readonly Subject[];
  readonly limits: WaitLimits;
  readonly task: Task | undefined;
  /** Counts this thread's waits. */
  serial: number;
  /** By `realNow`. */
  began: number;
  site: Site | undefined;
  /** Whether a blocked call will try again at a time of its own, as one does that waits for a rate. */
  readonly willRetry?: boolean;
  /** Only an async call has these. */
  awaited?: AwaitedCall;
  readonly settlers?: Settlers;
  giveUp?(reason: unknown): void;
}
