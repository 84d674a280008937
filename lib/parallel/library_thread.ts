/** The script of every thread of a pool, of `spawn` and of the parallel loops. It holds all of the library. */
import "../../mod.ts";
import { context } from "../core/context.ts";
import type { Port } from "../thread/link.ts";
import type { Role, SchedulerMessage, ThreadMemory } from "../thread/protocol.ts";
import { TaskRunner } from "../thread/runner.ts";
import { Helper } from "./loop/helper.ts";

interface StartMessage {
  /** A helper of the parallel loops has neither. */
  readonly role?: Role;
  readonly memory?: ThreadMemory;
  readonly hub: Int32Array;
  readonly mainModule: string | undefined;
}

export function main({ role, memory, hub, mainModule }: StartMessage, port: Port): void {
  context.hub = hub;
  context.mainModule = mainModule;
  context.postToParent = (forScheduler, transfer) =>
    port.post({ forScheduler, transfer } satisfies SchedulerMessage, transfer);
  if (role === undefined) new Helper(port);
  else new TaskRunner(role, memory!, port).start();
}
