/** Starts a thread from the library's script, and makes it known to reports and traces. */
import { sharedMemoryCount } from "../../core/collection.ts";
import { type ChildThread, hooks } from "../../core/hooks.ts";
import { threadHub } from "../../core/memory.ts";
import { thisThread } from "../../core/thread.ts";
import { DECODE_SOURCE } from "../../platform/internals.ts";
import { registry } from "../../send/functions/registry.ts";
import { realNow } from "../../support/clock.ts";
import { INDEX, TEXT } from "./library_thread.gen.ts";
import { startWorker, type WorkerEvents } from "./link.ts";
import type { Role, ThreadMemory } from "./protocol.ts";

export interface StartMessage {
  /** A helper of the parallel loops has neither. */
  readonly role?: Role;
  readonly memory?: ThreadMemory;
  readonly hub: Int32Array;
  readonly memoryCount: Int32Array;
  readonly cores: number | undefined;
  readonly mainModule: string | undefined;
  /** That of the thread which starts it. */
  readonly timeOrigin: number;
  readonly inherited: ChildThread["inherited"];
}

export interface LibraryWorker {
  post(message: unknown, transfer?: Transferable[]): void;
  /** `hasDied` if it is in the middle of a task. */
  terminate(hasDied: boolean): void;
}

/**
 * The library's script is in parts, and a thread compiles each when it first needs it. `cmd/build/parts.ts` has the
 * format. A part is compiled together with those that it needs, since each `eval` has a cost of its own. The one
 * module that is no part is the script itself, for threads that this one starts.
 */
const LOADER = `module.exports = { main({ index, bytes, start }, port) {
  const parts = JSON.parse(index), compiled = {}, loaded = {};
  const textOf = (name) => ${DECODE_SOURCE}(new Uint8Array(bytes).slice(parts[name][0], parts[name][1]));
  const compile = (...names) => {
    const needed = new Set(names);
    for (const name of needed) if (!compiled[name]) for (const each of parts[name][2]) needed.add(each);
    const missing = [...needed].filter((name) => !compiled[name]);
    const made = (0, eval)('"use strict";[' + missing.map(textOf) + "]\\n//# sourceURL=skein-thread.js");
    missing.forEach((name, i) => compiled[name] = made[i]);
  };
  const load = (name) => {
    if (!parts[name]) return { INDEX: index, TEXT: bytes };
    if (!compiled[name]) compile(name);
    return loaded[name] ??= compiled[name](load);
  };
  compile("threads/library_thread.ts", "exports", start.role ? "threads/transport/runner.ts" : "threads/helpers/helper.ts");
  load("threads/library_thread.ts").main(start, port, load);
} };`;

let bytes = typeof TEXT === "string" ? undefined : TEXT;

/** In shared memory, so that a thread copies only the parts that it uses. */
function scriptBytes(): SharedArrayBuffer {
  if (bytes !== undefined) return bytes;
  const encoded = new TextEncoder().encode(TEXT as string);
  bytes = new SharedArrayBuffer(encoded.length);
  new Uint8Array(bytes).set(encoded);
  return bytes;
}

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
    memoryCount: sharedMemoryCount(),
    cores: thisThread.cores,
    mainModule: registry.mainModule,
    timeOrigin: performance.timeOrigin,
    inherited: child.inherited,
  };
  let link;
  try {
    link = startWorker(
      LOADER,
      { index: INDEX, bytes: scriptBytes(), start },
      events,
      role?.maxHeapBytes,
    );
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
