/**
 * What kind of value something is. Every carrier asks here, and then does what it can with that kind: a message to a
 * thread, a loop's snapshot, and the bytes of a queue, a map, a bus or Redis. `docs/values.md` has the table.
 */
import { CLASS_NAME, TRANSFER_LIST } from "../core/brand.ts";
import { isSharedMemory } from "../core/memory.ts";
import { isObject } from "../support/check.ts";

/** An instance of a subclass is of the kind of the built-in class that it extends. */
export type Kind =
  /** An object that is nothing but its properties, as far as can be seen from outside. */
  | "object"
  | "array"
  | "map"
  | "set"
  | "date"
  | "regexp"
  /** `new Number(1)` and its kin. */
  | "boxed"
  | "buffer"
  /** A typed array or a `DataView`. */
  | "view"
  /** A `SharedArrayBuffer`, or a view of one. */
  | "shared memory"
  | "error"
  | "function"
  /** A `Queue`, a `Mutex` or another of Skein's objects in shared memory. */
  | "skein object"
  /** What `withTransfer` returns. */
  | "transfer"
  /** Any other object of the language's or of Deno's, which keeps its state out of sight: a `URL`, a `Promise`. */
  | "built-in";

/** What all objects with one prototype have in common. */
export interface Lineage {
  readonly kind: Kind;
  /** There is none for an object that `Object.create` made from another. */
  readonly Class: object | undefined;
  readonly name: string;
  /** The nearest built-in class in the chain, as a path from the global object, such as `["Intl", "Locale"]`. */
  readonly builtIn: string[];
  /** Whether the class is that built-in one itself. */
  readonly isBuiltIn: boolean;
}

const KINDS: Record<string, Kind> = {
  Object: "object",
  Array: "array",
  Map: "map",
  Set: "set",
  Date: "date",
  RegExp: "regexp",
  Number: "boxed",
  String: "boxed",
  Boolean: "boxed",
  BigInt: "boxed",
  ArrayBuffer: "buffer",
  SharedArrayBuffer: "shared memory",
  DataView: "view",
};
/** Taken at load, so that it has no global that the user's program sets later. */
export const GLOBAL_NAMES: ReadonlySet<string> = new Set(Object.getOwnPropertyNames(globalThis));
const CLASS_NAMESPACES = ["Intl", "Temporal", "WebAssembly", "Deno"];
const TYPED_ARRAY: object = Object.getPrototypeOf(Int8Array.prototype);

const lineages = new WeakMap<object, Lineage>();

/** By its name, because listing the globals would load all those that Deno defines on first use. */
function pathOfBuiltIn(Class: object, name: string): string[] | undefined {
  if (GLOBAL_NAMES.has(name) && Reflect.get(globalThis, name) === Class) return [name];
  const owner = CLASS_NAMESPACES.find((key) =>
    Object.getOwnPropertyDescriptor(Reflect.get(globalThis, key) ?? {}, name)?.value === Class
  );
  return owner === undefined ? undefined : [owner, name];
}

function findLineage(prototype: object): Lineage {
  const own = Object.getOwnPropertyDescriptor(prototype, "constructor")?.value;
  const Class = typeof own === "function" && own.prototype === prototype ? own : undefined;
  const name = Class ? `${Class.name}` : "Object";
  const builtIn = Class && pathOfBuiltIn(Class, name);
  if (builtIn) {
    const kind = prototype === Error.prototype || prototype instanceof Error
      ? "error"
      : Object.prototype.isPrototypeOf.call(TYPED_ARRAY, prototype)
      ? "view"
      : KINDS[builtIn.join(".")] ?? "built-in";
    return { kind, Class, name, builtIn, isBuiltIn: true };
  }
  const parent = lineageOf(Object.getPrototypeOf(prototype));
  const kind = CLASS_NAME in prototype && parent.kind !== "error" ? "skein object" : parent.kind;
  return { kind, Class, name, builtIn: parent.builtIn, isBuiltIn: false };
}

export function lineageOf(prototype: object | null): Lineage {
  prototype ??= Object.prototype;
  let lineage = lineages.get(prototype);
  if (lineage === undefined) lineages.set(prototype, lineage = findLineage(prototype));
  return lineage;
}

export function classify(value: object): Kind {
  if (typeof value === "function") return "function";
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) return "object";
  if (Array.isArray(value)) return "array";
  const { kind } = lineageOf(prototype);
  if (kind === "view") return isSharedMemory(value) ? "shared memory" : kind;
  return kind === "object" && TRANSFER_LIST in value ? "transfer" : kind;
}

/** Whether other threads get the same memory, and no copy. */
export function isShared(value: unknown): boolean {
  const kind = isObject(value) && classify(value);
  return kind === "shared memory" || kind === "skein object";
}

/** Whether an object that shows no field has its state elsewhere, so that `{}` would be all that is left of it. */
export function showsNothing(object: object): boolean {
  const prototype = Object.getPrototypeOf(object);
  if (prototype === Object.prototype || prototype === null || Object.keys(object).length > 0) {
    return false;
  }
  const text = typeof object.constructor === "function" ? `${object.constructor}` : "";
  return Symbol.toStringTag in object || Object.getOwnPropertySymbols(object).length > 0 ||
    text.includes(".#") || text.includes("[native code]");
}
