/** An item that the `"clone"` codec cannot clone is stored as its JSON, unless that would lose a part of it. */
import { classify, type Kind, showsNothing } from "../classify.ts";

/** The kinds that the codec can clone, and that JSON would turn into something else. */
const CLONED: Kind[] = ["map", "set", "error", "regexp", "buffer", "view", "shared memory"];

function remedyFor(kind: Kind, attaches: boolean): string {
  if (CLONED.includes(kind) || (kind === "skein object" && attaches)) {
    return " beside a function or an object with toJSON; store plain data instead";
  }
  return kind === "skein object"
    ? "; only a Queue carries Skein's objects, so pass it to the threads as an argument"
    : "; store plain data instead";
}

export function toJsonOrRefuse(item: unknown, attaches: boolean): string | undefined {
  const paths = new Map<unknown, string>();
  return JSON.stringify(item, function (this: unknown, key, value): unknown {
    if (typeof value !== "object" || value === null) return value;
    const parent = paths.get(this);
    const path = parent === undefined
      ? "item"
      : Array.isArray(this)
      ? `${parent}[${key}]`
      : `${parent}.${key}`;
    paths.set(value, path);
    const kind = classify(value);
    const isLost = kind === "skein object" || kind === "error" || ArrayBuffer.isView(value) ||
      (kind !== "array" && showsNothing(value));
    if (!isLost) return value;
    throw new TypeError(
      `${path} is a ${value.constructor?.name}, which cannot be stored in shared memory${
        remedyFor(kind, attaches)
      }`,
    );
  });
}
