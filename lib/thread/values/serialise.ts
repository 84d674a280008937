/**
 * What travels: a value as `postMessage` would clone it, in which Skein's objects arrive as themselves,
 * and functions as their source. Each of those is replaced by a placeholder, and the list of placeholders goes
 * in the same message, so that the receiver knows them by identity and no user's data can pass for one.
 */
import { context } from "../../core/context.ts";
import { CLASS_NAME, FROM_ARGUMENTS, type Handle } from "../../core/handle.ts";
import { type AnyFunction, compile, type FunctionSource, sourceOf } from "./function.ts";

type Placeholder = FunctionSource | { className: string; handle: Handle<string>; rest: Serialised };

export interface Serialised {
  readonly value: unknown;
  readonly placeholders: Placeholder[];
}

/** Whether functions travel, or are refused as `postMessage` refuses them. */
export type FunctionPolicy = "travel" | "refuse";

/** A receiver needs more stack than a sender, and cannot say which message it failed to read. */
const SAFE_DEPTH = 500;
const DEPTH_MARGIN = 400;

type Members = Record<string | symbol, unknown>;

function isObject(value: unknown): value is object {
  return (typeof value === "object" && value !== null) || typeof value === "function";
}

function isShared(value: object): boolean {
  return CLASS_NAME in value && "handle" in value;
}

/** Whether a clone of it is made of clones of its members. */
function isContainer(value: object): boolean {
  if (Array.isArray(value) || value instanceof Map || value instanceof Set) return true;
  return Object.prototype.toString.call(value) === "[object Object]" && !isShared(value);
}

function membersOf(value: object): unknown[] {
  if (value instanceof Map) return [...value].flat();
  return value instanceof Set ? [...value] : Object.values(value);
}

/** Visits each object in a value once, depth first as a clone does, and with no recursion. */
export function forEachObject(root: unknown, visit: (object: object, depth: number) => void): void {
  if (!isObject(root)) return;
  const seen = new Set<object>();
  const stack = [root];
  const depths = [1];
  for (let object; (object = stack.pop()) !== undefined;) {
    const depth = depths.pop()!;
    if (seen.has(object)) continue;
    seen.add(object);
    visit(object, depth);
    const members = isContainer(object)
      ? membersOf(object)
      : object instanceof Error
      ? [object.cause]
      : [];
    for (let i = members.length - 1; i >= 0; i--) {
      const member = members[i];
      if (!isObject(member)) continue;
      stack.push(member);
      depths.push(depth + 1);
    }
  }
}

/** Fills `target`, which may be `source` itself, with what `replace` makes of each member. */
function replaceMembers(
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
      Object.defineProperty(target, key, {
        value,
        enumerable: true,
        writable: true,
        configurable: true,
      });
    }
  }
}

function emptyLike(container: object): object {
  if (Array.isArray(container)) return new Array(container.length);
  return container instanceof Map ? new Map() : container instanceof Set ? new Set() : {};
}

function placeholderFor(object: object): Placeholder {
  if (typeof object === "function") return { ...sourceOf(object as AnyFunction) };
  const members = object as Members;
  const rest = (members[FROM_ARGUMENTS] as AnyFunction | undefined)?.call(object);
  const className = members[CLASS_NAME] as string;
  return {
    className,
    handle: members.handle as Handle<string>,
    rest: serialise(rest ?? [], "travel"),
  };
}

function refuseIfTooDeep(value: unknown): void {
  let deeper = value;
  for (let i = 0; i < DEPTH_MARGIN; i++) deeper = { deeper };
  try {
    structuredClone(deeper);
  } catch (error) {
    // Whatever else is wrong, posting it will say.
    if (!/stack|deserialize/i.test(`${error}`)) return;
    throw new RangeError("the value is nested too deeply to go to another thread");
  }
}

/** Readies a value for `postMessage`. The value itself is never changed. */
export function serialise(value: unknown, functions: FunctionPolicy): Serialised {
  const containers: object[] = [];
  const replacements = new Map<unknown, object>();
  let deepest = 0;
  forEachObject(value, (object, depth) => {
    deepest = Math.max(deepest, depth);
    const travels = typeof object === "function" ? functions === "travel" : isShared(object);
    if (travels) replacements.set(object, placeholderFor(object));
    else if (isContainer(object)) containers.push(object);
  });
  const placeholders = [...replacements.values()] as Placeholder[];
  const replace = (member: unknown): unknown => replacements.get(member) ?? member;
  if (placeholders.length > 0) {
    for (const container of containers) replacements.set(container, emptyLike(container));
    for (const container of containers) {
      replaceMembers(container, replacements.get(container)!, replace);
    }
  }
  if (deepest > SAFE_DEPTH) refuseIfTooDeep(replace(value));
  return { value: replace(value), placeholders };
}

function revive(placeholder: Placeholder): unknown {
  if ("literal" in placeholder) return compile(placeholder);
  const Class = context.classes.get(placeholder.className) as { from(...args: unknown[]): unknown };
  return Class.from(placeholder.handle, ...deserialise(placeholder.rest) as unknown[]);
}

/** The value of a clone of what `pack` returned. It is changed in place. */
export function deserialise({ value, placeholders }: Serialised): unknown {
  if (placeholders.length === 0) return value;
  const revived = new Map<unknown, unknown>(placeholders.map((each) => [each, revive(each)]));
  const replace = (member: unknown): unknown => revived.get(member) ?? member;
  forEachObject(value, (object) => {
    if (!revived.has(object) && isContainer(object)) replaceMembers(object, object, replace);
  });
  return replace(value);
}

/** What another thread would get. */
export function copyAsIfSent<T>(value: T): T {
  return deserialise(structuredClone(serialise(value, "travel"))) as T;
}
