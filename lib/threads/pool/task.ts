import type { AwaitedCall } from "../../core/waiting/awaited.ts";
import { sampleSite } from "../../core/waiting/site.ts";
import type { Message } from "../../send/values/serialise.ts";
import type { ListNode } from "../../support/linked_list.ts";
import type { Site } from "../../support/stack.ts";
import type { RequestKind } from "../transport/protocol.ts";
import type { Thread, ThreadRequest } from "../transport/thread.ts";
import type { ResultStream } from "./stream.ts";

/** Where a task is: `dispatcher.ts` has the transitions. */
type TaskStage = "waiting for room" | "backlog" | "sending" | "thread" | "settled";

/** A task of a pool, from its submission to its end. */
export class PoolTask implements ThreadRequest, ListNode<PoolTask> {
  state: TaskStage = "waiting for room";
  thread: Thread<PoolTask> | undefined = undefined;
  id = 0;
  previous: PoolTask | undefined = undefined;
  next: PoolTask | undefined = undefined;
  transfer: Transferable[] | undefined = undefined;
  timeoutMs = 0;
  hasSignal = false;
  awaited: AwaitedCall | undefined = undefined;
  readonly site: Site | undefined = sampleSite();
  /** Only a task of `pool.each` has this. It is for one thread, and never goes to another. */
  message: Message | undefined = undefined;
  /** However long tasks take, it may go to a thread that has fewer than this many. */
  minAhead = 0;
  timer: ReturnType<typeof setTimeout> | undefined = undefined;
  stream: ResultStream | undefined = undefined;
  /** Called when it enters the backlog or a thread. */
  onAdmitted: (() => void) | undefined = undefined;
  onSettled: (() => void) | undefined = undefined;

  constructor(
    readonly kind: RequestKind,
    public value: unknown,
    readonly resolve: (value: unknown) => void,
    readonly reject: (error: unknown) => void,
  ) {}
}
