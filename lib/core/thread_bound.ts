/** An object that works only on the thread that made it has this key. Its value says what to do instead. */
export const THREAD_BOUND: unique symbol = Symbol.for("skein.threadBound");

export function remedyIfThreadBound(value: unknown): string | undefined {
  return Object(value)[THREAD_BOUND];
}
