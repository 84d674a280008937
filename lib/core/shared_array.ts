import { newSharedBuffer } from "./collection.ts";
import { checkInteger, throwTypeError } from "../support/check.ts";

/** Any typed array of numbers or of bigints. */
export type TypedArray =
  | Int8Array
  | Uint8Array
  | Uint8ClampedArray
  | Int16Array
  | Uint16Array
  | Int32Array
  | Uint32Array
  | Float16Array
  | Float32Array
  | Float64Array
  | BigInt64Array
  | BigUint64Array;

/** The class of a typed array, such as `Float64Array`. */
export interface TypedArrayClass<Array extends TypedArray> {
  /** An array of the class. */
  readonly prototype: Array;
  /** The size of an element. */
  readonly BYTES_PER_ELEMENT: number;
}

export function isTypedArray(value: unknown): value is TypedArray {
  return ArrayBuffer.isView(value) && !(value instanceof DataView);
}

/** The built-in class, also of an array of a subclass such as `Buffer`. */
export function classOf<Array extends TypedArray>(
  array: Array,
): TypedArrayClass<Array> & (new (length: number) => Array) {
  return Reflect.get(globalThis, array[Symbol.toStringTag] as string);
}

/**
 * A typed array in shared memory, of a length or with a copy of some values. Every thread that gets it
 * reads and writes the same elements.
 *
 * @throws {TypeError | RangeError} If `Class` is no typed array's, or the length is wrong.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.deepEqual([...sharedArray(Int32Array, [1, 2])], [1, 2]);
 * assert.equal(sharedArray(Float64Array, 1000).length, 1000);
 * ```
 */
export function sharedArray<Array extends TypedArray>(
  Class: TypedArrayClass<Array>,
  lengthOrValues: number | ArrayLike<Array[number]> | Iterable<Array[number]>,
): Array {
  if (!(Class?.BYTES_PER_ELEMENT > 0)) {
    throwTypeError("Class", "a typed array's, such as Float64Array", Class);
  }
  const isValues = typeof lengthOrValues === "object" && lengthOrValues !== null;
  const values = !isValues
    ? undefined
    : "length" in lengthOrValues
    ? lengthOrValues
    : [...lengthOrValues];
  const length = checkInteger(
    "length",
    values?.length ?? lengthOrValues,
    0,
    Number.MAX_SAFE_INTEGER,
  );
  const array: Array = Reflect.construct(Class as never, [
    newSharedBuffer(length * Class.BYTES_PER_ELEMENT),
  ]);
  if (values !== undefined) array.set(values as never);
  return array;
}
