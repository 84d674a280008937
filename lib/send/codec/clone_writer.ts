/** Writes values as bytes, keeping what `structuredClone` keeps. */
import { TRANSFER_LIST } from "../../core/brand.ts";
import { describeError } from "../../support/errors.ts";
import { classify, type Kind, showsNothing } from "../classify.ts";
import { encodeTextInto } from "./bytes.ts";
import * as format from "./clone_format.ts";

/** Thrown inside a writer, and never out of it. It is no `Error`, whose stack would cost more than a message. */
const DECLINED = Symbol("declined");
/** Up to this many objects, searching a list beats a map. */
const FEW_OBJECTS = 24;
const MAX_PROPERTY_DEPTH = 8;
const FIRST_BYTES = 4096;
const MAX_KEPT_BYTES = 1 << 20;
const { hasOwnProperty } = Object.prototype;

/** The classes whose instances an exact write keeps whole. A subclass would lose its class. */
const EXACT_PROTOTYPES = new Set<object>(
  [Date, Map, Set, ...format.VIEWS].map((Class) => Class.prototype),
);

export interface CloneLimits {
  readonly maxBytes: number;
  readonly maxDepth: number;
  /**
   * Whether to decline what `postMessage` would carry better: shared memory, a view of part of a
   * buffer, or any object that is not plain data. Otherwise each is copied as well as it can be.
   */
  readonly exact: boolean;
  /** Whether Skein's objects are listed in `attached`, and not declined. */
  readonly attaches?: boolean;
}

/** A getter in a value may start another write, so each write takes a writer of its own. */
const idle: CloneWriter[] = [];

export class CloneWriter {
  bytes: Uint8Array<ArrayBuffer> = new Uint8Array(FIRST_BYTES);
  length = 0;
  attached: object[] | undefined = undefined;
  copiedSharedMemory = false;
  #view = new DataView(this.bytes.buffer);
  #limits!: CloneLimits;
  #objects: object[] = [];
  #numbers: Map<object, number> | undefined;

  /** Returns a writer that holds `value`, and is to be released, or `undefined` if it declines. */
  static write(value: unknown, limits: CloneLimits): CloneWriter | undefined {
    const writer = idle.pop() ?? new CloneWriter();
    writer.#limits = limits;
    writer.length = 0;
    writer.copiedSharedMemory = false;
    try {
      writer.#value(value, 0);
      if (writer.length <= limits.maxBytes) return writer;
    } catch (error) {
      if (error !== DECLINED) throw error;
    } finally {
      if (writer.#objects.length > 0) writer.#objects = [];
      writer.#numbers = undefined;
    }
    writer.release();
  }

  release(): void {
    this.attached = undefined;
    if (this.bytes.length <= MAX_KEPT_BYTES) idle.push(this);
  }

  /** Makes room for a tag, a length and `count` bytes. */
  #reserve(count: number): void {
    if (this.length + count + 16 > this.bytes.length) this.#grow(this.length + count + 16);
  }

  #grow(needed: number): void {
    if (this.length > this.#limits.maxBytes) throw DECLINED;
    const bytes = new Uint8Array(Math.max(needed, 2 * this.bytes.length));
    bytes.set(this.bytes.subarray(0, this.length));
    this.bytes = bytes;
    this.#view = new DataView(bytes.buffer);
  }

  #tag(tag: number): void {
    this.#reserve(0);
    this.bytes[this.length++] = tag;
  }

  #tagAndCount(tag: number, count: number): void {
    this.#tag(tag);
    this.#view.setInt32(this.length, count, true);
    this.length += 4;
  }

  #value(value: unknown, depth: number): void {
    if (typeof value === "number") this.#number(value);
    else if (typeof value === "string") this.#string(value);
    else if (typeof value === "boolean") this.#tag(value ? format.TRUE : format.FALSE);
    else if (value === undefined) this.#tag(format.UNDEFINED);
    else if (value === null) this.#tag(format.NULL);
    else if (typeof value === "object") this.#object(value, depth + 1);
    else if (typeof value === "bigint") {
      this.#tag(format.BIGINT);
      this.#string(`${value}`);
    } else throw DECLINED;
  }

  #number(value: number): void {
    if ((value | 0) === value && (value !== 0 || 1 / value > 0)) {
      return this.#tagAndCount(format.INT32, value);
    }
    this.#tag(format.FLOAT64);
    this.#view.setFloat64(this.length, value, true);
    this.length += 8;
  }

  #string(text: string): void {
    const { length } = text;
    if (length > format.SHORT_TEXT) return this.#longString(text);
    this.#reserve(length);
    const { bytes } = this;
    const start = this.length + 2;
    let all = 0;
    for (let i = 0; i < length; i++) {
      const unit = text.charCodeAt(i);
      bytes[start + i] = unit;
      all |= unit;
    }
    if (all > 0xff) return this.#wideString(text);
    bytes[start - 2] = format.SHORT_LATIN1;
    bytes[start - 1] = length;
    this.length = start + length;
  }

  #longString(text: string): void {
    if (text.length > this.#limits.maxBytes) throw DECLINED;
    if (!text.isWellFormed()) return this.#wideString(text);
    this.#reserve(3 * text.length);
    const count = encodeTextInto(text, this.bytes.subarray(this.length + 5));
    this.#tagAndCount(format.UTF8, count);
    this.length += count;
  }

  #wideString(text: string): void {
    this.#reserve(2 * text.length);
    this.#tagAndCount(format.UTF16, text.length);
    for (let i = 0; i < text.length; i++) {
      this.#view.setUint16(this.length + 2 * i, text.charCodeAt(i), true);
    }
    this.length += 2 * text.length;
  }

  /** The number of an object that has come before. Any other is numbered now, and returns -1. */
  #numberOf(object: object): number {
    const objects = this.#objects;
    if (this.#numbers === undefined) {
      const number = objects.indexOf(object);
      if (number < 0 && objects.push(object) > FEW_OBJECTS) {
        this.#numbers = new Map(objects.map((each, i) => [each, i]));
      }
      return number;
    }
    const number = this.#numbers.get(object) ?? -1;
    if (number < 0) this.#numbers.set(object, this.#numbers.size);
    return number;
  }

  #object(object: object, depth: number): void {
    if (depth > this.#limits.maxDepth || this.length > this.#limits.maxBytes) throw DECLINED;
    if (!this.#limits.exact && TRANSFER_LIST in object) {
      return this.#value(Reflect.get(object, "value"), depth);
    }
    const number = this.#numberOf(object);
    if (number >= 0) return this.#tagAndCount(format.REFERENCE, number);
    const prototype = Object.getPrototypeOf(object);
    if (prototype === Array.prototype) return this.#array(object as unknown[], depth);
    if (prototype !== Object.prototype && prototype !== null) return this.#instance(object, depth);
    this.#tag(format.OBJECT);
    this.#members(object as Record<string, unknown>, depth);
  }

  #members(object: Record<string, unknown>, depth: number): void {
    // V8 turns this very pattern into reads of fields, with no lookup by name.
    for (const key in object) {
      if (!hasOwnProperty.call(object, key)) continue;
      this.#string(key);
      this.#value(object[key], depth);
    }
    this.#tag(format.END);
  }

  #array(array: unknown[], depth: number): void {
    const { length } = array;
    if (length > this.#limits.maxBytes) throw DECLINED;
    const values = Object.values(array);
    // As many values as places could also be a hole and a named member.
    const isDense = values.length === length && (length === 0 || !hasHole(array));
    this.#tagAndCount(isDense ? format.DENSE_ARRAY : format.SPARSE_ARRAY, length);
    if (!isDense) return this.#members(array as unknown as Record<string, unknown>, depth);
    for (let i = 0; i < length; i++) this.#value(values[i], depth);
  }

  #instance(object: object, depth: number): void {
    if (this.#limits.exact && !EXACT_PROTOTYPES.has(Object.getPrototypeOf(object))) throw DECLINED;
    const kind = classify(object);
    switch (kind) {
      case "array":
        return this.#array(object as unknown[], depth);
      case "date":
        this.#tag(format.DATE);
        return this.#number((object as Date).getTime());
      case "view":
        return this.#arrayView(object as ArrayBufferView);
      case "map":
        return this.#collection(format.MAP, [...object as Map<unknown, unknown>].flat(), depth);
      case "set":
        return this.#collection(format.SET, [...object as Set<unknown>], depth);
      default:
        return this.#rareInstance(object, kind, depth);
    }
  }

  #collection(tag: number, values: unknown[], depth: number): void {
    this.#tagAndCount(tag, values.length);
    for (const value of values) this.#value(value, depth);
  }

  #arrayView(view: ArrayBufferView): void {
    const { buffer, byteOffset, byteLength } = view;
    if (this.#limits.exact) {
      const isOwn = buffer instanceof ArrayBuffer && buffer.byteLength === byteLength &&
        !buffer.resizable;
      // A second view of one buffer must stay a view of it. Among many objects, do not search for one.
      const isShared = (each: object): boolean =>
        each !== view && ArrayBuffer.isView(each) && each.buffer === buffer;
      if (!isOwn || byteLength === 0 || this.#numbers || this.#objects.some(isShared)) {
        throw DECLINED;
      }
    }
    this.#tagAndCount(format.VIEW, format.VIEWS.findIndex((View) => view instanceof View));
    this.#buffer(new Uint8Array(buffer, byteOffset, byteLength));
  }

  #buffer(bytes: Uint8Array): void {
    if (bytes.length > this.#limits.maxBytes) throw DECLINED;
    this.#reserve(bytes.length);
    this.#tagAndCount(format.BUFFER, bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  /** An error of a plain built-in class has only a message, a stack and a cause, and so its bytes stay short. */
  #error(error: Error, depth: number): void {
    const { name, message, stack, cause } = error;
    const index = Math.max(0, format.ERRORS.findLastIndex((Class) => error instanceof Class));
    const members: Record<string, unknown> = { message, stack };
    if (Object.hasOwn(error, "cause")) members.cause = cause;
    if (name !== format.ERRORS[index].name) members.name = name;
    for (const key of Object.getOwnPropertyNames(error)) {
      const value = Reflect.get(error, key);
      if (!(key in members)) members[key] = isData(value) ? value : textOf(value);
    }
    this.#tagAndCount(format.ERROR, index);
    this.#members(members, depth);
  }

  #rareInstance(object: object, kind: Kind, depth: number): void {
    if (kind === "buffer" || kind === "shared memory") {
      this.copiedSharedMemory ||= kind === "shared memory";
      if (ArrayBuffer.isView(object)) this.#arrayView(object);
      else this.#buffer(new Uint8Array(object as ArrayBuffer));
    } else if (kind === "regexp") {
      this.#collection(format.REGEXP, [(object as RegExp).source, (object as RegExp).flags], depth);
    } else if (object instanceof DOMException) {
      this.#collection(format.DOM_EXCEPTION, [object.message, object.name], depth);
    } else if (kind === "error") this.#error(object as Error, depth);
    else if (kind === "skein object" && this.#limits.attaches) {
      this.#tagAndCount(format.ATTACHED, (this.attached ??= []).push(object) - 1);
    } else if (kind === "skein object" || "toJSON" in object) throw DECLINED;
    else if (kind === "boxed") {
      this.#tag(format.BOXED);
      this.#value(object.valueOf(), depth);
    } else if (showsNothing(object)) throw DECLINED;
    else {
      this.#tag(format.OBJECT);
      this.#members(object as Record<string, unknown>, depth);
    }
  }
}

function hasHole(array: unknown[]): boolean {
  if (!array.includes(undefined)) return false;
  for (let i = 0; i < array.length; i++) {
    if (!(i in array)) return true;
  }
  return false;
}

/** What stands for a property of an error that cannot be stored. */
function textOf(value: unknown): string {
  return value instanceof URL ? value.href : describeError(value);
}

/** Whether a property of an error can be stored. A function or a socket cannot, and must not cost the error. */
function isData(value: unknown, depth = 0): boolean {
  if (typeof value !== "object" || value === null) {
    return !["function", "symbol"].includes(typeof value);
  }
  if (value instanceof Error || ArrayBuffer.isView(value) || value instanceof Date) return true;
  const isCollection = value instanceof Map || value instanceof Set;
  if (
    depth > MAX_PROPERTY_DEPTH || (!isCollection && !Array.isArray(value) && showsNothing(value))
  ) {
    return false;
  }
  return (isCollection ? [...value] : Object.values(value)).every((each) =>
    isData(each, depth + 1)
  );
}
