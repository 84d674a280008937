/** Describes values as one graph, so that two runs can be compared by identity and by every hidden detail. */
import { isObject } from "../support/check.ts";

function contentsOf(object: object): unknown[] {
  if (object instanceof Map || object instanceof Set) return [...object.entries()].flat();
  if (object instanceof Date) return [object.getTime()];
  if (object instanceof RegExp || object instanceof URL) return [`${object}`];
  if (object instanceof ArrayBuffer) return [new Uint8Array(object).join()];
  // The pool behind a `Buffer` has other data too.
  return ArrayBuffer.isView(object) && object.constructor.name !== "Buffer"
    ? [object.byteOffset, object.buffer]
    : [];
}

/** One line for each object. `constants` are the same in every run, and are only named. */
export function describeGraph(root: unknown, constants: unknown[] = []): string[] {
  const numbers = new Map<object | symbol, number>();
  const name = (value: unknown): string => {
    if (constants.includes(value)) return `constant ${constants.indexOf(value)}`;
    if (!isObject(value) && typeof value !== "symbol") return Deno.inspect(value);
    if (!numbers.has(value)) numbers.set(value, numbers.size);
    return `#${numbers.get(value)}`;
  };
  const lines = [name(root)];
  for (const object of numbers.keys()) {
    if (typeof object !== "object") {
      lines.push(String(object));
      continue;
    }
    const prototype = Object.getPrototypeOf(object);
    const keys = Reflect.ownKeys(object).filter((key) =>
      key !== "stack" && !(object instanceof URL)
    );
    const properties = keys.map((key) => {
      const { value, get, set, ...flags } = Object.getOwnPropertyDescriptor(object, key)!;
      return `${name(key)}: ${[value, get, set].map(name)} ${Object.values(flags)}`;
    });
    const isBuiltIn =
      prototype?.constructor === Reflect.get(globalThis, prototype?.constructor?.name);
    const kind = prototype && isBuiltIn ? prototype.constructor.name : name(prototype);
    const locks = [Object.isExtensible(object), Object.isSealed(object), Object.isFrozen(object)];
    lines.push(
      `${name(object)} ${kind} ${locks} {${properties.join("; ")}} [${
        contentsOf(object).map(name)
      }]`,
    );
  }
  return lines;
}
