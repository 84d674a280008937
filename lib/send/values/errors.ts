/** Errors as data. A structured clone would lose an error's own name and properties. */
import { CLASS_NAME, classNamed } from "../../core/brand.ts";
import type { Property } from "./placeholders.ts";

const BUILT_IN = [
  AggregateError,
  SuppressedError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];
/** Properties that may be inherited, as those of a `DOMException` are. */
const ALWAYS = ["name", "message", "stack"];

/** The name of the nearest class that every thread has. */
export function errorClassOf(error: Error): string {
  if (CLASS_NAME in error) return error[CLASS_NAME] as string;
  if (error instanceof DOMException) return "DOMException";
  const denoName = Object.entries(Deno.errors).find(([, Class]) => error.constructor === Class)
    ?.[0];
  return denoName ?? BUILT_IN.find((Class) => error instanceof Class)?.name ?? "Error";
}

export function errorClassNamed(name: string): new () => Error {
  return classNamed(name) ?? Reflect.get(Deno.errors, name) ??
    Reflect.get(globalThis, name);
}

/** A property whose getter throws is left out. So is the `toString` of Node's errors, which could not be called there. */
export function errorProperties(error: Error): Property[] {
  const own = Object.getOwnPropertyNames(error).filter((key) => key !== "toString");
  return [...new Set([...ALWAYS, ...own])].flatMap(
    (key): Property[] => {
      try {
        const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
        return [[key, {
          value: Reflect.get(error, key),
          enumerable,
          writable: true,
          configurable: true,
        }]];
      } catch {
        return [];
      }
    },
  );
}

export function newError(className: string, [name, message]: Property[]): Error {
  if (className === "DOMException") {
    return new DOMException(`${message[1].value}`, `${name[1].value}`);
  }
  // The class's own constructor may want arguments, and all that it would set is among the properties.
  return Reflect.construct(Error, [], errorClassNamed(className));
}
