/**
 * The bytes of a cloned value: a tag, and then what the tag calls for. Numbers are little-endian, and
 * a length is a u32. Objects are numbered in the order in which they begin, and one that comes again
 * is written as its number.
 *
 * Redis queues store these bytes, so the format is permanent: never renumber a tag, or reorder `VIEWS`
 * or `ERRORS`. Add new entries at the end. `fixtures/codec-1.json` pins the bytes of each kind of value.
 */

export const UNDEFINED = 0;
export const NULL = 1;
export const FALSE = 2;
export const TRUE = 3;
export const INT32 = 4;
export const FLOAT64 = 5;
/** A u8 length, and a byte for each character. */
export const SHORT_LATIN1 = 6;
export const UTF8 = 7;
/** For a short text beyond Latin-1, and for one with a lone surrogate. */
export const UTF16 = 8;
/** Its digits, as a string. */
export const BIGINT = 9;
export const REFERENCE = 10;
/** Keys and values, and then `END`. */
export const OBJECT = 11;
export const END = 12;
export const DENSE_ARRAY = 13;
/** A length, and then as an object. */
export const SPARSE_ARRAY = 14;
export const DATE = 15;
export const REGEXP = 16;
export const MAP = 17;
export const SET = 18;
export const BUFFER = 19;
/** An index into `VIEWS`, and the bytes that it shows. */
export const VIEW = 20;
/** A boxed primitive. */
export const BOXED = 21;
/** An index into `ERRORS`, and as an object its message, stack, cause, and any name and fields of its own. */
export const ERROR = 22;
export const DOM_EXCEPTION = 23;
/** Not a clone: the whole value as JSON. */
export const JSON_TEXT = 24;
/** These two never leave the process: see `attachments.ts`. The first is followed by an index into the attachments. */
export const ATTACHED = 25;
export const WITH_ATTACHMENTS = 26;

/** Text of up to this many characters is copied by hand, which beats a call into the runtime. */
export const SHORT_TEXT = 40;

export const VIEWS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float16Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  DataView,
] as const;

export const ERRORS = [
  Error,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];
