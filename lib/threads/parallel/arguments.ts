/** Checks what a loop is given, at the call. */
import { isTypedArray } from "../../core/shared_array.ts";
import { textOf } from "../../send/functions/source.ts";
import {
  type AnyFunction,
  checkBound,
  checkChoice,
  checkFunction,
  checkInteger,
  checkOptions,
  isObject,
  throwTypeError,
} from "../../support/check.ts";
import type { LoopOptions } from "../loops/call.ts";
import type { Source } from "../chain/feed.ts";

/** What a loop can read its items from. */
export type Items<Item> = Iterable<Item> | AsyncIterable<Item>;

export const OPTION_NAMES: readonly string[] = [
  "threads",
  "concurrency",
  "background",
  "signal",
  "onProgress",
  "fallback",
  "verify",
];

/** Returns a copy, which later changes to `options` do not reach. */
export function checkLoopOptions(options: LoopOptions): LoopOptions {
  checkOptions(options, OPTION_NAMES);
  const { threads, concurrency, background, signal, onProgress, fallback, verify } = options;
  if (threads !== undefined) checkInteger("threads", threads, 1);
  if (concurrency !== undefined) checkBound("concurrency", concurrency, 1);
  for (const [name, value] of Object.entries({ background, verify })) {
    if (value !== undefined && typeof value !== "boolean") {
      throwTypeError(name, "true or false", value);
    }
  }
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throwTypeError("signal", "an AbortSignal", signal);
  }
  if (onProgress !== undefined) checkFunction("onProgress", onProgress);
  if (fallback !== undefined) checkChoice("fallback", fallback, ["warn", "throw", "quiet"]);
  return { threads, concurrency, background, signal, onProgress, fallback, verify };
}

export function isArray(items: unknown): items is ArrayLike<unknown> {
  return Array.isArray(items) || isTypedArray(items);
}

export function checkItems(name: string, items: unknown): void {
  const isIterable = typeof items === "string" ||
    (isObject(items) && (Symbol.iterator in items || Symbol.asyncIterator in items));
  if (isIterable) return;
  const wanted = "an array, a typed array, or an iterable or async iterable";
  throwTypeError(
    name,
    items instanceof Promise ? `${wanted} (await the promise first)` : wanted,
    items,
  );
}

export function checkBody(name: string, fn: AnyFunction): AnyFunction {
  if (
    !`${Reflect.get(checkFunction(name, fn), Symbol.toStringTag)}`.endsWith("GeneratorFunction")
  ) return fn;
  throw new TypeError("a parallel loop takes no generator; return an array instead");
}

/** By its reader, which can cancel a read that is pending. The stream's own iterator would wait for that. */
function iteratorOf(stream: ReadableStream): AsyncIterator<unknown> {
  const reader = stream.getReader();
  const release = (): void => reader.releaseLock();
  reader.closed.then(release, release);
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
}

/** Opens the items for one loop. */
export function sourceOf(items: unknown): Source {
  if (isArray(items)) return { kind: "array", items };
  const iterable = Object(items);
  if (!(Symbol.asyncIterator in iterable)) {
    return { kind: "sync", iterator: iterable[Symbol.iterator]() };
  }
  const isStream = iterable[Symbol.toStringTag] === "ReadableStream" ||
    typeof iterable.getReader === "function";
  return {
    kind: "async",
    iterator: isStream ? iteratorOf(iterable) : iterable[Symbol.asyncIterator](),
  };
}

/** How many parameters a function declares, with defaults or without, and whether it can see further arguments. */
export function parametersOf(fn: AnyFunction): { count: number; seesAll: boolean } {
  const { syntax, text, name } = textOf(fn);
  if (syntax === undefined) {
    return { count: fn.length, seesAll: name.startsWith("bound ") || name in Math };
  }
  const { count = 0, hasRest = false } = syntax.parameters ?? {};
  return { count, seesAll: hasRest || text.includes("arguments") };
}
