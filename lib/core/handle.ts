import { describeValue } from "../support/check.ts";
import { type Identity, newSubject, Subject } from "./subject.ts";
import { LAYOUT_VERSION, threadGlobal } from "./thread.ts";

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

/** Whether the program has copied a handle itself, perhaps to a Worker of its own. */
export const handles: { hasAnyEscaped: boolean } = threadGlobal(
  "handles",
  () => ({ hasAnyEscaped: false }),
);

const CONTENTS = Symbol.for("skein.handle");

/** Reading `state` from outside, as `postMessage` does, shows that the object may go out of Skein's sight. */
const WATCHED_STATE: PropertyDescriptor = {
  enumerable: true,
  get(this: { [CONTENTS]: AdoptedState }): unknown {
    const { state, subject } = this[CONTENTS];
    handles.hasAnyEscaped = true;
    subject.isShared = true;
    return state;
  },
};

export function newHandle<Kind extends string>(
  kind: Kind,
  state: unknown,
  subject: Subject,
): Handle<Kind> {
  const handle = { kind, identity: subject.identity, layout: LAYOUT_VERSION } as unknown as Handle<
    Kind
  >;
  Object.defineProperty(handle, "state", WATCHED_STATE);
  return Object.defineProperty(handle, CONTENTS, { value: new AdoptedState(state, subject) });
}

function layoutOf(handle: Handle<string>): unknown {
  return Reflect.get(handle, "layout");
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
  return {
    kind: handle.kind,
    state,
    identity: subject.identity,
    layout: layoutOf(handle),
  } as Handle<Kind>;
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
  if (layoutOf(handle) !== LAYOUT_VERSION) {
    throw new TypeError(
      `this ${kind} was made by another version of Skein, whose memory is laid out differently; ` +
        "make it with the version that uses it",
    );
  }
  const { state, subject } = contentsOf(handle);
  return Reflect.construct(Class, [new AdoptedState(state, subject), ...rest]);
}

/** The body of every constructor: the state that `from` passed in, or else new state. */
export function adoptOrCreate<State>(argument: unknown, create: () => State): State {
  return argument instanceof AdoptedState ? argument.state as State : create();
}
