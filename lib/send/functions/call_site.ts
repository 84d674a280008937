/** Where in the user's program Skein was called. */
import type { AnyFunction } from "../../support/check.ts";

export interface CallSite {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

const FRAME = /((?:file|https?):\/\/[^\s#]+?):(\d+):(\d+)\)?$/m;

/** The stack below the call of `entry`. Its cost grows with `limit`. */
function stackBelow(entry: AnyFunction, limit: number): string {
  const { stackTraceLimit } = Error;
  const trace: { stack?: string } = {};
  Error.stackTraceLimit = limit;
  Error.captureStackTrace(trace, entry);
  Error.stackTraceLimit = stackTraceLimit;
  return `${trace.stack}`;
}

/** The place in a file from which `entry` was called. */
export function callerOf(entry: AnyFunction | undefined, limit = 10): CallSite | undefined {
  const match = entry && FRAME.exec(stackBelow(entry, limit));
  return match ? { file: match[1], line: Number(match[2]), column: Number(match[3]) } : undefined;
}

/** The module whose top-level code has led to this call, if any. That is the stack's last frame, with no name. */
export function moduleBeingEvaluated(): string | undefined {
  return /\n\s+at (?:async )?(\w+:\/\/\S+):\d+:\d+$/.exec(
    stackBelow(moduleBeingEvaluated, Infinity),
  )?.[1];
}
