/** Shared memory for the objects of Skein. */
import { newSharedBuffer } from "./collection.ts";
import { hooks } from "./hooks.ts";
import { thisThread } from "./thread.ts";

/** Words in a cache line. Words that different threads write are kept this far apart. */
export const CACHE_LINE_WORDS = 16;

/** Memory for Skein's own use, of which `likelyBytes` will be touched. */
export function sharedBuffer(bytes: number, likelyBytes = bytes): SharedArrayBuffer {
  const buffer = newSharedBuffer(bytes, likelyBytes);
  hooks.bufferMade?.(buffer);
  return buffer;
}

export function sharedWords(count: number): Int32Array<SharedArrayBuffer> {
  return new Int32Array(sharedBuffer(4 * count));
}

/** Once it has freed a block of up to 32 MiB, glibc takes the next from its heap, and touches all of it. */
const ALWAYS_MAPPED_BYTES = 2 ** 25 + 4096;
const MIN_MAPPED_BYTES = 2 ** 20;

/** So a thread collects after 128 of them, which for queues is 4 GiB of address space. */
const LIKELY_USED_BYTES = 2 ** 20;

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
  const words = new Int32Array(sharedBuffer(bytes, Math.min(bytes, LIKELY_USED_BYTES)), 0, count);
  if (usedBytes) usage.set(words.buffer, usedBytes);
  return words;
}

export function usedBytesOf(buffer: SharedArrayBuffer): number {
  return Math.min(usage.get(buffer)?.() ?? Infinity, buffer.byteLength);
}

/** Whether a value is a `SharedArrayBuffer`, or a view of one. */
export function isSharedMemory(value: unknown): boolean {
  return (ArrayBuffer.isView(value) ? value.buffer : value) instanceof SharedArrayBuffer;
}

/** The words of a hub, where blocking selects sleep: an event count, and the id of the thread that made it. */
export const HUB_WAKE = 0;
export const HUB_ID = 1;

/** The hub of the queues that this thread makes. */
export function threadHub(): Int32Array {
  if (thisThread.hub === undefined) {
    thisThread.hub = sharedWords(2);
    thisThread.hub[HUB_ID] = thisThread.id;
  }
  return thisThread.hub;
}
