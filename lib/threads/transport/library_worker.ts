/** Starts a thread from the library's script, and makes it known to reports and traces. */
import { type ChildThread, hooks } from "../../core/hooks.ts";
import { threadHub } from "../../core/memory.ts";
import { registry } from "../../send/functions/registry.ts";
import { realNow } from "../../support/clock.ts";
import { PARTS } from "./library_thread.gen.ts";
import { startWorker, type WorkerEvents } from "./link.ts";
import type { Role, ThreadMemory } from "./protocol.ts";

export interface StartMessage {
  /** A helper of the parallel loops has neither. */
  readonly role?: Role;
  readonly memory?: ThreadMemory;
  readonly hub: Int32Array;
  readonly mainModule: string | undefined;
  readonly inherited: ChildThread["inherited"];
}

export interface LibraryWorker {
  post(message: unknown, transfer?: Transferable[]): void;
  /** `hasDied` if it is in the middle of a task. */
  terminate(hasDied: boolean): void;
}

/**
 * The library's script is in parts, and a thread compiles each when it first needs it. A part is the body of a
 * function of `require`. The one module that is no part is the table of parts itself.
 */
const LOADER = `module.exports = { main({ parts, start }, port) {
  const loaded = new Map();
  const load = (name) => {
    if (!(name in parts)) return { PARTS: parts };
    if (!loaded.has(name)) {
      loaded.set(name, new Function("require", '"use strict";' + parts[name] + "\\n//# sourceURL=skein-thread.js")(load));
    }
    return loaded.get(name);
  };
  load("threads/library_thread.ts").main(start, port, load);
} };`;

export function startLibraryWorker(
  work: Pick<StartMessage, "role" | "memory">,
  events: WorkerEvents,
  oldestTask?: ChildThread["oldestTask"],
): LibraryWorker {
  const { role } = work;
  const child: ChildThread = {
    role: role === undefined ? "loops" : role.module ? "pool" : "spawn",
    inherited: {},
    oldestTask,
  };
  const began = realNow();
  hooks.threadStarting?.(child);
  const start: StartMessage = {
    ...work,
    hub: threadHub(),
    mainModule: registry.mainModule,
    inherited: child.inherited,
  };
  let link;
  try {
    link = startWorker(LOADER, { parts: PARTS, start }, events, role?.maxHeapBytes);
  } catch (error) {
    hooks.threadEnded?.(child, false);
    throw error;
  }
  hooks.spent?.("starting", began);
  return {
    post: link.post,
    terminate(hasDied): void {
      hooks.threadEnded?.(child, hasDied);
      link.terminate();
    },
  };
}
