/**
 * What belongs to a thread, and not to one copy of Skein. A thread may hold two copies: the one that it started
 * from, and the one that a module of the user's imports.
 */

/**
 * Copies with the same number can share state and objects. Raise it when the layout of a shared object changes, or
 * the shape of anything that `threadGlobal` holds.
 */
export const LAYOUT_VERSION = 3;

const KEY = Symbol.for(`skein.thread.v${LAYOUT_VERSION}`);
const globals: Record<string, unknown> = Reflect.get(globalThis, KEY) ?? {};
Object.defineProperty(globalThis, KEY, { value: globals });

/** The value that all copies of Skein on this thread have under `name`. The first to ask creates it. */
export function threadGlobal<T>(name: string, create: () => T): T {
  return (globals[name] ??= create()) as T;
}

interface ThisThread {
  /** Positive, and with high probability no other thread's. */
  readonly id: number;
  /** How many ids `uniqueId` has given out. */
  idCount: number;
  /** Counts the locks that it has taken, and wraps. So a lock can say in which task it was taken. */
  lockSerial: number;
  /** How far it has moved its clock forward, to catch up with another's. */
  clockOffsetMs: number;
  /** Where blocking selects sleep: see `EventCount`. Threads hand it on to those that they start. */
  hub: Int32Array | undefined;
  /** What `setThreadCount` has set. */
  cores: number | undefined;
  /** See `loadWord`. Off in an explored thread, unless that makes a step of every plain access. */
  usesPlainLoads: boolean;
}

/**
 * Made of the thread's start time and the clock, in microseconds and finer. Not of `Math.random` or `crypto`,
 * which `deno run --seed` makes the same in every thread.
 */
function newThreadId(): number {
  const { timeOrigin } = performance;
  const started = (timeOrigin % 2 ** 22) * 1e3;
  const mixed = Math.imul(started, 0x9e3779b1) ^ Math.imul(performance.now() * 1e6, 0x85ebca6b);
  return 1 + (mixed >>> 0) % (2 ** 30 - 1);
}

export const thisThread: ThisThread = threadGlobal("thread", () => ({
  id: newThreadId(),
  idCount: 0,
  lockSerial: 0,
  clockOffsetMs: 0,
  hub: undefined,
  cores: undefined,
  usesPlainLoads: Deno.build.arch === "x86_64",
}));

/** A name that no other call gives, in any thread. */
export function uniqueId(): string {
  return `${thisThread.id}.${++thisThread.idCount}`;
}

/**
 * `Atomics.load` for a hot path. V8 makes a call of every `Atomics` function, which is most of its cost.
 *
 * On x86-64 an atomic load is an ordinary one, since the atomic writes carry the fences, and V8 moves no
 * read across an `Atomics` call. So a plain read is the same there, provided that such a call lies between
 * any two loads of one word: never spin on this alone.
 */
export function loadWord(words: Int32Array, index: number): number {
  return thisThread.usesPlainLoads ? words[index] : Atomics.load(words, index);
}

const FENCE_WORD = Deno.build.arch === "x86_64"
  ? undefined
  : new Int32Array(new SharedArrayBuffer(4));
const { add } = Atomics;

/**
 * Keeps plain accesses on their side of a neighbouring `Atomics` call, as a sequence lock needs. On arm64 a plain read
 * may sink below an atomic load, and a plain write may rise above an atomic write. x86-64 does neither.
 */
export function fence(): void {
  if (FENCE_WORD !== undefined) add(FENCE_WORD, 0, 1);
}
