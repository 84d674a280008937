import {
  checkChoice,
  checkFunction,
  checkInteger,
  throwArgumentError,
  throwTypeError,
} from "../../support/check.ts";
import { warnOnce } from "../../support/errors.ts";
import { loadWithAttachments, withAttachments } from "./attachments.ts";
import { copyBytes, decodeText, encodeText } from "./bytes.ts";
import { JSON_TEXT, WITH_ATTACHMENTS } from "./clone_format.ts";
import { readClone } from "./clone_reader.ts";
import { type CloneLimits, CloneWriter } from "./clone_writer.ts";
import { refuseSkeinObjects, toJsonOrRefuse } from "./json_fallback.ts";

/**
 * Your own way to store items in shared memory. Where Skein carries the object to a thread, the two
 * functions go as source. A Worker of your own passes the codec to `from` beside the handle.
 */
export interface Codec<T> {
  /** The length of every encoded item, if they all have one. Such a queue takes no lock. */
  readonly size?: number;
  /** Turns an item into bytes. If it throws, nothing is pushed. */
  encode(item: T): Uint8Array;
  /** Turns bytes, which are its own to keep, into an item. It must not give `undefined`. */
  decode(bytes: Uint8Array): T;
}

/** The built-in codecs. `"clone"` keeps what `structuredClone` keeps. */
export type CodecName = "clone" | "int32" | "float64" | "bytes" | "string" | "json";

/** A built-in codec whose name determines the type of the items. */
export type TypedCodecName = Exclude<CodecName, "clone" | "json">;

/** The type of the items that a built-in codec takes. */
export type ItemOf<Name extends CodecName> = Name extends "int32" | "float64" ? number
  : Name extends "string" ? string
  : Name extends "bytes" ? Uint8Array
  : unknown;

/** An item as shared memory holds it: a number in a numeric slot, or else its bytes. */
export type Stored = number | Uint8Array;

/** A codec as a queue or a map uses it. */
export interface ItemConverter<T> {
  store(item: T): Stored;
  load(stored: Stored): T;
}

const CODEC_NAMES: readonly CodecName[] = ["clone", "int32", "float64", "bytes", "string", "json"];
/** No UTF-8 starts with this byte. It marks a string with a lone surrogate, kept as JSON. */
const ILL_FORMED_MARK = 0xff;
/** Whatever is written must be readable by a consumer that has less stack left. */
const MAX_CLONE_DEPTH = 1500;

export function checkCodec<T>(codec: CodecName | Codec<T>): CodecName | Codec<T> {
  if (typeof codec !== "object" || codec === null) return checkChoice("codec", codec, CODEC_NAMES);
  checkFunction("codec.encode", codec.encode);
  checkFunction("codec.decode", codec.decode);
  if (codec.size !== undefined) checkInteger("codec.size", codec.size, 1);
  return codec;
}

/** The codec of an existing object, given the one that its `from` was passed. */
export function codecOfState<T>(
  state: { codec: CodecName | "custom"; itemSize: number | undefined },
  given: Codec<T> | undefined,
): CodecName | Codec<T> {
  if (state.codec !== "custom") {
    if (given === undefined) return state.codec;
    throw new TypeError(`this has the built-in codec ${state.codec}, so from() takes none`);
  }
  if (given === undefined) throw new TypeError("this has its own codec: pass it to from()");
  checkCodec(given);
  if (given.size !== state.itemSize) {
    throw new RangeError(`codec.size must be ${state.itemSize}, but is ${given.size}`);
  }
  return given;
}

/** A codec as a plain object, whose functions can be serialised even if they are methods of a class. */
export function portableCodec<T>(codec: CodecName | Codec<T>): Codec<T>[] {
  if (typeof codec === "string") return [];
  return [{ ...codec, size: codec.size, encode: codec.encode, decode: codec.decode }];
}

export function storeInt32(item: unknown): number {
  if (typeof item === "number" && (item | 0) === item) return item;
  return throwArgumentError("an int32 item", "an integer that fits 32 bits", item, "number");
}

export function storeFloat64(item: unknown): number {
  return typeof item === "number" ? item : throwTypeError("a float64 item", "a number", item);
}

function storeBytes(item: unknown, what = "a bytes item"): Uint8Array {
  if (!(item instanceof Uint8Array)) throwTypeError(what, "a Uint8Array", item);
  if (item.length === 0 && (item.buffer as ArrayBuffer).detached) {
    throw new TypeError(`${what} has been transferred, and has no bytes`);
  }
  return item;
}

function storeString(item: unknown): Uint8Array {
  if (typeof item !== "string") throwTypeError("a string item", "a string", item);
  if (item.isWellFormed()) return encodeText(item);
  return encodeText(` ${JSON.stringify(item)}`).fill(ILL_FORMED_MARK, 0, 1);
}

function loadString(bytes: Uint8Array): string {
  return bytes[0] === ILL_FORMED_MARK
    ? JSON.parse(decodeText(bytes.subarray(1)))
    : decodeText(bytes);
}

function storeJson(item: unknown): Uint8Array {
  const json = JSON.stringify(item) ?? throwTypeError("a json item", "a JSON value", item);
  if (json.includes('{"handle":{"kind":')) refuseSkeinObjects(item);
  return encodeText(json);
}

/** What holds the bytes. Only a queue gives each item out once, and so can carry Skein's objects. */
export type Carrier = "Queue" | "SharedMap" | "EventBus" | "Redis queue";

function cloneConverter(carrier: Carrier): ItemConverter<unknown> {
  const attaches = carrier === "Queue";
  const limits: CloneLimits = {
    maxBytes: 2 ** 31,
    maxDepth: MAX_CLONE_DEPTH,
    exact: false,
    attaches,
  };
  return {
    store(item): Uint8Array {
      if (item === undefined) throwTypeError("an item", "anything but undefined", item);
      const writer = CloneWriter.write(item, limits);
      if (writer === undefined) return storeAsJson(item, attaches);
      const { attached, copiedSharedMemory } = writer;
      const bytes = copyBytes(writer.bytes, 0, writer.length);
      writer.release();
      if (copiedSharedMemory && carrier !== "Redis queue") warnOfCopy(carrier);
      return attached === undefined ? bytes : withAttachments(bytes, attached);
    },
    load: (stored) =>
      attaches && (stored as Uint8Array)[0] === WITH_ATTACHMENTS
        ? loadWithAttachments(stored as Uint8Array)
        : readClone(stored as Uint8Array),
  };
}

/** An item that cannot be cloned, such as an object with a method, goes as JSON. */
function storeAsJson(item: unknown, attaches: boolean): Uint8Array {
  const json = toJsonOrRefuse(item, attaches) ??
    throwTypeError("an item", "a value that can be cloned", item);
  return encodeText(` ${json}`).fill(JSON_TEXT, 0, 1);
}

function warnOfCopy(carrier: Carrier): void {
  warnOnce(
    `shared memory in ${carrier}`,
    `Skein stored a copy of a shared array in ${
      carrier === "EventBus" ? "an" : "a"
    } ${carrier}, so no other thread sees a write to it. ` +
      "To share it, pass it to spawn as an argument, and store only its indexes. To copy it with no warning, store array.slice().",
  );
}

function numbersAsBytes(codec: "int32" | "float64"): ItemConverter<unknown> {
  const number = codec === "int32" ? new Int32Array(1) : new Float64Array(1);
  const bytes = new Uint8Array(number.buffer);
  const check = codec === "int32" ? storeInt32 : storeFloat64;
  return {
    store(item): Stored {
      number[0] = check(item);
      return copyBytes(bytes);
    },
    load(stored): number {
      bytes.set(stored as Uint8Array);
      return number[0];
    },
  };
}

function customConverter(codec: Codec<unknown>): ItemConverter<unknown> {
  const { size } = codec;
  return {
    store(item): Stored {
      // A copy, because a codec may encode every item into one buffer.
      const encoded = copyBytes(storeBytes(codec.encode(item), "the result of codec.encode"));
      if (size === undefined || encoded.length === size) return encoded;
      throw new RangeError(`codec.encode gave ${encoded.length} bytes, but size is ${size}`);
    },
    load(stored): unknown {
      const item = codec.decode((stored as Uint8Array).slice());
      if (item !== undefined) return item;
      throw new TypeError("codec.decode gave undefined, which stands for no item");
    },
  };
}

const AS_BYTES: Record<Exclude<CodecName, "int32" | "float64" | "clone">, ItemConverter<unknown>> =
  {
    bytes: { store: storeBytes, load: (stored) => (stored as Uint8Array).slice() },
    string: { store: storeString, load: (stored) => loadString(stored as Uint8Array) },
    json: { store: storeJson, load: (stored) => JSON.parse(decodeText(stored as Uint8Array)) },
  };

/** A converter that stores every item as bytes. Only `"bytes"` returns the caller's own array. */
export function converterOf(
  codec: CodecName | Codec<unknown>,
  carrier: Carrier,
): ItemConverter<unknown> {
  if (typeof codec === "object") return customConverter(codec);
  if (codec === "clone") return cloneConverter(carrier);
  return codec === "int32" || codec === "float64" ? numbersAsBytes(codec) : AS_BYTES[codec];
}
