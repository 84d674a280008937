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

/**
 * A key for the place of the call of `entry`, at a third of the cost of `callerOf`. It is the same as the `file`,
 * `line` and `column` of that, with colons between them.
 */
export function keyOfCaller(entry: AnyFunction): string {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const trace: { stack?: string } = {};
  Error.stackTraceLimit = 1;
  Error.prepareStackTrace = (_, [frame]) =>
    `${frame?.getScriptNameOrSourceURL()}:${frame?.getLineNumber()}:${frame?.getColumnNumber()}`;
  try {
    Error.captureStackTrace(trace, entry);
    return trace.stack!;
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  }
}

/** The line and column of the `f` in `f(argument)`, given where that argument starts. */
export function calleeBefore(
  source: string,
  argument: number,
): { line: number; column: number } | undefined {
  const before = source.slice(0, Math.max(0, argument)).trimEnd();
  if (!before.endsWith("(")) return undefined;
  let start = before.length - 1;
  while (start > 0 && /[\w$]/.test(before[start - 1])) start--;
  const lines = before.slice(0, start).split("\n");
  return { line: lines.length, column: lines.at(-1)!.length + 1 };
}
