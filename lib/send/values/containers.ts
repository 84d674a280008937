/** Walking the arrays, maps, sets and plain objects that a value is made of. */
import { isSkeinObject } from "../../core/brand.ts";
import { isObject } from "../../support/check.ts";

/** Whether a clone of it is made of clones of its members. */
export function isContainer(value: object): boolean {
  if (Array.isArray(value) || value instanceof Map || value instanceof Set) return true;
  return Object.prototype.toString.call(value) === "[object Object]" && !isSkeinObject(value);
}

export function membersOf(container: object): unknown[] {
  if (!(container instanceof Map)) {
    return container instanceof Set ? [...container] : Object.values(container);
  }
  const members: unknown[] = [];
  container.forEach((value, key) => members.push(key, value));
  return members;
}

/** How `member` is reached from its container, as in `.name` or `[3]`. */
export function stepTo(member: unknown, container: object): string {
  if (container instanceof Set) return " (an element)";
  if (container instanceof Map) {
    const key = container.keys().find((each) => container.get(each) === member);
    return container.has(member)
      ? " (a key)"
      : `.get(${isObject(key) ? "..." : Deno.inspect(key)})`;
  }
  const key = Object.keys(container).find((each) => Reflect.get(container, each) === member) ?? "";
  return /^\d+$/.test(key)
    ? `[${key}]`
    : /^[\w$]+$/.test(key)
    ? `.${key}`
    : `[${JSON.stringify(key)}]`;
}

/** Visits each object in a value once, with no recursion. */
export function forEachObject(root: unknown, visit: (object: object) => void): void {
  const seen = new Set<object>();
  const stack = [root];
  while (stack.length > 0) {
    const object = stack.pop();
    if (!isObject(object) || seen.has(object)) continue;
    seen.add(object);
    visit(object);
    for (const member of isContainer(object) ? membersOf(object) : []) {
      if (isObject(member)) stack.push(member);
    }
  }
}

/** Fills `target`, which may be `source` itself, with what `replace` makes of each member. */
export function replaceMembers(
  source: object,
  target: object,
  replace: (member: unknown) => unknown,
): void {
  if (source instanceof Map) {
    const entries = [...source];
    const map = target as Map<unknown, unknown>;
    map.clear();
    for (const [key, value] of entries) map.set(replace(key), replace(value));
  } else if (source instanceof Set) {
    const values = [...source];
    const set = target as Set<unknown>;
    set.clear();
    for (const value of values) set.add(replace(value));
  } else {
    for (const [key, member] of Object.entries(source)) {
      const value = replace(member);
      if (source === target && value === member) continue;
      // Not an assignment, which would set the prototype if the key were `__proto__`.
      Object.defineProperty(target, key, {
        value,
        enumerable: true,
        writable: true,
        configurable: true,
      });
    }
  }
}

export function emptyLike(container: object): object {
  if (Array.isArray(container)) return new Array(container.length);
  return container instanceof Map ? new Map() : container instanceof Set ? new Set() : {};
}
