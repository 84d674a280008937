/**
 * The first part of the script of every thread of a pool, of `spawn` and of the parallel loops. It loads the other
 * parts as they are needed, so what it imports itself is what every start pays for.
 */
import { library, standIns } from "../core/brand.ts";
import { joinSharedMemoryCount } from "../core/collection.ts";
import { hooks } from "../core/hooks.ts";
import { thisThread } from "../core/thread.ts";
import { joinRegistry } from "../debug/deadlock/membership.ts";
import { registry } from "../send/functions/registry.ts";
import { REAL_ORIGIN, realNow } from "../support/clock.ts";
import type { StartMessage } from "./transport/library_worker.ts";
import { type Port, timedAsCopying } from "./transport/port.ts";
import { relay, type SchedulerMessage } from "./transport/protocol.ts";
import type * as watcher from "../debug/deadlock/watcher.ts";
import type * as recorder from "../debug/trace/recorder.ts";
import type * as messages from "../send/values/mod.ts";
import type * as helper from "./helpers/helper.ts";
import type * as prelude from "./transport/prelude.ts";
import type * as runner from "./transport/runner.ts";

/** The parts that this loads by name. The build also makes one of each module that `exports.ts` names. */
export interface Parts {
  "debug/deadlock/watcher.ts": typeof watcher;
  "debug/trace/recorder.ts": typeof recorder;
  "send/values/mod.ts": typeof messages;
  "threads/helpers/helper.ts": typeof helper;
  "threads/transport/prelude.ts": typeof prelude;
  "threads/transport/runner.ts": typeof runner;
}

interface Load {
  <Name extends keyof Parts>(name: Name): Parts[Name];
  /** The part that has each export. */
  (name: "exports"): Record<string, string>;
  (name: string): Record<string, unknown>;
}

function provideLazyExports(load: Load): void {
  for (const [name, part] of Object.entries(load("exports"))) {
    Object.defineProperty(library.exports, name, {
      enumerable: true,
      get(): unknown {
        const value = load(part)[name];
        library.exportNames.set(value, name);
        return value;
      },
    });
  }
}

/** A function may compare `performance.now()` with a deadline that its caller has set. */
function countTimeFrom(timeOrigin: number): void {
  const { prototype } = Performance;
  const now = (): number => realNow() + (REAL_ORIGIN - timeOrigin);
  standIns.set(now, prototype.now);
  prototype.now = now;
  Object.defineProperty(prototype, "timeOrigin", { get: () => timeOrigin });
}

export function main(start: StartMessage, port: Port, load: Load): void {
  const { role, memory, hub, cores, mainModule, inherited } = start;
  if (!role?.module && !hooks.isSimulated?.()) countTimeFrom(start.timeOrigin);
  joinRegistry(inherited.registry, () => load("debug/deadlock/watcher.ts"));
  if (inherited.trace !== undefined) {
    load("debug/trace/recorder.ts").startRecording(inherited.trace as recorder.RecordingStart);
    port.post = timedAsCopying(port.post);
  }
  provideLazyExports(load);
  Object.assign(thisThread, { hub, cores });
  joinSharedMemoryCount(start.memoryCount);
  registry.mainModule = mainModule;
  relay.toParent = (forScheduler, transfer) =>
    port.post({ forScheduler, transfer } satisfies SchedulerMessage, transfer);
  if (role === undefined) {
    return void new (load("threads/helpers/helper.ts").Helper)(port);
  }
  const { TaskRunner } = load("threads/transport/runner.ts");
  new TaskRunner(
    role,
    memory!,
    port,
    () => load("send/values/mod.ts"),
    () => load("threads/transport/prelude.ts"),
  ).start();
}
