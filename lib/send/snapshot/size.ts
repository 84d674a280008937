/** A guess at the size of a value from a few samples, to tell whether a snapshot of it can pay. */
import { isProxy } from "../../platform/internals.ts";
import { isSharedMemory } from "../../core/memory.ts";
import { nameOf } from "./names.ts";

/** Sizes are in values. An object costs as much to capture as this many, and so do this many bytes. */
const VALUES_AN_OBJECT = 12;
const BYTES_A_VALUE = 64;
const MAX_OBJECTS_SEEN = 400;
const SAMPLES = 6;

function samplesOf(object: object): { count: number; samples: unknown[] } {
  if (object instanceof Map || object instanceof Set) {
    return { count: object.size, samples: object.values().take(SAMPLES).toArray() };
  }
  const keys = Array.isArray(object) ? undefined : Object.keys(object);
  const count = (keys ?? object as unknown[]).length;
  const length = Math.min(count, keys === undefined ? SAMPLES : 4 * SAMPLES);
  const samples = Array.from({ length }, (_, i) => {
    const at = Math.floor(i * count / length);
    return Object.getOwnPropertyDescriptor(object, keys?.[at] ?? at)?.value;
  });
  return { count, samples };
}

/** An object that turns up twice is taken to be shared, and counts once. Long chains are underrated. */
export function estimateSize(root: unknown): number {
  const sizes = new Map<object, number>();
  const sizeOf = (value: unknown): number => {
    if (typeof value === "string") return 1 + value.length / BYTES_A_VALUE;
    if (typeof value !== "object" || value === null || sizes.has(value)) return 1;
    if (sizes.size >= MAX_OBJECTS_SEEN || isProxy(value) || nameOf(value)) return VALUES_AN_OBJECT;
    sizes.set(value, 0);
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) {
      return VALUES_AN_OBJECT + (isSharedMemory(value) ? 0 : value.byteLength / BYTES_A_VALUE);
    }
    const { count, samples } = samplesOf(value);
    const each = samples.map(sizeOf).sort((a, b) => a - b);
    const sum = each.reduce((a, b) => a + b, 0);
    // The median, since the first sample also counts all that the elements share.
    return VALUES_AN_OBJECT + sum + (count - each.length) * (each[each.length - 1 >> 1] ?? 0);
  };
  return sizeOf(root);
}
