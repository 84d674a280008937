import { context } from "./context.ts";

/**
 * `Atomics.load` for a hot path. V8 makes a call of every `Atomics` function, which is most of its cost.
 *
 * On x86-64 an atomic load is an ordinary one, since the atomic writes carry the fences, and V8 moves no
 * read across an `Atomics` call. So a plain read is the same there, provided that such a call lies between
 * any two loads of one word: never spin on this alone.
 */
export function loadWord(words: Int32Array, index: number): number {
  return context.usesPlainLoads ? words[index] : Atomics.load(words, index);
}
