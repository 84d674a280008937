/** What must be the same in every run of a schedule: the clock, and chance. */
import { thisThread } from "../core/thread.ts";
import { seededRandom } from "../support/cli/random.ts";

const TIME_ORIGIN = Date.UTC(2030, 0);

/** Replaces a member until `undo` is disposed. */
export function replace(undo: DisposableStack, owner: object, name: string, value: unknown): void {
  const before = Object.getOwnPropertyDescriptor(owner, name);
  Object.defineProperty(owner, name, { value, configurable: true, writable: true });
  undo.defer(() => {
    if (before) Object.defineProperty(owner, name, before);
    else Reflect.deleteProperty(owner, name);
  });
}

/** Gives this thread a virtual clock and seeded chance, until what it returns is disposed. */
export function installVirtualClock(
  now: () => number,
  seeded: () => number = seededRandom(0),
  random: () => number = seeded,
): DisposableStack {
  const undo = new DisposableStack();
  replace(undo, performance, "now", now);
  replace(undo, performance, "timeOrigin", TIME_ORIGIN);
  replace(undo, Date, "now", () => Math.floor(TIME_ORIGIN + now()));
  replace(undo, Math, "random", random);
  replace(undo, crypto, "getRandomValues", (array: Uint8Array) => {
    const bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
    for (const i of bytes.keys()) bytes[i] = 256 * seeded();
    return array;
  });
  replace(undo, thisThread, "clockOffsetMs", 0);
  // Or queues would share a word with the world outside, which is not to be restored.
  replace(undo, thisThread, "hub", undefined);
  return undo;
}
