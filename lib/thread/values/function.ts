/** Functions that travel as their source. */
import { checkFunction } from "../../core/check.ts";
import { context } from "../../core/context.ts";
import { compiles, outerNameIn } from "./outer_names.ts";

// deno-lint-ignore no-explicit-any
export type AnyFunction = (...args: any[]) => any;

export interface FunctionSource {
  /** An object literal whose one member is the function. */
  readonly literal: string;
  /** What stack traces show as its file. Lines count from the function's first. */
  readonly url: string;
}

const MAX_CACHED = 1024;
const sources = new Map<string, FunctionSource>();
const compiled = new Map<string, AnyFunction>();

function remember<T>(cache: Map<string, T>, key: string, value: T): T {
  if (cache.size === MAX_CACHED) cache.clear();
  cache.set(key, value);
  return value;
}

function outerNameMessage(name: string): string {
  return `${name} is not defined on other threads, where a function sees only its arguments, the globals ` +
    `and Skein's exports; pass ${name} as an argument`;
}

/** Adds the remedy to the error of a function that met an outer variable only as it ran. */
export function explainOuterName(error: unknown): unknown {
  try {
    if (!(error instanceof ReferenceError)) return error;
    const [message, name] = /^(\S+) is not defined$/.exec(error.message) ?? [];
    if (message === undefined) return error;
    error.stack = error.stack?.replace(message, () => outerNameMessage(name));
    error.message = outerNameMessage(name);
  } catch { /* An error that is frozen, or whose getters throw, stays as it is. */ }
  return error;
}

/** Where the user called `entry`, as a name that leads to the function. */
function urlOf(name: string, entry: AnyFunction | undefined): string {
  const trace: { stack?: string } = {};
  if (entry) Error.captureStackTrace(trace, entry);
  const [, file, line] = /((?:file|https?):\/\/[^\s#]+?):(\d+):\d+\)?$/m.exec(trace.stack ?? "") ??
    [];
  const label = encodeURIComponent(name || "function");
  return file === undefined ? `skein-function:${label}` : `${file}#${label}-passed-on-line-${line}`;
}

/**
 * The source of a function that the user passed to `entry`.
 *
 * @throws {ReferenceError} If it uses an outer variable.
 */
export function sourceOf(fn: AnyFunction, entry?: AnyFunction): FunctionSource {
  const text = Function.prototype.toString.call(checkFunction("fn", fn));
  const key = `${fn.name} ${text}`;
  const known = sources.get(key);
  if (known !== undefined) return known;
  const literal = [`{${JSON.stringify(fn.name)}: ${text}}`, `{${text}}`].find(compiles);
  if (literal === undefined) {
    const which = fn.name ? `the function ${fn.name}` : "the function";
    throw new TypeError(
      `${which} cannot go to another thread, since its source does not stand alone: it is built in or ` +
        "bound, or uses import.meta, super or a private name; wrap it in an arrow function, and pass values as arguments",
    );
  }
  const outer = outerNameIn(literal, context.exports);
  if (outer !== undefined) throw new ReferenceError(outerNameMessage(outer));
  return remember(sources, key, { literal, url: urlOf(fn.name, entry) });
}

/** The function of a source, in a scope that has only the globals and Skein's exports. */
export function compile({ literal, url }: FunctionSource): AnyFunction {
  const known = compiled.get(literal);
  if (known !== undefined) return known;
  // One line with the function's first, and an indirect eval, so that line numbers are the function's own.
  const code = `"use strict";(({${
    Object.keys(context.exports)
  }}) => (${literal}))\n//# sourceURL=${url}`;
  const [fn] = Object.values<AnyFunction>((0, eval)(code)(context.exports));
  return remember(compiled, literal, fn);
}

/** Makes Skein's exports visible to functions that travel, under their own names. */
export function provideExports(exports: object): void {
  context.exports = exports as Record<string, unknown>;
}
