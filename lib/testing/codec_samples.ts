/** One value of each kind that a codec stores. `fixtures/codec-1.json` has the bytes of each. */
import type { CodecName } from "../send/codec/codec.ts";

interface CodecSample {
  codec: CodecName;
  value: unknown;
  /** What comes out, if that is not the value itself. */
  decoded?: unknown;
}

const withStack = (error: Error): Error => Object.assign(error, { stack: "the stack" });
const cycle: { self?: unknown } = {};
cycle.self = cycle;

const VIEWS = [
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
];
const ERRORS = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

const CLONED: Record<string, unknown> = {
  "undefined, null and booleans": [undefined, null, false, true],
  "integers": [0, -1, 2 ** 31 - 1],
  "doubles": [-0, 0.5, 2 ** 31, -Infinity, NaN],
  "short Latin-1 text": "café",
  "long text": "ü".repeat(41),
  "short wide text": "汉😀",
  "a lone surrogate": `${"a".repeat(41)}\ud800`,
  "a bigint": -(2n ** 70n),
  "an object": { a: 1, b: { c: "d" } },
  "a cycle": cycle,
  "a sparse array": Object.assign(new Array(3), { 1: "one", name: "named" }),
  "a Date": new Date(1_700_000_000_000),
  "a RegExp": /a+/gu,
  "a Map": new Map<unknown, unknown>([[1, "one"], ["two", [2]]]),
  "a Set": new Set([1, "two"]),
  "an ArrayBuffer": Uint8Array.of(1, 2, 3).buffer,
  "boxed primitives": [Object(1), Object("a"), Object(true), Object(1n)],
  "an error with a cause": withStack(new Error("outer", { cause: 7 })),
  "a DOMException": new DOMException("late", "TimeoutError"),
  ...Object.fromEntries(
    VIEWS.map((
      View,
    ) => [View.name, Reflect.construct(View, [Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8).buffer])]),
  ),
  ...Object.fromEntries(ERRORS.map((Class) => [Class.name, withStack(new Class("wrong"))])),
};

export const SAMPLES: Record<string, CodecSample> = {
  ...Object.fromEntries(
    Object.entries(CLONED).map(([name, value]) => [`clone: ${name}`, { codec: "clone", value }]),
  ),
  "clone: an object with a method": {
    codec: "clone",
    value: { a: 1, b(): void {} },
    decoded: { a: 1 },
  },
  "int32": { codec: "int32", value: -2 },
  "float64": { codec: "float64", value: 0.1 },
  "bytes": { codec: "bytes", value: Uint8Array.of(0, 255) },
  "string": { codec: "string", value: "café" },
  "string: a lone surrogate": { codec: "string", value: "a\udc00" },
  "json": { codec: "json", value: { a: [1, "é", null] } },
};
