import { brand } from "../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  plainHandle,
  subjectOf,
} from "../core/handle.ts";
import type { NameOption } from "../core/subject.ts";
import {
  checkInteger,
  checkOptions,
  throwArgumentError,
  throwTypeError,
} from "../support/check.ts";
import { RwLock } from "../sync/locks/rw_lock.ts";
import { allocateStore, DEFAULT_FEED_BYTES, MAX_FEED_BYTES } from "./store/allocate.ts";
import { feedFullMessage, Store } from "./store/store.ts";

const ENCODER = new TextEncoder();
const DECODER = new TextDecoder("utf-8", { ignoreBOM: true });

function checkTimestamp(timestamp: number): void {
  if (!Number.isFinite(timestamp)) {
    throwArgumentError("timestamp", "a finite number", timestamp, "number");
  }
}

/** One entry of a {@linkcode Feed}. */
export interface Post {
  /** The text. */
  body: string;
  /** Any finite number. */
  timestamp: number;
}

/** Options of a {@linkcode Feed}. */
export interface FeedOptions extends NameOption {
  /** The most memory that posts may take, from 64 bytes to 4 GiB. The default is 1 GiB. */
  maxBytes?: number;
}

/**
 * Posts by timestamp, in shared memory. Any thread may call any method: each holds a
 * {@linkcode RwLock} just for its own work, so none has a waiting form.
 *
 * @example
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
  static {
    brand(this, "Feed");
  }

  /** Send this to another thread, and call {@linkcode Feed.from} there. */
  readonly handle: Handle<"Feed">;
  readonly #store: Store;
  readonly #lock: RwLock;

  /**
   * Makes an empty feed.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: FeedOptions = {}) {
    const state = adoptOrCreate(options, () => {
      checkOptions(options, ["maxBytes", "name"]);
      const maxBytes = options.maxBytes ?? DEFAULT_FEED_BYTES;
      checkInteger("maxBytes", maxBytes, 64, MAX_FEED_BYTES);
      const store = allocateStore({ maxBytes, threads: 1, hostBytes: 0 });
      return { store, lock: plainHandle(new RwLock({ name: options.name }).handle) };
    });
    const subject = subjectOf("Feed", options);
    this.handle = newHandle("Feed", state, subject);
    this.#store = new Store(state.store, 0);
    this.#lock = RwLock.from(state.lock);
  }

  /**
   * The same feed, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<"Feed">): Feed {
    return attachHandle(this, "Feed", handle);
  }

  /** The number of posts. */
  get size(): number {
    using _guard = this.#lock.readLockSync();
    return this.#store.size;
  }

  /**
   * Stores a post, beside any others of that timestamp. Throws a `RangeError` at the limit.
   *
   * @throws {RangeError} At `maxBytes`.
   */
  add(body: string, timestamp: number): void {
    if (typeof body !== "string") throwTypeError("body", "a string", body);
    checkTimestamp(timestamp);
    const store = this.#store;
    const bytes = ENCODER.encode(JSON.stringify(body).slice(1, -1));
    using _guard = this.#lock.writeLockSync();
    if (!store.tryCharge(store.kernel.chargeFor(bytes.length) >>> 0)) {
      throw new RangeError(feedFullMessage(store.maxBytes));
    }
    store.add(timestamp, bytes);
  }

  /** Removes the post added last with that timestamp, and returns whether there was one. */
  remove(timestamp: number): boolean {
    checkTimestamp(timestamp);
    using _guard = this.#lock.writeLockSync();
    const removed = this.#store.kernel.removePost(timestamp) !== 0;
    this.#store.kernel.refund();
    return removed;
  }

  /** Whether a post has that timestamp. */
  contains(timestamp: number): boolean {
    checkTimestamp(timestamp);
    using _guard = this.#lock.readLockSync();
    return this.#store.kernel.newestPost(timestamp) !== 0;
  }

  /** The posts at one moment: the highest timestamp first, and among equals the last added. */
  list(): Post[] {
    const posts: Post[] = [];
    // Not the read lock: bodies come out through the one workspace that all threads share.
    using _guard = this.#lock.writeLockSync();
    this.#store.forEach((timestamp, body) => {
      posts.push({ body: JSON.parse(`"${DECODER.decode(body)}"`), timestamp });
    });
    return posts;
  }

  /** Iterates over {@linkcode Feed.list}. */
  [Symbol.iterator](): Iterator<Post> {
    return this.list().values();
  }
}
