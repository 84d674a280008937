/** A value that each thread makes for itself. */
import { sharedWords } from "../../core/memory.ts";
import { threadGlobal, uniqueId } from "../../core/thread.ts";
import { checkFunction } from "../../support/check.ts";

/** What `threadLocal` returns. */
export interface ThreadLocal<Value> {
  /** This thread's value. The first call on each thread makes it. */
  get(): Value;
}

/** What says on any thread which `threadLocal` is meant. */
export interface LocalId {
  readonly id: string;
  /** One word, which becomes 1 when the thread that made it has no use for it any more. */
  readonly dropped: Int32Array;
}

interface Cell {
  made?: { readonly value: unknown };
  id?: LocalId;
}

/** Returns the function that makes the value. A message may give that later than the `threadLocal` itself. */
type Creator<Value = unknown> = () => () => Value;

const { locals, received } = threadGlobal("thread locals", () => ({
  locals: new WeakMap<object, { readonly creator: Creator; readonly cell: Cell }>(),
  /** The values outlive the loop or the task that brought their `threadLocal` here. */
  received: new Map<string, Cell>(),
}));

const collected = new FinalizationRegistry<Int32Array>((dropped) => Atomics.store(dropped, 0, 1));

function newLocal<Value>(creator: Creator<Value>, cell: Cell): ThreadLocal<Value> {
  const local = Object.freeze(Object.assign(Object.create(THREAD_LOCAL), {
    get: () => (cell.made ??= { value: creator()() }).value,
  }));
  locals.set(local, { creator, cell });
  return local;
}

const THREAD_LOCAL = { [Symbol.toStringTag]: "ThreadLocal" };

/**
 * A value that each thread makes for itself, for what cannot be copied or is changed as it is used: a cache, a
 * validator, a connection. `create` may use imports and outer variables, as the function that calls `get` does.
 *
 * If `create` throws, the next `get` calls it again. If it is async, `get` returns the same promise each time.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const cache = threadLocal(() => new Map<string, number>());
 * assert.equal(cache.get(), cache.get());
 * ```
 */
export function threadLocal<Value>(create: () => Value): ThreadLocal<Value> {
  checkFunction("create", create);
  return newLocal(() => create, {});
}

export function isThreadLocal(value: object): boolean {
  return locals.has(value);
}

/** What another thread needs for `receiveLocal`. */
export function partsOfLocal(local: object): { id: LocalId; create: () => unknown } {
  const { creator, cell } = locals.get(local)!;
  if (cell.id === undefined) {
    cell.id = { id: uniqueId(), dropped: sharedWords(1) };
    collected.register(cell, cell.id.dropped);
  }
  return { id: cell.id, create: creator() };
}

export function receiveLocal(id: LocalId, creator: Creator): object {
  if (!received.has(id.id)) {
    for (const [key, cell] of received) {
      if (cell.id!.dropped[0] === 1) received.delete(key);
    }
    received.set(id.id, { id });
  }
  return newLocal(creator, received.get(id.id)!);
}
