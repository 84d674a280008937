/** How Skein's own classes, exports and markers are known in every thread, and in every copy of Skein. */
import { threadGlobal } from "./thread.ts";

/** Skein's classes by name, the exports that a sent function sees, and their names. The last loaded win. */
export const library: {
  readonly classes: Map<string, unknown>;
  exports: Record<string, unknown>;
  readonly exportNames: Map<unknown, string>;
} = threadGlobal("library", () => ({ classes: new Map(), exports: {}, exportNames: new Map() }));

/** On an object of a branded class: the name under which the class is known in every thread. */
export const CLASS_NAME = Symbol.for("skein.class");
/** Marks a value that `withTransfer` has wrapped, in any copy of Skein. */
export const TRANSFER_LIST = Symbol.for("skein.transfer");
/** A method that returns what `from` needs beside the handle. */
export const FROM_ARGUMENTS = Symbol.for("skein.fromArguments");

/**
 * Makes a class known by `name`, so that its objects arrive in other threads as themselves, and are
 * instances of the same class in another copy of Skein.
 */
// deno-lint-ignore ban-types
export function brand(Class: Function, name: string): void {
  const mark = Symbol.for(`skein.is.${name}`);
  Object.defineProperties(Class.prototype, {
    [CLASS_NAME]: { value: name },
    [mark]: { value: true },
  });
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: unknown, value: Record<symbol, unknown> | undefined): boolean {
      // A user's subclass inherits this method, and keeps the usual meaning.
      if (this !== Class) return Function.prototype[Symbol.hasInstance].call(this, value);
      return value?.[mark] === true;
    },
  });
  library.classes.set(name, Class);
}

/** Whether a value is one of Skein's shared objects, from any copy of Skein. */
export function isSkeinObject(value: unknown): boolean {
  return typeof value === "object" && value !== null && CLASS_NAME in value && "handle" in value;
}

/** An object that works only on the thread that made it has this key. Its value says what to do instead. */
export const THREAD_BOUND: unique symbol = Symbol.for("skein.threadBound");

export function remedyIfThreadBound(value: unknown): string | undefined {
  return Object(value)[THREAD_BOUND];
}

/** One of Skein's classes. On a thread, reading an export loads its part of the library. */
export function classNamed(name: string): unknown {
  return library.classes.get(name) ??
    (Object.hasOwn(library.exports, name) ? library.exports[name] : undefined);
}

/** Makes Skein's exports visible to functions that are sent here, under their own names. */
export function provideExports(exports: object): void {
  library.exports = exports as Record<string, unknown>;
  for (const [name, value] of Object.entries(exports)) library.exportNames.set(value, name);
}

/** What Skein puts in the place of a built-in function on its threads, and the function that it stands for. */
export const standIns: WeakMap<object, unknown> = threadGlobal("stand-ins", () => new WeakMap());
