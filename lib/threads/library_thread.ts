/** The script of every thread of a pool, of `spawn` and of the parallel loops. It holds all of the library. */
import "../../mod.ts";
import { context } from "../core/context.ts";
import { type Port, timedAsCopying } from "./transport/link.ts";
import type { StartMessage } from "./transport/library_worker.ts";
import type { SchedulerMessage } from "./transport/protocol.ts";
import { TaskRunner } from "./transport/runner.ts";
import { type RecordingStart, startRecording } from "../debug/trace/recorder.ts";
import { Helper } from "./loops/helper.ts";

export function main(start: StartMessage, port: Port): void {
  const { role, memory, hub, mainModule, registry, slot, trace } = start;
  if (registry !== undefined) context.watcher!.join(new Int32Array(registry), slot);
  if (trace !== undefined) {
    startRecording(trace as RecordingStart);
    port.post = timedAsCopying(port.post);
  }
  context.hub = hub;
  context.mainModule = mainModule;
  context.postToParent = (forScheduler, transfer) =>
    port.post({ forScheduler, transfer } satisfies SchedulerMessage, transfer);
  if (role === undefined) new Helper(port);
  else new TaskRunner(role, memory!, port).start();
}
