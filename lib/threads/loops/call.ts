/** One call of a loop: what it runs, and what its caller has asked for. */
import { AwaitedCall } from "../../core/waiting/awaited.ts";
import { mapPlace } from "../../send/functions/stack.ts";
import type { AnyFunction } from "../../support/check.ts";
import type { Chain, Work } from "../chain/chain.ts";
import type { Source } from "../chain/feed.ts";
import type { JobName } from "../helpers/jobs.ts";

export interface LoopCall {
  readonly source: Source;
  readonly chain: Chain;
  readonly work: Work;
  /** For a fold or a reduction: the total to start from, and how to add a helper's. */
  readonly total?: unknown;
  readonly merge?: AnyFunction;
  /** Gets the outputs as they come, in the place of the loop's result. The loop waits for its promise. */
  readonly take?: (outputs: unknown[]) => Promise<unknown> | undefined;
  /** Whether the typed array of its outputs is in shared memory. */
  readonly sharesOutput?: boolean;
  readonly options: LoopOptions;
  /** An object whose `stack` has the place of the call. */
  readonly site: { readonly stack?: string; readonly awaited?: AwaitedCall };
  /** Whether it is one of the short forms, which await one item at a time on each thread unless told otherwise. */
  readonly isShortForm?: boolean;
  /** One of Skein's own jobs. Its items are known to be slow, and one that `isUninterruptible` ignores a cancellation. */
  readonly job?: { readonly name: JobName; readonly isUninterruptible: boolean };
}

/** The options of `parallel`. */
export interface LoopOptions {
  /** The most threads that work on this loop. 1 is the plain loop. The default is the number of cores. */
  readonly threads?: number;
  /** The most items whose promises are pending, on all threads together. The default is 32 for each thread. */
  readonly concurrency?: number;
  /** Whether no item runs on the calling thread while a helper can run it, so that a server stays responsive. */
  readonly background?: boolean;
  /** Stops the loop, which rejects with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Called on the calling thread, at most 20 times a second and once at the end. A stream has no `total`. */
  readonly onProgress?: (done: number, total: number | undefined) => void;
  /** What to do when threads would pay and cannot be used. The default is "warn". */
  readonly fallback?: "warn" | "throw" | "quiet";
  /** For tests: runs every item on a helper and on the calling thread, and throws at the first difference. */
  readonly verify?: boolean;
}

/** Call this in `entry`, the function that the user has called. The stack is formatted only if it is read. */
export function siteOf(entry: AnyFunction): LoopCall["site"] {
  const { stackTraceLimit } = Error;
  const site = { awaited: AwaitedCall.begin(entry.name, true) };
  Error.stackTraceLimit = 1;
  Error.captureStackTrace(site, entry);
  Error.stackTraceLimit = stackTraceLimit;
  return site;
}

/** As in "the loop at main.ts:18", with a key for that very call. */
export function describeSite({ stack }: LoopCall["site"]): { loop: string; key: string } {
  const place = mapPlace(/\n\s+at (?:async )?(?:.*? \()?(.*?)\)?$/.exec(`${stack}`)?.[1] ?? "");
  const line = /([^/\s]+?:\d+)(?::\d+)?(?: \(|$)/.exec(place)?.[1];
  return { loop: line === undefined ? "a loop" : `the loop at ${line}`, key: place };
}
