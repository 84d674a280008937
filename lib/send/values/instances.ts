/** Takes an object apart, where a structured clone would not keep all of it. */
import { isSharedMemory } from "../../core/memory.ts";
import { type FunctionText, textOf } from "../functions/source.ts";
import type { ClassFacts } from "./classes.ts";
import type { Property } from "./placeholders.ts";

const cloneable = new WeakMap<object, boolean>();

/** Whether `postMessage` keeps an object of a built-in class. That depends on the version of Deno. */
export function isCloneable(object: object, { Class }: ClassFacts): boolean {
  if (ArrayBuffer.isView(object) || object instanceof ArrayBuffer || isSharedMemory(object)) {
    return true;
  }
  if (!cloneable.has(Class!)) {
    try {
      cloneable.set(Class!, structuredClone(object).constructor === Class);
    } catch {
      return false;
    }
  }
  return cloneable.get(Class!)!;
}

/** A view of the built-in class, with a buffer of its own unless it is to keep the one that it has. */
export function plainView(view: ArrayBufferView, keepsBuffer: boolean): ArrayBufferView {
  const { buffer, byteOffset, byteLength } = view;
  const Class = Reflect.get(globalThis, Reflect.get(view, Symbol.toStringTag));
  return keepsBuffer
    ? new Class(buffer, byteOffset, byteLength / (Class.BYTES_PER_ELEMENT ?? 1))
    : new Class(buffer.slice(byteOffset, byteOffset + byteLength));
}

/** The content of an instance, in the built-in class that it extends, or `undefined` if that is unknown. */
export function builtInContent(object: object): object | undefined {
  if (Array.isArray(object)) return Object.assign(new Array(object.length), object);
  if (object instanceof Map) return new Map(Map.prototype.entries.call(object));
  if (object instanceof Set) return new Set(Set.prototype.values.call(object));
  if (object instanceof Date) return new Date(Date.prototype.getTime.call(object));
  return object instanceof RegExp ? new RegExp(object.source, object.flags) : undefined;
}

export function ownProperties(
  object: object,
  keys: PropertyKey[] = Reflect.ownKeys(object),
): Property[] {
  return keys.map((key) => [key, Object.getOwnPropertyDescriptor(object, key)!]);
}

/** Whether it has only enumerable data properties with string keys, which are all that a clone keeps. */
export function hasOnlyPlainProperties(object: object): boolean {
  return Reflect.ownKeys(object).every((key) => {
    const descriptor = Object.getOwnPropertyDescriptor(object, key)!;
    return typeof key === "string" && descriptor.enumerable && "value" in descriptor;
  });
}

/** Whether `member` is a method that the text of a class declares under `key`. */
export function isDeclaredMethod(
  key: PropertyKey,
  member: unknown,
  { text }: FunctionText,
): boolean {
  if (typeof member !== "function") return false;
  const own = textOf(member);
  const name = typeof key === "symbol" ? `[${key.description}]` : key;
  return own.syntax?.method !== undefined &&
    [name, `get ${name}`, `set ${name}`].includes(own.name) && text.includes(own.text);
}

/** What every function or prototype gets from the engine. */
const GIVEN: PropertyKey[] = ["length", "name", "prototype", "arguments", "caller", "constructor"];

/**
 * The properties of a function, or of its prototype, that evaluating its text would not give it: static fields,
 * and methods that the program or a decorator has added or replaced.
 */
export function addedProperties(owner: object, source: FunctionText): Property[] {
  return ownProperties(owner).filter(([key, { value, get, set, enumerable }]) =>
    !(GIVEN.includes(key) && !enumerable) && String(key) !== "Symbol(Symbol.metadata)" &&
    (enumerable ||
      !(get || set ? [get, set].filter(Boolean) : [value]).every((each) =>
        isDeclaredMethod(key, each, source)
      ))
  );
}

/** Whether a container arrives as it is, once its members do. `isExact` counts its hidden properties too. */
export function isClonedWhole(object: object, isExact: boolean): boolean {
  const prototype = Object.getPrototypeOf(object);
  if (prototype === Object.prototype || prototype === null) {
    return !isExact || (prototype !== null && hasOnlyPlainProperties(object));
  }
  const isCollection = prototype === Map.prototype || prototype === Set.prototype;
  return prototype === Array.prototype ||
    (isCollection && (!isExact || Object.keys(object).length === 0));
}
