/**
 * Deno's private `core` object. No other folder reads it. Each use has a fallback or an error for a Deno that
 * differs, and a test beside it that fails on such a Deno.
 */

/** Timers of one length are in a circular list, and the lists are in a binary heap. */
export interface TimerNode {
  _idleNext: TimerNode;
  priorityQueuePosition?: number;
}

interface Core {
  getAsyncContext(): Record<symbol, unknown> | undefined;
  setAsyncContext(context: unknown): void;
  hasPromise(id: number): boolean;
  setUpAsyncStub(name: string, op: (id: number) => number): () => unknown;
  resources(): Record<string, string>;
  createTimer(callback: () => void, ms: number, ...flags: unknown[]): TimerNode;
  createSystemTimer(callback: () => void, ms: number, isReferenced: boolean): TimerNode;
  cancelTimer(timer: TimerNode): void;
  isProxy(value: unknown): boolean;
  getPromiseDetails(promise: Promise<unknown>): [state: number, value: unknown];
  serialize(value: unknown): Uint8Array;
  deserialize(bytes: Uint8Array): unknown;
}

export const core: Partial<Core> = Reflect.get(Deno, Reflect.get(Deno, "internal"))?.core ?? {};

let contextWithoutV8: Record<symbol, unknown> | undefined;

/** What V8 carries from an `await` or a timer to its continuation. Without that, it lasts until the next `await`. */
export const getAsyncContext: Core["getAsyncContext"] = core.getAsyncContext ??
  (() => contextWithoutV8);
export const setAsyncContext: Core["setAsyncContext"] = core.setAsyncContext ??
  ((context) => void (contextWithoutV8 = context as never));

/** The public way loads `node:process`, which takes 20 ms. */
export const isProxy: Core["isProxy"] = core.isProxy ??
  ((value) => globalThis.process.getBuiltinModule("node:util/types").isProxy(value));

/** The URL whose `searchParams` these are, if they are any's. */
export function urlOfSearchParams(parameters: object): URL | undefined {
  return Object.getOwnPropertySymbols(parameters).map((key) => Reflect.get(parameters, key))
    .find((value) => value?.searchParams === parameters);
}

const FULFILLED = 1;

/** The value of a promise that has been fulfilled already, without the turn that `await` would give to other code. */
export function peekPromise(promise: unknown): { value: unknown } | undefined {
  if (!(promise instanceof Promise)) return undefined;
  const details = core.getPromiseDetails?.(promise);
  return details?.[0] === FULFILLED ? { value: details[1] } : undefined;
}

/** Listing this many elements takes as long as loading `node:process`. */
let elementsToList = 300_000;
let listNamedKeys: ((array: object, filter: number) => (string | symbol)[]) | undefined;

/** The own keys of an array or a typed array, other than its indexes. */
export function namedKeysOf(array: ArrayLike<unknown>): (string | symbol)[] {
  if (elementsToList >= 0 && (elementsToList -= array.length) < 0) {
    try {
      listNamedKeys = Reflect.get(globalThis.process, "binding")("util").getOwnNonIndexProperties;
    } catch { /* The slow way gives the same keys. */ }
  }
  if (listNamedKeys !== undefined) return listNamedKeys(array, 0);
  const keys = Reflect.ownKeys(array);
  return keys.slice(Array.isArray(array) ? keys.lastIndexOf("length") : array.length);
}

/** Bytes from which any thread can make any number of clones. The value must hold no shared memory. */
export function cloneToBytes(value: unknown): Uint8Array {
  return core.serialize?.(value) ?? globalThis.process.getBuiltinModule("node:v8").serialize(value);
}

export function cloneFromBytes(bytes: Uint8Array): unknown {
  return core.deserialize?.(bytes) ??
    globalThis.process.getBuiltinModule("node:v8").deserialize(bytes);
}

/**
 * A timer of Skein's own, which keeps the process alive until the function that this returns is called. Fake timers
 * and the sanitizer of tests do not see it, and it spares a thread the 7 ms that loading `setTimeout` takes.
 */
export function startSystemTimer(callback: () => void, ms: number): () => void {
  if (core.createSystemTimer === undefined) {
    const timers = globalThis.process.getBuiltinModule("node:timers");
    const timer = timers.setTimeout(callback, ms);
    return () => timers.clearTimeout(timer);
  }
  const timer = core.createSystemTimer(callback, ms, true);
  return () => core.cancelTimer!(timer);
}

/** Whether what `setTimeout` has returned is still to fire, and keeps the process alive. */
export function isPendingTimeout(timer: unknown): boolean {
  return Object(timer)._destroyed === false && Object(timer).hasRef();
}

/** Lets the process end while a Worker runs. Deno has `unref` only for `node:worker_threads`, which calls this. */
export function unrefWorker(worker: Worker): void {
  const setReferenced = Object.getOwnPropertySymbols(Worker.prototype).find((each) =>
    !each.description
  );
  if (setReferenced) Reflect.get(worker, setReferenced).call(worker, false);
}

/** The source of a function that decodes UTF-8, for a thread's first script. It spares it loading `TextDecoder`. */
export const DECODE_SOURCE =
  "(Deno[Deno.internal]?.core?.decode ?? ((bytes) => new TextDecoder().decode(bytes)))";

/**
 * Bytes for which any thread of the process gets a clone of `value`, with the same shared memory. Deno keeps that
 * memory until the ticket is redeemed, which can be done once. No message could do this for a thread that is blocked.
 */
export function issueTicket(value: unknown): Uint8Array {
  if (core.serialize !== undefined) return core.serialize(value);
  throw new TypeError(
    `Deno ${Deno.version.deno} cannot put shared memory into a queue; pass it as an argument`,
  );
}

/** Bytes after the ticket's end are ignored. */
export function redeemTicket(ticket: Uint8Array): unknown {
  return core.deserialize!(ticket.slice());
}
