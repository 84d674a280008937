/**
 * Takes one object apart into a shape and a flat run of values, and puts it together again.
 *
 * The run has the prototype, if it is not the usual one of the kind. Then come the properties: for each its key if
 * that is a symbol, and its value, or its getter and its setter. The contents come last: elements, entries or a time.
 */
import { namedKeysOf } from "../../platform/internals.ts";
import type { Property } from "../values/placeholders.ts";

/** Data, which is made anew from its values. */
export type DataKind = "object" | "array" | "map" | "set" | "date" | "regexp" | "error";

export type EntryKind =
  | DataKind
  /** Their contents are a "memory" entry, which stands for the buffer without its bytes. */
  | "view"
  | "buffer"
  /** Its contents are the values of its outer variables. */
  | "function"
  /** What defining a class makes: its prototype or a method. The contents are its owner, a key and a slot. */
  | "part"
  | LeafKind;

/** Nothing of these is read from the object itself. */
const LEAVES = [
  "memory",
  "symbol",
  /** A built-in, or an export of a package. */
  "import",
  /** What one of those holds. The contents are its owner and a key. */
  "member",
  /** Shared memory, or a built-in object that never changes and that `postMessage` keeps. */
  "cloned",
  "skein object",
  "thread local",
  /** A built-in object that is made from a recipe. */
  "platform",
  /** What a package has made, in a module that each thread imports. */
  "opaque",
] as const;
type LeafKind = typeof LEAVES[number];

export interface Shape {
  readonly kind: EntryKind;
  readonly hasPrototype: boolean;
  /** `null` for a symbol. */
  readonly keys: (string | null)[];
  /** One for each key, unless all are `ORDINARY`. */
  readonly flags: number[] | undefined;
  readonly lock: "open" | "closed" | "sealed" | "frozen";
  /** How many values come before the contents. */
  readonly size: number;
}

const [WRITABLE, ENUMERABLE, CONFIGURABLE, ACCESSOR] = [1, 2, 4, 8];
const ORDINARY = WRITABLE | ENUMERABLE | CONFIGURABLE;

/** In the place of an element that an array lacks. */
export const HOLE: unique symbol = Symbol("hole");

const LEAF_SHAPES = new Map<EntryKind, Shape>(LEAVES.map((kind) => [
  kind,
  { kind, hasPrototype: false, keys: [], flags: undefined, lock: "open", size: 0 },
]));

export function isLeaf(kind: EntryKind): boolean {
  return LEAF_SHAPES.has(kind);
}

const USUAL_PROTOTYPES: Partial<Record<EntryKind, object>> = {
  object: Object.prototype,
  array: Array.prototype,
  map: Map.prototype,
  set: Set.prototype,
  date: Date.prototype,
  regexp: RegExp.prototype,
  error: Error.prototype,
  buffer: ArrayBuffer.prototype,
};

/** The name of the built-in class of a typed array or a `DataView`. */
export function viewClassOf(view: object): string {
  return Reflect.get(Int8Array.prototype, Symbol.toStringTag, view) ?? "DataView";
}

function hasUsualPrototype(object: object, kind: EntryKind, prototype: object | null): boolean {
  if (kind === "object") return prototype === Object.prototype;
  if (typeof object === "function") {
    // That of an async function or a generator is no function, and follows from the text.
    return prototype === Function.prototype || typeof prototype !== "function";
  }
  if (kind === "view") return prototype === Reflect.get(globalThis, viewClassOf(object)).prototype;
  return prototype === USUAL_PROTOTYPES[kind === "part" ? "object" : kind];
}

function keysOf(object: object, kind: EntryKind): (string | symbol)[] {
  if (kind === "array") {
    const keys = namedKeysOf(object as unknown[]);
    return keys.length === 1 ? [] : keys.filter((key) => key !== "length");
  }
  if (kind === "view" && !(object instanceof DataView)) return namedKeysOf(object as Uint8Array);
  if (typeof object === "function") {
    const isGenerator = `${Reflect.get(object, Symbol.toStringTag)}`.endsWith("GeneratorFunction");
    const given: unknown[] = ["arguments", "caller", isGenerator && "prototype"];
    return Reflect.ownKeys(object).filter((key) => !given.includes(key));
  }
  // Together these take half the time of `Reflect.ownKeys`.
  const names = Object.getOwnPropertyNames(object);
  const symbols = Object.getOwnPropertySymbols(object);
  return symbols.length === 0 ? names : [...names, ...symbols];
}

function lockOf(object: object): Shape["lock"] {
  if (Object.isExtensible(object)) return "open";
  // Freezing or sealing a typed array throws, once it has made it inextensible.
  if (ArrayBuffer.isView(object) && !(object instanceof DataView)) return "closed";
  return Object.isFrozen(object) ? "frozen" : Object.isSealed(object) ? "sealed" : "closed";
}

/** Appends the prototype and the properties to `values`. No getter of the user's is run. */
export function readProperties(object: object, kind: EntryKind, values: unknown[]): Shape {
  const leaf = kind === "object" ? undefined : LEAF_SHAPES.get(kind);
  if (leaf !== undefined) return leaf;
  const start = values.length;
  const prototype = Object.getPrototypeOf(object);
  const hasPrototype = !hasUsualPrototype(object, kind, prototype);
  if (hasPrototype) values.push(prototype);
  const keys: (string | symbol | null)[] = keysOf(object, kind);
  let flags: number[] | undefined;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i]!;
    const property = Object.getOwnPropertyDescriptor(object, key)!;
    let flag = (property.enumerable ? ENUMERABLE : 0) | (property.configurable ? CONFIGURABLE : 0);
    if (typeof key === "symbol") {
      values.push(key);
      keys[i] = null;
    }
    if (property.writable !== undefined) {
      values.push(property.value);
      if (property.writable) flag |= WRITABLE;
    } else if (key === "stack" && kind === "error") {
      // V8 keeps it behind a getter of its own.
      values.push((object as Error).stack);
      flag |= WRITABLE;
    } else {
      values.push(property.get, property.set);
      flag |= ACCESSOR;
    }
    if (flag !== ORDINARY) (flags ??= keys.map(() => ORDINARY))[i] = flag;
  }
  const size = values.length - start;
  return { kind, hasPrototype, keys: keys as Shape["keys"], flags, lock: lockOf(object), size };
}

/** Appends the contents of data to `values`, and returns whether the kind is one of data. */
export function readContents(object: object, kind: EntryKind, values: unknown[]): boolean {
  if (kind === "array") {
    const array = object as unknown[];
    for (let i = 0; i < array.length; i++) {
      const element = array[i];
      values.push(element === undefined && !(i in array) ? HOLE : element);
    }
  } else if (kind === "map") {
    Map.prototype.forEach.call(object, (value, key) => values.push(key, value));
  } else if (kind === "set") Set.prototype.forEach.call(object, (value) => values.push(value));
  else if (kind === "date") values.push(Date.prototype.getTime.call(object));
  else if (kind === "regexp") {
    values.push(...["source", "flags"].map((key) => Reflect.get(RegExp.prototype, key, object)));
  } else return kind === "object" || kind === "error";
  return true;
}

function isSameList(a: unknown[] | undefined, b: unknown[] | undefined): boolean {
  if (a === undefined || b === undefined || a.length !== b.length) return a === b;
  for (let i = 0; i < a.length; i++) {
    if (a[i] !== b[i]) return false;
  }
  return true;
}

export function isSameShape(a: Shape, b: Shape): boolean {
  return a.kind === b.kind && a.hasPrototype === b.hasPrototype && a.lock === b.lock &&
    isSameList(a.keys, b.keys) && isSameList(a.flags, b.flags);
}

/** A run of values: `values[from]` up to `values[to]`. */
export interface Run {
  readonly values: unknown[];
  readonly from: number;
  readonly to: number;
}

function writeContents(object: object, kind: EntryKind, { values, to }: Run, from: number): void {
  if (kind === "array") {
    const array = object as unknown[];
    for (let i = from; i < to; i++) {
      if (values[i] === HOLE) delete array[i - from];
      else array[i - from] = values[i];
    }
    if (array.length !== to - from) array.length = to - from;
  } else if (kind === "map") {
    Map.prototype.clear.call(object);
    for (let i = from; i < to; i += 2) Map.prototype.set.call(object, values[i], values[i + 1]);
  } else if (kind === "set") {
    Set.prototype.clear.call(object);
    for (let i = from; i < to; i++) Set.prototype.add.call(object, values[i]);
  } else if (kind === "date") Date.prototype.setTime.call(object, values[from] as number);
}

function propertiesIn({ keys, flags }: Shape, values: unknown[], at: number): Property[] {
  return keys.map((name, i) => {
    const key = name ?? values[at++] as symbol;
    const flag = flags?.[i] ?? ORDINARY;
    const slots = flag & ACCESSOR
      ? { get: values[at++] as never, set: values[at++] as never }
      : { value: values[at++], writable: (flag & WRITABLE) > 0 };
    return [key, {
      ...slots,
      enumerable: (flag & ENUMERABLE) > 0,
      configurable: (flag & CONFIGURABLE) > 0,
    }];
  });
}

/** Gives an object the state that was read from another. One that `isEmpty` has just been made, with no property. */
export function writeObject(object: object, shape: Shape, run: Run, isEmpty: boolean): void {
  const { kind, keys, hasPrototype, lock } = shape;
  const { values, from } = run;
  const first = hasPrototype ? from + 1 : from;
  if (kind !== "object") writeContents(object, kind, run, from + shape.size);
  const prototype = hasPrototype ? values[from] as object : USUAL_PROTOTYPES[kind];
  if (prototype !== undefined && (hasPrototype || !isEmpty)) {
    Object.setPrototypeOf(object, prototype);
  }
  if (isEmpty && shape.flags === undefined && first + keys.length === from + shape.size) {
    for (let i = 0; i < keys.length; i++) {
      const [key, value] = [keys[i]!, values[first + i]];
      // An assignment would call an inherited setter, as that of `__proto__`.
      if (key in object) {
        const property = { value, writable: true, enumerable: true, configurable: true };
        Object.defineProperty(object, key, property);
      } else (object as Record<string, unknown>)[key] = value;
    }
  } else {
    const properties = propertiesIn(shape, values, first);
    // Keys keep the order in which they were added, so all from the first that is out of place are added anew.
    const present = keysOf(object, kind);
    const kept = present.findIndex((key, i) => key !== properties[i]?.[0]);
    for (const key of kept < 0 ? [] : present.slice(kept)) Reflect.deleteProperty(object, key);
    for (const [key, property] of properties) Object.defineProperty(object, key, property);
  }
  if (lock === "frozen") Object.freeze(object);
  else if (lock === "sealed") Object.seal(object);
  else if (lock === "closed") Object.preventExtensions(object);
}
