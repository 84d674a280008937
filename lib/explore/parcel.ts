/** A value on its way to an explored thread, with what that must know of the shared memory in it. */
import { describeIdentity, type Identity } from "../core/subject.ts";
import { forEachObject } from "../send/values/containers.ts";
import type { Serialised } from "../send/values/placeholders.ts";

export interface BufferInfo {
  /** The same in every thread. */
  readonly id: number;
  /** What reports call the Skein object that it is part of. A buffer of the user's has none. */
  readonly owner: string | undefined;
}

export interface Parcel {
  readonly serialised: Serialised;
  readonly buffers: Map<SharedArrayBuffer, BufferInfo>;
}

function forEachBuffer(value: unknown, visit: (buffer: SharedArrayBuffer) => void): void {
  forEachObject(value, (object) => {
    if (object instanceof WebAssembly.Memory) {
      throw new TypeError("explore cannot see the atomics of WebAssembly");
    }
    const buffer = ArrayBuffer.isView(object) ? object.buffer : object;
    if (buffer instanceof SharedArrayBuffer) visit(buffer);
  });
}

/** `infoOf` numbers a buffer, given what it has been found to be part of. */
export function parcelOf(
  serialised: Serialised,
  infoOf: (buffer: SharedArrayBuffer, owner: string | undefined) => BufferInfo,
): Parcel {
  const owners = new Map<SharedArrayBuffer, string>();

  forEachObject(serialised, (object) => {
    const { identity, state } = object as { identity?: Identity; state?: unknown };
    if (typeof identity?.id !== "string" || state === undefined) return;

    forEachBuffer(state, (buffer) => owners.set(buffer, describeIdentity(identity)));
  });
  const buffers = new Map<SharedArrayBuffer, BufferInfo>();
  forEachBuffer(serialised, (buffer) => {
    if (!buffers.has(buffer)) buffers.set(buffer, infoOf(buffer, owners.get(buffer)));
  });
  return { serialised, buffers };
}
