/** Calling a module's exports by name, with their types. */

import { ResultStream } from "./stream.ts";

/** What a call of an export gives: a promise of its result, or for a generator, its items. */
export type CallResult<Result> = 0 extends 1 & Result ? Promise<Result>
  : [Awaited<Result>] extends [never] ? Promise<never>
  : [Awaited<Result>] extends [Generator<infer Item> | AsyncGenerator<infer Item>]
    ? AsyncIterable<Item>
  : Promise<Awaited<Result>>;

/** The functions that a module exports, each of which runs on a thread of the pool. */
export type Calls<Module> = {
  readonly [
    Name in keyof Module as Module[Name] extends (...args: never[]) => unknown ? Name : never
  ]: Module[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => CallResult<Result>
    : never;
};

/** The functions that a module exports, each of which runs once on every thread of the pool. */
export type EachCalls<Module> = {
  readonly [
    Name in keyof Module as Module[Name] extends (...args: never[]) => unknown ? Name : never
  ]: Module[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>[]>
    : never;
};

/** What the language and common tools call on any object. With a `then` it would pass for a promise. */
const IMPLICIT_NAMES = new Set(["then", "toJSON", "constructor", "asymmetricMatch"]);

/**
 * Whether an export is a generator shows only when it has been called, so a call is a promise and both. This is
 * no generator function, which would ignore a `return` that comes before the first `next`.
 */
function iterate(this: Promise<unknown>): AsyncIterableIterator<unknown> {
  const stream = this.then((result) => {
    if (result instanceof ResultStream) return result;
    throw new TypeError("the function is no generator; await its result");
  });
  // The loop gets the error, when it asks for its first item.
  stream.catch(() => {});
  const done = { done: true, value: undefined } as const;
  return {
    next: () => stream.then((items) => items.next()),
    return: () => stream.then((items) => items.return(), () => done),
    throw(error): Promise<never> {
      return this.return!().then(() => Promise.reject(error));
    },
    [Symbol.asyncIterator](): AsyncIterableIterator<unknown> {
      return this;
    },
  };
}

/** `submit` gets the name of an export, and then its arguments. */
export function callsOf<Module>(submit: (request: unknown[]) => Promise<unknown>): Calls<Module> {
  const known = new Map<string, unknown>();
  return new Proxy({} as Calls<Module>, {
    get(_, name): unknown {
      if (name === Symbol.toPrimitive) return () => "[the calls of a WorkerPool]";
      if (typeof name !== "string" || IMPLICIT_NAMES.has(name)) return undefined;
      if (!known.has(name)) {
        known.set(name, (...args: unknown[]) => {
          const call = submit([name, ...args]) as Promise<unknown> & AsyncIterable<unknown>;
          call[Symbol.asyncIterator] = iterate;
          return call;
        });
      }
      return known.get(name);
    },
  });
}
