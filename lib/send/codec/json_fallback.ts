/** An item that the `"clone"` codec cannot clone is stored as its JSON, unless that would lose a part of it. */
import { CLASS_NAME } from "../../core/brand.ts";
import { classify, type Kind, lineageOf, showsNothing } from "../classify.ts";

/** The kinds that the codec can clone, and that JSON would turn into something else. */
const CLONED: Kind[] = ["map", "set", "error", "regexp", "buffer", "view", "shared memory"];

/** `JSON.stringify`, which shows `visit` each value before its `toJSON` is called, and after. It may replace one by `null`. */
function stringifyVisiting(
  item: unknown,
  visit: (path: string, original: unknown, value: unknown) => null | void,
): string | undefined {
  const paths = new Map<unknown, string>();
  return JSON.stringify(item, function (this: Record<string, unknown>, key, value): unknown {
    const parent = paths.get(this);
    const step = Array.isArray(this) ? `[${key}]` : `.${key}`;
    const path = parent === undefined ? "item" : parent + step;
    if (typeof value === "object") paths.set(value, path);
    return visit(path, this[key], value) === null ? null : value;
  });
}

function nameOf(object: object): string {
  return Reflect.get(object, Symbol.toStringTag) ?? lineageOf(Object.getPrototypeOf(object)).name;
}

/** Whether it is this value that makes an item go as JSON. */
function needsJson(value: unknown): boolean {
  if (typeof value === "function" || typeof value === "symbol") return true;
  return typeof value === "object" && value !== null && "toJSON" in value &&
    ["object", "built-in"].includes(classify(value));
}

export function toJsonOrRefuse(item: unknown, attaches: boolean): string | undefined {
  let cause: string | undefined;
  let lost: { path: string; value: object } | undefined;
  let json: string | undefined;
  try {
    json = stringifyVisiting(item, (path, original, value) => {
      if (needsJson(original)) cause ??= path;
      if (typeof value !== "object" || value === null) return;
      const kind = classify(value);
      const isLost = kind === "skein object" || kind === "error" || ArrayBuffer.isView(value) ||
        (kind !== "array" && showsNothing(value));
      if (isLost) lost ??= { path, value };
      if (isLost) return null;
    });
  } catch (error) {
    const problem = cause === undefined
      ? "it is nested too deeply"
      : `${cause} makes it go as JSON, which fails: ${(error as Error).message}`;
    throw new TypeError(`an item cannot be stored in shared memory, since ${problem}`, {
      cause: error,
    });
  }
  if (lost === undefined) return json;
  const kind = classify(lost.value);
  const couldBeCloned = CLONED.includes(kind) || (kind === "skein object" && attaches);
  const remedy = couldBeCloned && cause !== undefined
    ? ` beside a function or an object with toJSON; make ${cause} plain data`
    : kind === "skein object"
    ? "; only a Queue carries Skein's objects, so pass it to the threads as an argument"
    : "; store plain data instead";
  throw new TypeError(
    `${lost.path} is a ${nameOf(lost.value)}, which cannot be stored in shared memory${remedy}`,
  );
}

/** For the `"json"` codec, whose text of one of Skein's objects would be a copy of all its memory. */
export function refuseSkeinObjects(item: unknown): void {
  stringifyVisiting(item, (path, _, value) => {
    if (typeof value !== "object" || value === null || classify(value) !== "skein object") return;
    throw new TypeError(
      `${path} is a ${
        Reflect.get(value, CLASS_NAME)
      }, which the json codec cannot store; use the default codec`,
    );
  });
}
