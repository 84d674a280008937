/** Tries a reducer on samples of its items, to find one that must not be given two partial results. */
import { deserialise, loadModules } from "../../send/values/deserialise.ts";
import { serialise } from "../../send/values/serialise.ts";
import { WriteGuard } from "../../send/values/write_guard.ts";
import { type AnyFunction, isObject } from "../../support/check.ts";

/** It is only `"associative"` as far as the samples show. One that is `"unsafe"` changes or hides its operands. */
export type ReducerVerdict = "associative" | "not associative" | "unsafe";

const MAX_SAMPLES = 32;
/** Floats are associative only up to rounding. */
const TOLERANCE = 1e-9;

/** `scale` is the size of the operands, against which a rounding error is small. */
function isClose(a: unknown, b: unknown, scale: number, depth = 0): boolean {
  if (Object.is(a, b)) return true;
  if (typeof a === "number" && typeof b === "number") {
    return Number.isFinite(a - b) &&
      Math.abs(a - b) <= TOLERANCE * Math.max(Math.abs(a), Math.abs(b), scale);
  }
  if (!isObject(a) || !isObject(b)) return false;
  const partsOf = (value: object): unknown[] =>
    value instanceof Map || value instanceof Set ? [...value] : Object.entries(value);
  if (depth > 16 || a instanceof Date) return !(a instanceof Date) || Number(a) === Number(b);
  const [left, right] = Array.isArray(a) && Array.isArray(b) ? [a, b] : [partsOf(a), partsOf(b)];
  return left.length === right.length &&
    left.every((each, i) => isClose(each, right[i], scale, depth + 1));
}

function kindOf(value: unknown): unknown {
  return isObject(value) ? Object.getPrototypeOf(value) : typeof value;
}

async function judgeTriple(
  triple: unknown[],
  fn: AnyFunction,
  args: unknown[],
): Promise<ReducerVerdict> {
  const guard = new WriteGuard();
  if (triple.some(isObject)) {
    try {
      // On copies, so that a reducer which adds into its first operand leaves the caller's items alone.
      const serialised = structuredClone(
        serialise(triple, { name: "items", isExact: true }).serialised,
      );
      await loadModules(serialised);
      guard.watch(triple = deserialise(serialised) as unknown[]);
    } catch {
      return "unsafe";
    }
  }
  const [a, b, c] = triple;
  try {
    const left = await fn(await fn(a, b, ...args), c, ...args);
    if (guard.changes().length > 0) return "unsafe";
    const right = await fn(a, await fn(b, c, ...args), ...args);
    const scale = Math.max(
      0,
      ...triple.filter((each) => Number.isFinite(each)).map((each) => Math.abs(each as number)),
    );
    const isNaNFromObjects = Number.isNaN(left) && triple.some(isObject);
    return isClose(left, right, scale) && !isNaNFromObjects ? "associative" : "not associative";
  } catch {
    return "unsafe";
  }
}

/** Compares `(a + b) + c` with `a + (b + c)`, for runs of three values that are spread over `values`. */
export async function judgeReducer(
  initial: unknown,
  values: ArrayLike<unknown>,
  fn: AnyFunction,
  args: unknown[],
): Promise<ReducerVerdict> {
  if (values.length < 2) return "associative";
  const triples = [[initial, values[0], values[1]]];
  const step = Math.ceil(values.length / MAX_SAMPLES);
  for (let i = 0; i + 2 < values.length; i += step) {
    triples.push([values[i], values[i + 1], values[i + 2]]);
  }
  for (const triple of triples) {
    const verdict = await judgeTriple(triple, fn, args);
    // A total that is of another kind than the items cannot stand in for one.
    if (verdict === "unsafe" && kindOf(initial) !== kindOf(values[0])) return "not associative";
    if (verdict !== "associative") return verdict;
  }
  return "associative";
}
