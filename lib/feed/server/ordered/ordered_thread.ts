/** The script of a worker of the ordered server. */
import { readStdinSync, writeStdout } from "../../../support/cli/stdio.ts";
import type { Streams } from "../run.ts";
import { type OrderedRun, OrderedThread } from "./ordered.ts";

export function main(
  { run, thread }: { run: OrderedRun; thread: number },
  streams: Streams = { readSync: readStdinSync, write: writeStdout },
): void {
  new OrderedThread(run, thread, streams).serve();
}
