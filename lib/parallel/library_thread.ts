/** The script of every thread of a pool or of `spawn`. It holds all of the library. */
import "../../mod.ts";
import { context } from "../core/context.ts";
import type { Port } from "../thread/link.ts";
import type { Role, ThreadMemory } from "../thread/protocol.ts";
import { TaskRunner } from "../thread/runner.ts";
import { JOBS } from "./jobs.ts";

export function main(
  { role, memory, hub, mainModule }: {
    role: Role;
    memory: ThreadMemory;
    hub: Int32Array;
    mainModule?: string;
  },
  port: Port,
): void {
  context.hub = hub;
  context.mainModule = mainModule;
  new TaskRunner(role, memory, port, JOBS).start();
}
