/**
 * What the items of a finished range have left running on a helper: a timer, a write that was not awaited, a wait.
 * The plain program would not end before those, and an error in one would end it.
 */
import type { Task } from "../../core/task.ts";
import { waits } from "../../core/waiting/pending.ts";
import { hasPendingOps, OPS_OF_A_WORKER } from "../../platform/event_sources.ts";
import { serialiseThrown } from "../../send/values/serialise.ts";
import { realNow } from "../../support/clock.ts";
import { describeError } from "../../support/errors.ts";
import { hasLeftTimeouts } from "../transport/strays.ts";
import { sendToScheduler } from "./scheduler.ts";

/** I/O that goes on for longer may be a connection's, which nothing on this thread will ever close. */
const MAX_IO_MS = 2000;

/** The caller runs an item again that has thrown a `TypeError`, and so ends the program as the plain loop does. */
export class ExitRequest extends TypeError {
  constructor(readonly code: number) {
    super(`a parallel loop called Deno.exit(${code})`);
  }
}

/** For an uncaught error that no running range can take as its failure. */
export function passOnStray(error: unknown, task: Task | undefined): void {
  // The plain loop might never have started a cancelled item.
  if (task?.isCancelled) {
    console.error(
      `An error that a cancelled item of a parallel loop left behind: ${describeError(error)}`,
    );
  } else if (error instanceof ExitRequest) sendToScheduler({ type: "exit", code: error.code }, []);
  else sendToScheduler({ type: "uncaught", error: serialiseThrown(error) }, []);
}

let waitsForIo = true;

/** `idleSince` is by `realNow`. */
export function hasLeftovers(idleSince: number): boolean {
  if (hasLeftTimeouts() || waits.pending.size > 0) return true;
  if (!waitsForIo || !hasPendingOps(OPS_OF_A_WORKER)) return false;
  waitsForIo = realNow() - idleSince < MAX_IO_MS;
  if (waitsForIo) return true;
  console.warn(
    "Skein: an item of a parallel loop has left I/O running on another thread, and the program will not wait for it any longer.\n" +
      "Await it in the item, or close it there.",
  );
  return false;
}
