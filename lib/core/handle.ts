import { describeValue } from "../support/check.ts";
import { context } from "./context.ts";
import { type Identity, newSubject, Subject } from "./subject.ts";

/**
 * What a shared object sends to another thread. It survives `postMessage`, and the `from` method of
 * the object's class turns it back into the object.
 */
// deno-lint-ignore no-explicit-any
export interface Handle<Kind extends string, Content = any> {
  /** The name of the class. */
  readonly kind: Kind;
  /** The shared memory and settings. Its shape is private. */
  readonly state: unknown;
  /** Never there. It carries the type of the items from one thread to another. */
  readonly content?: Content;
}

/** Carries existing shared state into a constructor, in the place of its options. */
export class AdoptedState {
  constructor(readonly state: unknown, readonly subject: Subject) {}
}

const CONTENTS = Symbol.for("skein.handle");

/** Reading `state` from outside, as `postMessage` does, shows that the object may go out of Skein's sight. */
const WATCHED_STATE: PropertyDescriptor = {
  enumerable: true,
  get(this: { [CONTENTS]: AdoptedState }): unknown {
    const { state, subject } = this[CONTENTS];
    context.hasHandleEscaped = subject.isShared = true;
    return state;
  },
};

export function newHandle<Kind extends string>(
  kind: Kind,
  state: unknown,
  subject: Subject,
): Handle<Kind> {
  const handle = { kind, identity: subject.identity } as unknown as Handle<Kind>;
  Object.defineProperty(handle, "state", WATCHED_STATE);
  return Object.defineProperty(handle, CONTENTS, { value: new AdoptedState(state, subject) });
}

/** A handle's state and subject, for Skein's own use. */
export function contentsOf(handle: Handle<string>): AdoptedState {
  const own: AdoptedState | undefined = Reflect.get(handle, CONTENTS);
  if (own !== undefined) return own;
  const identity: Identity | undefined = Reflect.get(handle, "identity");
  const subject = identity ? new Subject(identity) : newSubject(handle.kind);
  subject.isShared = true;
  return new AdoptedState(handle.state, subject);
}

/** A handle as plain data, for a thread that Skein has started, or for another object's state. */
export function plainHandle<Kind extends string>(handle: Handle<Kind>): Handle<Kind> {
  const { state, subject } = contentsOf(handle);
  subject.isShared = true;
  return { kind: handle.kind, state, identity: subject.identity } as Handle<Kind>;
}

/** For a constructor: the subject that `from` passed in, or else a new one, with the name in `options`. */
export function subjectOf(kind: string, argument: unknown, options: unknown = argument): Subject {
  return argument instanceof AdoptedState
    ? argument.subject
    : newSubject(kind, Object(options).name);
}

/** The body of every `from`. */
export function attachHandle<T>(
  Class: new (...args: never[]) => T,
  kind: string,
  handle: Handle<string>,
  ...rest: unknown[]
): T {
  if (handle?.kind !== kind || !contentsOf(handle).state) {
    const found = handle?.kind ? `that of a ${handle.kind}` : describeValue(handle);
    throw new TypeError(`${kind}.from() needs the handle of a ${kind}, but got ${found}`);
  }
  const { state, subject } = contentsOf(handle);
  return Reflect.construct(Class, [new AdoptedState(state, subject), ...rest]);
}

/** The body of every constructor: the state that `from` passed in, or else new state. */
export function adoptOrCreate<State>(argument: unknown, create: () => State): State {
  return argument instanceof AdoptedState ? argument.state as State : create();
}

/** Words in a cache line. Words that different threads write are kept this far apart. */
export const CACHE_LINE_WORDS = 16;

/** Memory for Skein's own use. */
export function sharedBuffer(bytes: number): SharedArrayBuffer {
  const buffer = new SharedArrayBuffer(bytes);
  context.explorer?.noteOwn(buffer);
  return buffer;
}

export function sharedWords(count: number): Int32Array<SharedArrayBuffer> {
  return new Int32Array(sharedBuffer(4 * count));
}

/** Once it has freed a block of up to 32 MiB, glibc takes the next from its heap, and touches all of it. */
const ALWAYS_MAPPED_BYTES = 2 ** 25 + 4096;
const MIN_MAPPED_BYTES = 2 ** 20;

const usage = new WeakMap<SharedArrayBuffer, () => number>();

/**
 * Address space that is used from its start on. The system backs only the pages that are touched.
 * `usedBytes` bounds the part whose content matters now, which is what `explore` saves and restores.
 */
export function reservedWords(
  count: number,
  usedBytes?: () => number,
): Int32Array<SharedArrayBuffer> {
  const bytes = 4 * count < MIN_MAPPED_BYTES ? 4 * count : Math.max(4 * count, ALWAYS_MAPPED_BYTES);
  const words = new Int32Array(sharedBuffer(bytes), 0, count);
  if (usedBytes) usage.set(words.buffer, usedBytes);
  return words;
}

export function usedBytesOf(buffer: SharedArrayBuffer): number {
  return Math.min(usage.get(buffer)?.() ?? Infinity, buffer.byteLength);
}

/** On an object of a branded class: the name under which the class is known in every thread. */
export const CLASS_NAME = Symbol.for("skein.class");
/** Marks a value that `withTransfer` has wrapped, in any copy of Skein. */
export const TRANSFER_LIST = Symbol.for("skein.transfer");
/** A method that returns what `from` needs beside the handle. */
export const FROM_ARGUMENTS = Symbol.for("skein.fromArguments");

/**
 * Makes a class known by `name`, so that its objects arrive in other threads as themselves, and are
 * instances of the same class in another copy of Skein.
 */
// deno-lint-ignore ban-types
export function brand(Class: Function, name: string): void {
  const mark = Symbol.for(`skein.is.${name}`);
  Object.defineProperties(Class.prototype, {
    [CLASS_NAME]: { value: name },
    [mark]: { value: true },
  });
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: unknown, value: Record<symbol, unknown> | undefined): boolean {
      // A user's subclass inherits this method, and keeps the usual meaning.
      if (this !== Class) return Function.prototype[Symbol.hasInstance].call(this, value);
      return value?.[mark] === true;
    },
  });
  context.classes.set(name, Class);
}

/** Whether a value is one of Skein's shared objects, from any copy of Skein. */
export function isSkeinObject(value: unknown): boolean {
  return typeof value === "object" && value !== null && CLASS_NAME in value && "handle" in value;
}

/** Whether a value is a `SharedArrayBuffer`, or a view of one. */
export function isSharedMemory(value: unknown): boolean {
  return (ArrayBuffer.isView(value) ? value.buffer : value) instanceof SharedArrayBuffer;
}
