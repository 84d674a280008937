/**
 * Finds writes to copies, which would otherwise vanish. It takes a snapshot before the user's code runs,
 * and compares afterwards.
 *
 * Freezing would not do: it cannot protect a `Map` or a typed array, its error names no variable, and a
 * `catch` can swallow that. A proxy would slow every read.
 */
import { isSkeinObject } from "../../core/brand.ts";
import { isSharedMemory } from "../../core/memory.ts";
import { isObject } from "../../support/check.ts";
import { ByReference } from "../functions/binder.ts";
import { WRITE_REMEDY } from "../functions/describe.ts";
import { builtInReference } from "../functions/references.ts";
import { registry } from "../functions/registry.ts";

/** An object's own state, one level deep, in a form that `isSame` compares. */
type State = ArrayLike<unknown>;

function bytesOf(object: ArrayBuffer | ArrayBufferView): Uint8Array | Int32Array {
  const { buffer, byteOffset, byteLength } = ArrayBuffer.isView(object)
    ? object
    : { buffer: object, byteOffset: 0, byteLength: object.byteLength };
  return (byteOffset | byteLength) % 4 === 0
    ? new Int32Array(buffer, byteOffset, byteLength / 4)
    : new Uint8Array(buffer, byteOffset, byteLength);
}

/** Keys and values, without running a getter. */
function propertiesOf(object: object, keys: (string | symbol)[], state: unknown[] = []): unknown[] {
  for (const key of keys) state.push(key, Object.getOwnPropertyDescriptor(object, key)!.value);
  return state;
}

/** For an array or a buffer this is the live object, which the caller must copy. */
function stateOf(object: object): State {
  if (Array.isArray(object)) return object;
  if (Object.getPrototypeOf(object) === Object.prototype) {
    return propertiesOf(object, Reflect.ownKeys(object));
  }
  if (ArrayBuffer.isView(object) || object instanceof ArrayBuffer) return bytesOf(object);
  const state: unknown[] = [];
  if (
    object instanceof Map || object instanceof Set || object instanceof Headers ||
    object instanceof URLSearchParams
  ) {
    object.forEach((value: unknown, key: unknown) => state.push(key, value));
  } else if (object instanceof Date) state.push(object.getTime());
  else if (object instanceof URL) state.push(object.href);
  else if (object instanceof RegExp) state.push(object.lastIndex);
  return propertiesOf(object, Object.keys(object), state);
}

function isSame(before: State, after: State): boolean {
  if (before.length !== after.length) return false;
  if (ArrayBuffer.isView(before)) return isSameBytes(before as Int32Array, after as Int32Array);
  for (let i = 0; i < before.length; i++) {
    if (before[i] !== after[i] && !Object.is(before[i], after[i])) return false;
  }
  return true;
}

/** Apart from `isSame`, so that the engine sees only typed arrays here. */
function isSameBytes(before: Int32Array, after: Int32Array): boolean {
  for (let i = 0; i < before.length; i++) {
    if (before[i] !== after[i]) return false;
  }
  return true;
}

/** Whether a write to it is seen by other threads, or is the business of the module that exports it. */
function isNoCopy(object: object): boolean {
  const prototype = Object.getPrototypeOf(object);
  if (registry.references.has(object)) return true;
  if (prototype === Object.prototype || prototype === Array.prototype) return false;
  return isSkeinObject(object) || isSharedMemory(object) || object instanceof AbortSignal ||
    object instanceof ByReference ||
    (typeof object === "function" && builtInReference(object) !== undefined);
}

export class WriteGuard {
  readonly #seen = new Set<object>();
  readonly #objects: object[] = [];
  readonly #states: State[] = [];
  readonly #messages: (() => string)[] = [];

  /** Watches a function's outer variables, and its own properties. */
  watchFunction(fn: object, label: string, names: string[], values: unknown[]): void {
    const message = (what: string) => (): string =>
      `${what} was changed, but a thread has only a copy of it, so the change would vanish; ${WRITE_REMEDY}`;
    values.forEach((value, i) =>
      this.watch(value, message(`the variable ${names[i]}, which ${label} uses,`))
    );
    this.watch(fn, message(`a property of ${label}`));
  }

  /** Remembers the state of `root` and of all that it holds. `message` says what a write to it means. */
  watch(root: unknown, message: () => string = String): void {
    const stack = [root];
    while (stack.length > 0) {
      const object = stack.pop();
      if (
        !isObject(object) || this.#seen.has(object) || isNoCopy(object)
      ) continue;
      this.#seen.add(object);
      const live = stateOf(object);
      const isBytes = ArrayBuffer.isView(live);
      const state = isBytes
        ? (live as Int32Array).slice()
        : live === object
        ? Array.from(live)
        : live;
      this.#objects.push(object);
      this.#states.push(state);
      this.#messages.push(message);
      for (let i = 0; !isBytes && i < state.length; i++) {
        if (isObject(state[i])) stack.push(state[i]);
      }
    }
  }

  /** @throws {TypeError} If anything that is watched has changed. */
  check(): void {
    for (let i = 0; i < this.#objects.length; i++) {
      if (!isSame(this.#states[i], stateOf(this.#objects[i]))) {
        throw new TypeError(this.#messages[i]());
      }
    }
  }
}
