/** The shared buffers that an explored thread has, and the proxies through which its plain accesses are seen. */
import { forEachObject, isContainer, replaceMembers } from "../../send/values/containers.ts";
import type { Watching } from "../messages.ts";
import type { BufferInfo, Parcel } from "../parcel.ts";
import { UNSEEN_READS } from "../gaps.ts";
import { replace } from "../virtual_clock.ts";
import type { VirtualThread } from "./virtual_thread.ts";

// deno-lint-ignore no-explicit-any
type View = any;

/** Called before a plain access to `count` elements of a real view, from `index` on. */
export type OnAccess = (view: View, index: number, count: number, writes: boolean) => void;

const VIEW_CLASSES =
  `Int8Array Uint8Array Uint8ClampedArray Int16Array Uint16Array Int32Array Uint32Array
Float16Array Float32Array Float64Array BigInt64Array BigUint64Array DataView`.split(/\s/);
/** These work on any array-like, so they can run on the proxy, and are seen to touch just what they touch. */
const GENERIC_METHODS = new Set<PropertyKey>([
  Symbol.iterator,
  ...`at entries every find findIndex findLast findLastIndex forEach includes indexOf join lastIndexOf reduce
reduceRight some values`.split(/\s/),
]);
const OWN_BUFFER = "a Skein object";
const IDS_A_THREAD = 2 ** 17;

/** Methods of a `Buffer` that are known to make a view and touch nothing, or to read no more than the whole. */
const BUFFER_VIEWS = /^(slice|subarray)$/;
const BUFFER_READS = /^(toString|toJSON|equals|compare|indexOf|lastIndexOf|includes|copy)$/;
/** These are written in JavaScript, with indexes. */
const BUFFER_NUMBERS = /^(read|write)(Big)?(U?[Ii]nt|Float|Double)/;

const { isView } = ArrayBuffer;
const RealBytes = Uint8Array;
const BUILT_IN_PROTOTYPES = new Set<unknown>(
  VIEW_CLASSES.map((name) => Reflect.get(globalThis, name)?.prototype),
);

/** Whether the method comes from a subclass, such as `Buffer` or one of the user's. */
function isOfSubclass(view: View, key: PropertyKey): boolean {
  for (
    let owner = view;
    owner !== null && !BUILT_IN_PROTOTYPES.has(owner);
    owner = Object.getPrototypeOf(owner)
  ) {
    if (Object.hasOwn(owner, key)) return true;
  }
  return false;
}

/** The range that `slice(start, end)` covers. */
function rangeOf(length: number, start: unknown = 0, end: unknown = length): [number, number] {
  const [from, to] = [start, end].map((each) => {
    const index = Math.trunc(Number(each)) || 0;
    return index < 0 ? Math.max(0, length + index) : Math.min(index, length);
  });
  return [from, Math.max(0, to - from)];
}

export class WatchedMemory {
  readonly #thread: VirtualThread;
  readonly #watching: Watching;
  readonly #onAccess: OnAccess;
  readonly #onInspection: () => void;
  readonly #buffers = new WeakMap<ArrayBufferLike, BufferInfo>();
  readonly #targets = new WeakMap<object, View>();
  #made = 0;

  /** `onInspection` is called when code asks a proxy what it is, and so may tell it from an array. */
  constructor(
    thread: VirtualThread,
    watching: Watching,
    onAccess: OnAccess,
    onInspection: () => void,
  ) {
    this.#thread = thread;
    this.#watching = watching;
    this.#onAccess = onAccess;
    this.#onInspection = onInspection;
  }

  reset(): void {
    this.#made = 0;
  }

  /** A buffer that this thread has made gets a number that no other thread gives out. */
  readonly infoOf = (buffer: ArrayBufferLike, owner?: string): BufferInfo => {
    let info = this.#buffers.get(buffer);
    if (info === undefined || (owner !== undefined && info.owner === OWN_BUFFER)) {
      info = { id: info?.id ?? (this.#thread.number + 1) * IDS_A_THREAD + this.#made++, owner };
      this.#buffers.set(buffer, info);
    }
    return info;
  };

  noteOwn(buffer: SharedArrayBuffer): void {
    this.infoOf(buffer, OWN_BUFFER);
  }

  readonly unwrap = (value: unknown): View => this.#targets.get(value as object) ?? value;

  /** Puts proxies in the place of a parcel's views, before it is deserialised. */
  receive({ serialised, buffers }: Parcel): void {
    let isAnyWatched = false;
    for (const [buffer, info] of buffers) {
      this.#buffers.set(buffer, info);
      isAnyWatched ||= this.#isWatched(buffer);
    }
    if (!isAnyWatched) return;
    const proxies = new Map<unknown, unknown>();
    const containers: object[] = [];
    forEachObject(serialised, (object) => {
      if (isView(object)) proxies.set(object, this.#watch(object));
      else if (isContainer(object)) containers.push(object);
    });
    for (const each of containers) {
      replaceMembers(each, each, (member) => proxies.get(member) ?? member);
    }
  }

  install(undo: DisposableStack): void {
    if (this.#watching === "nothing") return;
    for (const name of VIEW_CLASSES.filter((name) => name in globalThis)) {
      const Class = Reflect.get(globalThis, name);
      const watched: unknown = new Proxy(Class, {
        // A method such as `subarray` must get a real array.
        get: (_, key) => key === Symbol.species ? Class : Class[key],
        construct: (_, args, Made) => {
          const view = Reflect.construct(Class, args, Made === watched ? Class : Made);
          return args[0] instanceof SharedArrayBuffer ? this.#watch(view) : view;
        },
      });
      replace(undo, globalThis, name, watched);
      replace(undo, Class.prototype, "constructor", watched);
    }
    const [{ from }, { encodeInto }] = [Buffer, TextEncoder.prototype];
    replace(undo, Buffer, "from", (source: unknown, ...rest: unknown[]) => {
      const buffer = Reflect.apply(from, Buffer, [this.#readWhole(source), ...rest]);
      return source instanceof SharedArrayBuffer ? this.#watch(buffer) : buffer;
    });
    const encoder = new TextEncoder();
    replace(undo, TextEncoder.prototype, "encodeInto", (text: string, given: View) => {
      const view = this.unwrap(given);
      if (view === given) return encodeInto.call(encoder, text, view);
      const bytes = new Uint8Array(Math.min(view.length, 3 * `${text}`.length));
      const result = encodeInto.call(encoder, text, bytes);
      given.set(bytes.subarray(0, result.written));
      return result;
    });
    replace(undo, ArrayBuffer, "isView", (value: unknown) => isView(this.unwrap(value)));
    this.#watchReaders(undo);
  }

  /** The built-in functions that read or copy shared memory, and take no proxy. */
  #watchReaders(undo: DisposableStack): void {
    const [{ decode }, { slice }, clone] = [
      TextDecoder.prototype,
      SharedArrayBuffer.prototype,
      structuredClone,
    ];
    const read = (value: unknown): View => this.#readWhole(value);
    replace(
      undo,
      TextDecoder.prototype,
      "decode",
      function (this: TextDecoder, bytes: unknown, options?: TextDecodeOptions): string {
        return decode.call(this, read(bytes), options);
      },
    );
    const readRange = (buffer: SharedArrayBuffer, start?: number, end?: number): void => {
      if (!this.#isWatched(buffer)) return;
      this.#onAccess(new RealBytes(buffer), ...rangeOf(buffer.byteLength, start, end), false);
    };
    replace(
      undo,
      SharedArrayBuffer.prototype,
      "slice",
      function (this: SharedArrayBuffer, start?: number, end?: number): SharedArrayBuffer {
        readRange(this, start, end);
        return slice.call(this, start, end);
      },
    );
    // A clone of shared memory is the same memory, under a buffer that this has not seen.
    replace(
      undo,
      globalThis,
      "structuredClone",
      (value: unknown, options?: StructuredSerializeOptions) => {
        const original = this.unwrap(value);
        const copy = clone(original, options);
        if (original === value && !(value instanceof SharedArrayBuffer)) return copy;
        this.#buffers.set(copy.buffer ?? copy, this.infoOf(original.buffer ?? original));
        return isView(copy) ? this.#watch(copy) : copy;
      },
    );
  }

  #isWatched(buffer: ArrayBufferLike): boolean {
    if (this.#watching === "nothing" || !(buffer instanceof SharedArrayBuffer)) return false;
    return this.#watching === "everything" || this.infoOf(buffer).owner === undefined;
  }

  #readWhole(value: unknown): View {
    const view = this.unwrap(value);
    if (view !== value) this.#onAccess(view, 0, view.length ?? view.byteLength, false);
    return view;
  }

  #watch(view: View): View {
    if (this.#targets.has(view) || !this.#isWatched(view.buffer)) return view;
    const isIndex = (key: PropertyKey): boolean =>
      typeof key === "string" && Number(key) < view.length && key[0] !== "-";
    const proxy: View = new Proxy(view, {
      get: (_, key) => {
        if (isIndex(key)) this.#onAccess(view, Number(key), 1, false);
        if (key === Symbol.toStringTag) this.#onInspection();
        const member = view[key];
        if (typeof member !== "function" || key === "constructor") return member;
        if (isOfSubclass(view, key)) {
          return (...args: unknown[]) => this.#callOfSubclass(view, proxy, String(key), args);
        }
        if (GENERIC_METHODS.has(key)) return Reflect.get(Array.prototype, key).bind(proxy);
        return (...args: unknown[]) => {
          const result = this.#call(view, key, args);
          return result === view ? proxy : isView(result) ? this.#watch(result) : result;
        };
      },
      set: (_, key, value) => {
        if (isIndex(key)) this.#onAccess(view, Number(key), 1, true);
        return Reflect.set(view, key, value);
      },
    });
    this.#targets.set(proxy, view);
    return proxy;
  }

  #callOfSubclass(view: View, proxy: View, method: string, args: View[]): unknown {
    const member = view[method];
    if (!Buffer.isBuffer(view) || BUFFER_NUMBERS.test(method)) return member.apply(proxy, args);
    const call = (): unknown => member.apply(view, args.map(this.unwrap));
    if (BUFFER_VIEWS.test(method)) return this.#watch(call());
    // To say that it reads everything would invent races.
    const readsPart = BUFFER_READS.test(method) &&
      (args.length > 1 || /^(index|last|includes|copy)/.test(method));
    if (readsPart || !(BUFFER_READS.test(method) || /^(write|fill)$/.test(method))) {
      this.#thread.noteGap(UNSEEN_READS);
    } else if (BUFFER_READS.test(method)) [proxy, ...args].forEach((each) => this.#readWhole(each));
    const result = this.#noticingWrites([proxy, ...args], call);
    // To write the bytes that are there already is a write too.
    const numbers = args.slice(1).filter((each) => typeof each === "number");
    if (method === "write") this.#onAccess(view, numbers[0] ?? 0, result as number, true);
    if (method === "fill") this.#onAccess(view, ...rangeOf(view.length, ...numbers), true);
    return result === view ? proxy : result;
  }

  /** For a built-in that must have the real arrays. What it has changed in them counts as written. */
  #noticingWrites(values: unknown[], call: () => unknown): unknown {
    const views = values.filter((each) => this.#targets.has(each as object)).map(this.unwrap);
    const copies = views.map((view) => Array.from(view));
    const result = call();
    for (const [i, view] of views.entries()) {
      for (const [index, before] of copies[i].entries()) {
        if (!Object.is(view[index], before)) this.#onAccess(view, index, 1, true);
      }
    }
    return result;
  }

  #call(view: View, method: PropertyKey, args: View[]): unknown {
    const { length } = view;
    const [, access, bits] = /^([gs]et)\D+(\d+)$/.exec(String(method)) ?? [];
    if (access && length === undefined) {
      this.#onAccess(view, args[0], Number(bits) / 8, access === "set");
    } else if (method === "fill") this.#onAccess(view, ...rangeOf(length, args[1], args[2]), true);
    else if (method === "slice") this.#onAccess(view, ...rangeOf(length, args[0], args[1]), false);
    else if (method === "set") {
      args[0] = this.#readWhole(args[0]);
      this.#onAccess(view, args[1] ?? 0, args[0].length, true);
    } else if (method === "copyWithin") {
      const [from, count] = rangeOf(length, args[1], args[2]);
      const [to, room] = rangeOf(length, args[0]);
      this.#onAccess(view, from, Math.min(count, room), false);
      this.#onAccess(view, to, Math.min(count, room), true);
    } else if (method !== "subarray" && method !== "keys" && length !== undefined) {
      this.#onAccess(view, 0, length, /^(sort|reverse|setFrom.*)$/.test(String(method)));
    }
    return view[method](...args);
  }
}
