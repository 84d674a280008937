/**
 * Errors on their way to another thread. A structured clone would lose an error's own name and members,
 * and fail on a function in it. Packing one never throws, whatever its getters do.
 */
import { context } from "../../core/context.ts";
import { describeError } from "../../core/errors.ts";
import { CLASS_NAME } from "../../core/handle.ts";
import { deserialise, serialise, type Serialised } from "./serialise.ts";

interface ErrorProperty {
  readonly key: string;
  readonly enumerable: boolean;
  readonly value: SerialisedThrown;
}

interface SerialisedError {
  readonly className: string;
  readonly members: ErrorProperty[];
}

/** An error that came before, as in a cycle of causes, is there by reference. */
export type SerialisedThrown = SerialisedError | { list: SerialisedThrown[] } | {
  other: Serialised;
};

const MAX_DEPTH = 64;
const BUILT_IN = [
  AggregateError,
  SuppressedError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];
/** Members that may be inherited, as those of a `DOMException` are. */
const ALWAYS = ["name", "message", "stack"];

function classNameOf(error: Error): string {
  if (CLASS_NAME in error) return error[CLASS_NAME] as string;
  if (error instanceof DOMException) return "DOMException";
  const denoName = Object.entries(Deno.errors).find(([, Class]) => error.constructor === Class)
    ?.[0];
  return denoName ?? BUILT_IN.find((Class) => error instanceof Class)?.name ?? "Error";
}

function packOther(value: unknown): SerialisedThrown {
  try {
    return { other: structuredClone(serialise(value, "refuse")) };
  } catch {
    return { other: serialise(describeError(value), "refuse") };
  }
}

function packError(
  error: Error,
  seen: Map<Error, SerialisedError>,
  depth: number,
): SerialisedError {
  const packed: SerialisedError = { className: classNameOf(error), members: [] };
  seen.set(error, packed);
  for (const key of new Set([...ALWAYS, ...Object.getOwnPropertyNames(error)])) {
    try {
      const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
      packed.members.push({
        key,
        enumerable,
        value: serialiseThrown(Reflect.get(error, key), seen, depth + 1),
      });
    } catch { /* A member whose getter throws is left out. */ }
  }
  return packed;
}

export function serialiseThrown(
  thrown: unknown,
  seen: Map<Error, SerialisedError> = new Map(),
  depth = 0,
): SerialisedThrown {
  try {
    if (depth > MAX_DEPTH && typeof thrown === "object") return packOther(describeError(thrown));
    if (thrown instanceof Error) return seen.get(thrown) ?? packError(thrown, seen, depth);
    const holdsErrors = Array.isArray(thrown) && thrown.some((each) => each instanceof Error);
    if (holdsErrors) return { list: thrown.map((each) => serialiseThrown(each, seen, depth + 1)) };
    return packOther(thrown);
  } catch {
    return packOther(describeError(thrown));
  }
}

function newError({ className, members }: SerialisedError): Error {
  if (className === "DOMException") {
    const [name, message] = members.slice(0, 2).map(({ value }) => `${deserialiseThrown(value)}`);
    return new DOMException(message, name);
  }
  const Class = context.classes.get(className) ?? Reflect.get(Deno.errors, className) ??
    BUILT_IN.find(({ name }) => name === className) ?? Error;
  // The class's own constructor may want arguments, and all that it would set is among the members.
  return Reflect.construct(Error, [], Class);
}

export function deserialiseThrown(
  packed: SerialisedThrown,
  seen: Map<SerialisedError, Error> = new Map(),
): unknown {
  if ("other" in packed) return deserialise(packed.other);
  if ("list" in packed) return packed.list.map((each) => deserialiseThrown(each, seen));
  if (seen.has(packed)) return seen.get(packed);
  const error = newError(packed);
  seen.set(packed, error);
  for (const { key, enumerable, value: member } of packed.members) {
    const value = deserialiseThrown(member, seen);
    if (!enumerable && key in error && Reflect.get(error, key) === value) continue;
    Reflect.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  }
  return error;
}
