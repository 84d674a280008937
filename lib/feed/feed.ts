import { Utf8 } from "../queue/codec.ts";
import { checkInteger, checkOptions, refuseValue } from "../sync/_check.ts";
import { adoptOrCreate, attachHandle, type Handle } from "../sync/handle.ts";
import { RwLock } from "../sync/rw_lock.ts";
import {
  DEFAULT_FEED_BYTES,
  feedFullMessage,
  LARGEST_FEED_BYTES,
  Store,
  TimestampKey,
} from "./store.ts";
import { Text } from "./text.ts";

/** One entry of a {@linkcode Feed}. */
export interface Post {
  /** The text. */
  body: string;
  /** Any finite number. */
  timestamp: number;
}

/** Options of a {@linkcode Feed}. */
export interface FeedOptions {
  /** The most memory that posts may take, from 64 bytes to 4 GiB. The default is 1 GiB. */
  maxBytes?: number;
}

/**
 * Posts by timestamp, in shared memory. Any thread may call any method: each holds a
 * {@linkcode RwLock} just for its own work, so none has a waiting form.
 *
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const feed = new Feed();
 * feed.add("first", 1);
 * feed.add("second", 2);
 * assert.deepEqual(feed.list().map((post) => post.body), ["second", "first"]);
 * ```
 */
export class Feed implements Iterable<Post> {
  /** Send this to another thread, and call {@linkcode Feed.from} there. */
  readonly handle: Handle<"Feed">;
  readonly #store: Store;
  readonly #lock: RwLock;
  readonly #key = new TimestampKey();
  #text = new Text(new Uint8Array(256));

  /** Makes an empty feed. */
  constructor(options: FeedOptions = {}) {
    const state = adoptOrCreate(options, () => {
      checkOptions(options, ["maxBytes"]);
      const maxBytes = options.maxBytes ?? DEFAULT_FEED_BYTES;
      checkInteger("maxBytes", maxBytes, 64, LARGEST_FEED_BYTES);
      return { store: Store.allocate(maxBytes, 1), lock: new RwLock().handle };
    });
    this.handle = { kind: "Feed", state };
    this.#store = new Store(state.store, 0);
    this.#lock = RwLock.from(state.lock);
  }

  /** The same feed, in this thread. */
  static from(handle: Handle<"Feed">): Feed {
    return attachHandle(this, "Feed", handle);
  }

  /** The number of posts. */
  get size(): number {
    using _guard = this.#lock.readLockSync();
    return this.#store.size;
  }

  /** Stores a post, beside any others of that timestamp. Throws a `RangeError` at the limit. */
  add(body: string, timestamp: number): void {
    if (typeof body !== "string") refuseValue("body", "a string", body, "");
    const hash = this.#hash(timestamp), { words } = this.#key, store = this.#store;
    const bytes = Utf8.encode(JSON.stringify(body).slice(1, -1));
    const text = this.#textFor(bytes.length);
    text.bytes.set(bytes);
    using _guard = this.#lock.writeLockSync();
    if (!store.hasRoomFor(bytes.length)) throw new RangeError(feedFullMessage(store.maxBytes));
    store.add(hash, words[0], words[1], text.view, 0, bytes.length);
  }

  /** Removes the post added last with that timestamp, and says whether there was one. */
  remove(timestamp: number): boolean {
    const hash = this.#hash(timestamp), { words } = this.#key;
    using _guard = this.#lock.writeLockSync();
    return this.#store.remove(hash, words[0], words[1]);
  }

  /** Whether a post has that timestamp. */
  contains(timestamp: number): boolean {
    const hash = this.#hash(timestamp), { words } = this.#key;
    using _guard = this.#lock.readLockSync();
    return this.#store.contains(hash, words[0], words[1]);
  }

  /** The posts at one moment: the highest timestamp first, and among equals the last added. */
  list(): Post[] {
    const posts: Post[] = [];
    using _guard = this.#lock.readLockSync();
    this.#store.forEach((timestamp, post, length) => {
      const text = this.#textFor(length);
      this.#store.cells.read(post, text.view, 0);
      posts.push({
        body: JSON.parse(`"${Utf8.decode(text.bytes.subarray(0, length))}"`),
        timestamp,
      });
    });
    return posts;
  }

  /** Iterates over {@linkcode Feed.list}. */
  [Symbol.iterator](): Iterator<Post> {
    return this.list().values();
  }

  #hash(timestamp: number): number {
    if (!Number.isFinite(timestamp)) {
      refuseValue("timestamp", "a finite number", timestamp, "number");
    }
    return this.#key.set(timestamp, this.#store.seed);
  }

  #textFor(length: number): Text {
    if (this.#text.bytes.length < length + 4) this.#text = new Text(new Uint8Array(2 * length));
    return this.#text;
  }
}
