/** Starts a thread from the library's script, and makes it known to reports and traces. */
import { type Child, context } from "../../core/context.ts";
import { realNow } from "../../core/waiting/site.ts";
import { threadHub } from "../../sync/queue/options.ts";
import { SCRIPT } from "./library_thread.gen.ts";
import { startWorker, type WorkerEvents } from "./link.ts";
import type { Role, ThreadMemory } from "./protocol.ts";

export interface StartMessage {
  /** A helper of the parallel loops has neither. */
  readonly role?: Role;
  readonly memory?: ThreadMemory;
  readonly hub: Int32Array;
  readonly mainModule: string | undefined;
  /** Not a view, each element of which the `postMessage` of `node:worker_threads` would visit. */
  readonly registry: ArrayBufferLike | undefined;
  readonly slot: number;
  /** What the thread needs to record its part of a trace. */
  readonly trace: unknown;
}

export interface LibraryWorker {
  post(message: unknown, transfer?: Transferable[]): void;
  /** `hasDied` if it is in the middle of a task. */
  terminate(hasDied: boolean): void;
}

export function startLibraryWorker(
  work: Pick<StartMessage, "role" | "memory">,
  events: WorkerEvents,
  oldestTask?: Child["oldestTask"],
): LibraryWorker {
  context.explorer?.refuse("a WorkerPool");
  const { role } = work;
  const label = role === undefined ? "loops" : role.module ? "pool" : "spawn";
  const slot = context.watcher?.addThread(label) ?? -1;
  const began = realNow();
  const start: StartMessage = {
    ...work,
    hub: threadHub(),
    mainModule: context.mainModule,
    registry: context.registry?.buffer,
    slot,
    trace: context.tracer?.forChild(label),
  };
  const child: Child = { slot, oldestTask };
  let link;
  try {
    link = startWorker(SCRIPT, start, events, role?.maxHeapBytes);
  } catch (error) {
    context.watcher?.removeThread(slot, false);
    throw error;
  }
  context.children.add(child);
  context.tracer?.activity("starting", began);
  return {
    post: link.post,
    terminate(hasDied): void {
      if (context.children.delete(child)) context.watcher?.removeThread(slot, hasDied);
      link.terminate();
    },
  };
}
