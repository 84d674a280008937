/** An item that the `"clone"` codec cannot clone is stored as its JSON, unless that would lose a part of it. */
import { CLASS_NAME } from "../../core/brand.ts";
import { isOrdinary } from "./clone_writer.ts";

/** Whether JSON would turn an object into `{}`, or into something else that is not the object. */
function isLostInJson(object: object): boolean {
  return !Array.isArray(object) &&
    (CLASS_NAME in object || object instanceof Error || ArrayBuffer.isView(object) ||
      !isOrdinary(object));
}

export function toJsonOrRefuse(item: unknown): string | undefined {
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
    if (!isLostInJson(value)) return value;
    const isCloneable = [Map, Set, Error, RegExp, ArrayBuffer].some((Class) =>
      value instanceof Class
    ) || ArrayBuffer.isView(value);
    const why = isCloneable ? " beside a function or an object with toJSON" : "";
    throw new TypeError(
      `${path} is a ${value.constructor?.name}, which cannot be stored in shared memory${why}; store plain data instead`,
    );
  });
}
