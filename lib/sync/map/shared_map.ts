import { brand, FROM_ARGUMENTS } from "../../core/brand.ts";
import {
  AdoptedState,
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import type { NameOption } from "../../core/subject.ts";
import { checkCancelled, mayBeForced, onAbandon } from "../../core/task.ts";
import { isHeldHere, tryLock } from "../../core/waiting/word_lock.ts";
import {
  checkCodec,
  type Codec,
  type CodecName,
  codecOfState,
  converterOf,
  type ItemConverter,
  portableCodec,
  type Stored,
  storeFloat64,
  storeInt32,
} from "../../send/codec/codec.ts";
import {
  checkBound,
  checkFunction,
  checkInteger,
  checkOptions,
  checkPositive,
} from "../../support/check.ts";
import { requireStackRoom } from "../../support/stack_room.ts";
import { CELL_WORDS, FIRST_CELL } from "./cells.ts";
import {
  allocateEntryStore,
  CELL_BYTES,
  EntryStore,
  type EntryStoreMemory,
} from "./entry_store.ts";
import { Key } from "./key.ts";
import { lockOwners, lockUnlessCancelled } from "./key_lock.ts";
import { ENTRY_FORM, ENTRY_LOCK, keyCells } from "./table.ts";

/** Options of a {@linkcode SharedMap}. */
export interface SharedMapOptions<V> extends NameOption {
  /** How values are stored, as for a queue. The default is `"clone"`. */
  codec?: CodecName | Codec<V>;
  /**
   * The most memory that entries may take: 1 GiB by default, and at most 4. It is used only as it is needed.
   * An entry takes 64 bytes, and 64 more for each 56 of a value that is no number, or of a key past its first 16.
   */
  maxBytes?: number;
  /** Makes it a cache, which at this many entries, or at `maxBytes`, evicts one that was not used lately. */
  maxEntries?: number;
  /** Makes it a cache, in which an entry expires this long after it was last set. */
  ttlMs?: number;
}

interface MapState {
  readonly store: EntryStoreMemory;
  readonly seeds: readonly [number, number];
  readonly codec: CodecName | "custom";
  readonly itemSize: number | undefined;
}

function allocateMap<V>(options: SharedMapOptions<V>): MapState {
  checkOptions(options, ["codec", "maxBytes", "maxEntries", "ttlMs", "name"]);
  const codec = checkCodec(options.codec ?? "clone");
  const { ttlMs = Infinity } = options;
  const store = allocateEntryStore(
    checkInteger("maxBytes", options.maxBytes ?? 2 ** 30, CELL_BYTES, 2 ** 32),
    checkBound("maxEntries", options.maxEntries ?? Infinity, 1),
    ttlMs === Infinity ? ttlMs : checkPositive("ttlMs", ttlMs),
  );
  const [first, second] = crypto.getRandomValues(new Int32Array(2));
  const isCustom = typeof codec === "object";
  return {
    store,
    seeds: [first, second],
    codec: isCustom ? "custom" : codec,
    itemSize: isCustom ? codec.size : undefined,
  };
}

/** The key of the call in progress. Users' code may overwrite it, so none runs between setting and finding it. */
const currentKey = new Key();

/**
 * A map that any number of threads use at once. Keys are strings or numbers, and values are copied in and
 * out. Each call is atomic. A loop sees every entry that is there throughout, once, and in no order.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const counts = new SharedMap<string, number>();
 * for (const word of ["to", "be", "to"]) counts.update(word, (n) => (n ?? 0) + 1);
 * assert.equal(counts.get("to"), 2);
 * ```
 */
export class SharedMap<K extends string | number = string | number, V = unknown>
  implements Iterable<[K, V]> {
  static {
    brand(this, "SharedMap");
  }

  /** Send this to a Worker of your own, and call {@linkcode SharedMap.from} there. */
  readonly handle: Handle<"SharedMap", [K, V]>;
  readonly #store: EntryStore;
  readonly #codec: MapState["codec"];
  readonly #converter: ItemConverter<V>;
  readonly #seeds: Int32Array;

  /**
   * Makes an empty map.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options?: SharedMapOptions<V>);
  constructor(options: SharedMapOptions<V> = {}, codec?: Codec<V>) {
    const state = adoptOrCreate(options, () => allocateMap(options));
    const used = options instanceof AdoptedState
      ? codecOfState(state, codec)
      : options.codec ?? "clone";
    const subject = subjectOf("SharedMap", options);
    this.handle = newHandle("SharedMap", state, subject);
    this.#store = new EntryStore(state.store);
    lockOwners.set(this.#store.table.entries.words.buffer, subject);
    this.#codec = state.codec;
    this.#converter = converterOf(used as CodecName, "SharedMap") as ItemConverter<V>;
    this.#seeds = Int32Array.from(state.seeds);
    Object.defineProperty(this, FROM_ARGUMENTS, { value: () => portableCodec(used) });
  }

  /**
   * The same map, in this thread. A map with a codec of your own needs it again.
   *
   * @throws {TypeError} If the handle is not that of a `SharedMap`.
   */
  static from<K extends string | number = string | number, V = unknown>(
    handle: Handle<"SharedMap", [K, V]>,
    codec?: Codec<V>,
  ): SharedMap<K, V> {
    return attachHandle(this<K, V>, "SharedMap", handle, codec);
  }

  /** The number of entries. With `ttlMs`, this first looks through them all for expired ones. */
  get size(): number {
    checkCancelled();
    return this.#store.size;
  }

  /**
   * Returns a copy of the key's value, or `undefined` if it has none.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const ages = new SharedMap<string, number>().set("Ada", 36);
   * assert.equal(ages.get("Ada"), 36);
   * ```
   */
  get(key: K): V | undefined {
    const store = this.#store;
    const entry = store.table.find(this.#keyOf(key));
    if (entry === 0) return undefined;
    let stored: Stored | undefined;
    try {
      if (store.isLive(entry)) {
        stored = store.read(entry);
        store.noteUse(entry);
      }
    } finally {
      store.release(entry);
    }
    return stored === undefined ? undefined : this.#load(stored);
  }

  /** Returns whether the key has a value. For a cache, this does not count as a use. */
  has(key: K): boolean {
    const store = this.#store;
    const entry = store.table.find(this.#keyOf(key));
    if (entry === 0) return false;
    const isLive = store.isLive(entry);
    store.release(entry);
    return isLive;
  }

  /**
   * Stores a copy of the value under the key, and returns this map.
   *
   * @throws {RangeError} At `maxBytes`, unless the map is a cache. Nothing is changed.
   */
  set(key: K, value: V): this {
    const stored = this.#encode(value);
    const store = this.#store;
    const entry = this.#findOrAdd(key);
    try {
      store.write(entry, stored);
    } finally {
      store.release(entry);
    }
    return this;
  }

  /** Removes the key, and returns whether it had a value. */
  delete(key: K): boolean {
    const store = this.#store;
    const entry = store.table.find(this.#keyOf(key));
    if (entry === 0) return false;
    const wasLive = store.isLive(entry);
    store.remove(entry);
    return wasLive;
  }

  /**
   * Atomically replaces the key's value with what `change` returns. `change` gets the old value or
   * `undefined`, and runs once, while other threads wait for this key alone. If it returns
   * `undefined` the key is removed, and if it throws nothing is changed.
   *
   * @returns The new value.
   * @throws {RangeError} At `maxBytes`, unless the map is a cache.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const visits = new SharedMap<string, number>();
   * assert.equal(visits.update("home", (count = 0) => count + 1), 1);
   * ```
   */
  update<Next extends V | undefined>(key: K, change: (value: V | undefined) => Next): Next {
    checkFunction("change", change);
    return this.#compute(key, change, "always") as Next;
  }

  /**
   * Returns the key's value. If it has none, this stores and returns the result of `compute`,
   * which runs once among all threads.
   *
   * @throws {RangeError} At `maxBytes`, unless the map is a cache.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const squares = new SharedMap<number, number>();
   * assert.equal(squares.getOrInsertComputed(7, (n) => n * n), 49);
   * ```
   */
  getOrInsertComputed(key: K, compute: (key: K) => V): V {
    checkFunction("compute", compute);
    return this.#compute(key, () => compute(key), "if absent") as V;
  }

  /**
   * Returns the key's value. If it has none, this stores and returns `value`.
   *
   * @throws {RangeError} At `maxBytes`, unless the map is a cache.
   */
  getOrInsert(key: K, value: V): V {
    return this.#compute(key, () => value, "if absent") as V;
  }

  /** Removes every entry, one by one. Those that other threads add meanwhile may stay. */
  clear(): void {
    for (
      let entry = this.#lockNext(FIRST_CELL);
      entry !== 0;
      entry = this.#lockNext(entry + CELL_WORDS)
    ) {
      this.#store.remove(entry);
    }
  }

  /** Yields each key with a copy of its value, in no particular order. */
  *entries(): Generator<[K, V], undefined, undefined> {
    for (const [name, stored] of this.#scan((entry) => this.#store.read(entry))) {
      yield [name, this.#load(stored)];
    }
  }

  /** Yields each key, in no particular order. */
  *keys(): Generator<K, undefined, undefined> {
    for (const [name] of this.#scan(() => undefined)) yield name;
  }

  /** Yields a copy of each value, in no particular order. */
  *values(): Generator<V, undefined, undefined> {
    for (const [, value] of this.entries()) yield value;
  }

  /** Calls `visit` with a copy of each value and its key, in no particular order. */
  forEach(visit: (value: V, key: K, map: this) => void): void {
    for (const [name, value] of this.entries()) visit(value, name, this);
  }

  /** Yields each key with a copy of its value, in no particular order. */
  [Symbol.iterator](): Generator<[K, V], undefined, undefined> {
    return this.entries();
  }

  #keyOf(name: K): Key {
    checkCancelled();
    requireStackRoom();
    currentKey.set(name, this.#seeds);
    return currentKey;
  }

  #findOrAdd(key: K): number {
    const found = this.#keyOf(key);
    if (found.count > 4) this.#store.checkFits(1 + keyCells(found.form));
    return this.#store.table.findOrAdd(found);
  }

  #encode(value: V): Stored {
    const codec = this.#codec;
    if (codec === "clone" && typeof value === "number") return value;
    if (codec === "int32") return storeInt32(value);
    return codec === "float64" ? storeFloat64(value) : this.#converter.store(value);
  }

  #load(stored: Stored): V {
    return typeof stored === "number" ? stored as V : this.#converter.load(stored);
  }

  #compute(
    key: K,
    change: (value: V | undefined) => V | undefined,
    when: "always" | "if absent",
  ): V | undefined {
    const store = this.#store;

    const entry = this.#findOrAdd(key);
    // A task that is stopped by force, which only one with a deadline can be, runs no `finally`.
    const abandon = mayBeForced() ? () => store.release(entry) : undefined;
    if (abandon) onAbandon.add(abandon);
    let removes = false;

    try {
      const old = store.isLive(entry) ? this.#load(store.read(entry)) : undefined;
      if (old !== undefined && when === "if absent") {
        store.noteUse(entry);
        return old;
      }
      const value = change(old);
      if (value instanceof Promise) {
        throw new TypeError("a SharedMap cannot wait for an async function");
      }
      const stored = value === undefined ? undefined : this.#encode(value);
      checkCancelled();
      if (stored === undefined) removes = true;
      else store.write(entry, stored);
      return value;
    } finally {
      const isStillHeld = abandon === undefined || onAbandon.delete(abandon);
      if (isStillHeld && removes) store.remove(entry);
      else if (isStillHeld) store.release(entry);
    }
  }

  /** Locks the first linked entry from cell `from` on, but for one that this thread is updating, or returns 0. */
  #lockNext(from: number): number {
    requireStackRoom();
    const { table } = this.#store;
    const { words } = table.entries;
    const end = table.entries.end;
    for (let entry = from; entry < end; entry += CELL_WORDS) {
      // An entry that is there throughout was linked before this loop began, so a plain read sees it.
      if (words[entry + ENTRY_FORM] === 0) continue;
      checkCancelled();
      if (!tryLock(words, entry + ENTRY_LOCK)) {
        if (isHeldHere(words, entry + ENTRY_LOCK)) continue;
        lockUnlessCancelled(words, entry + ENTRY_LOCK);
      }
      if (words[entry + ENTRY_FORM] !== 0) return entry;
      table.release(entry);
    }
    return 0;
  }

  *#scan<T>(read: (entry: number) => T): Generator<[K, T]> {
    const store = this.#store;
    for (
      let entry = this.#lockNext(FIRST_CELL);
      entry !== 0;
      entry = this.#lockNext(entry + CELL_WORDS)
    ) {
      let found: [K, T] | undefined;
      try {
        if (store.isLive(entry)) found = [store.table.keyOf(entry) as K, read(entry)];
      } finally {
        store.release(entry);
      }
      if (found) yield found;
    }
  }
}
