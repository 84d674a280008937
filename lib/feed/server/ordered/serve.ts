/** The main thread of the ordered server: it serves like any other, and starts the others. */
import type { Streams } from "../run.ts";
import { createRun, type ServerOptions } from "../setup.ts";
import { type ServerSummary, Statistics } from "../statistics.ts";
import { ADMISSION_BYTES, type OrderedRun, OrderedThread, OUTPUT_CLOSED } from "./ordered.ts";
import { SCRIPT } from "./ordered_thread.gen.ts";
import { StartPolicy } from "./start_policy.ts";
import { Turns } from "./turns.ts";

export interface OrderedOptions extends ServerOptions {
  streams: Streams;
  /** Whether all threads start at once, or each only when it will pay. */
  start: "all" | "auto";
  /** The size of the input, if it is known. */
  inputBytes?: number;
}

/** Serves until DONE or the end of the input. The output does not depend on the threads. */
export function serveInOrder(options: OrderedOptions): ServerSummary {
  const cores = navigator.hardwareConcurrency;
  const threads = options.start === "all" ? options.threads : Math.min(options.threads, cores);
  const run: OrderedRun = {
    ...createRun(options),
    turns: Turns.allocate(threads, cores),
    admission: new SharedArrayBuffer(ADMISSION_BYTES),
  };
  let started = 1;
  const startThread = (): void => {
    // A worker that fails while it has a span says so in shared memory. Others are not missed.
    options.startThread(SCRIPT, { run, thread: started++ }).catch(() => {});
  };
  const policy = new StartPolicy(options.streams, options.inputBytes);
  const main = new OrderedThread(run, 0, policy);
  while (options.start === "all" && started < threads) startThread();
  main.serve(() => {
    if (started < threads && policy.wantsAnother(started)) startThread();
  });
  const { failure } = new Turns(run.turns);
  if (failure === OUTPUT_CLOSED) throw new Deno.errors.BrokenPipe(failure);
  if (failure !== undefined) throw new Error(failure);
  return Statistics.summary(run.statistics, started);
}
