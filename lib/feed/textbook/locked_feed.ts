/** The feed behind one of three lockings. Each request takes one lock, but a FEED takes all, in their order. */
import type { Handle } from "../../core/handle.ts";
import type { Guard } from "../../core/waiting/permits.ts";
import { Mutex } from "../../sync/locks/mutex.ts";
import { RwLock } from "../../sync/locks/rw_lock.ts";
import { allocatePosts, PARTS, Posts, type PostsMemory } from "./posts.ts";

export const LOCKINGS = ["mutex", "rwlock", "striped"] as const;
/** One lock for the whole feed, one that readers share, or one for each part. A single thread needs none. */
export type Locking = typeof LOCKINGS[number] | "none";

export interface FeedMemory {
  readonly posts: PostsMemory;
  readonly mutexes: Handle<"Mutex">[];
  readonly rwLock: Handle<"RwLock"> | undefined;
}

export function allocateFeed(locking: Locking, maxBytes: number): FeedMemory {
  const length = { none: 0, mutex: 1, rwlock: 0, striped: PARTS }[locking];
  return {
    posts: allocatePosts(maxBytes),
    mutexes: Array.from({ length }, () => new Mutex().handle),
    rwLock: locking === "rwlock" ? new RwLock().handle : undefined,
  };
}

const encoder = new TextEncoder();

/** One thread's way into the feed. */
export class LockedFeed {
  /** How long this thread has waited for locks. */
  waitedMs = 0;
  readonly #posts: Posts;
  readonly #mutexes: Mutex[];
  readonly #rwLock: RwLock | undefined;
  #body = new Uint8Array(1024);

  constructor({ posts, mutexes, rwLock }: FeedMemory) {
    this.#posts = new Posts(posts);
    this.#mutexes = mutexes.map((handle) => Mutex.from(handle));
    this.#rwLock = rwLock && RwLock.from(rwLock);
  }

  /** Returns false if the feed is at its limit. All that needs no lock is done before it is taken. */
  add(timestamp: number, body: string): boolean {
    if (this.#body.length < 3 * body.length) this.#body = new Uint8Array(3 * body.length);
    const { written } = encoder.encodeInto(body, this.#body);
    const hash = this.#posts.hashOf(timestamp);
    const guard = this.#lock(hash, "write");
    try {
      return this.#posts.add(hash, timestamp, this.#body, written);
    } finally {
      guard?.release();
    }
  }

  remove(timestamp: number): boolean {
    const hash = this.#posts.hashOf(timestamp);
    const guard = this.#lock(hash, "write");
    try {
      return this.#posts.remove(hash, timestamp);
    } finally {
      guard?.release();
    }
  }

  contains(timestamp: number): boolean {
    const hash = this.#posts.hashOf(timestamp);
    const guard = this.#lock(hash, "read");
    try {
      return this.#posts.contains(hash, timestamp);
    } finally {
      guard?.release();
    }
  }

  /** The highest timestamp first. */
  list(): ReturnType<Posts["list"]> {
    const copy = (): ReturnType<Posts["list"]> => {
      using guards = new DisposableStack();
      for (let part = 0; part < Math.max(1, this.#mutexes.length); part++) {
        guards.use(this.#lock(part, "read"));
      }
      return this.#posts.list();
    };
    return copy().sort((a, b) => b.timestamp - a.timestamp);
  }

  /** Reading the clock costs more than a free lock, so only a wait is timed. */
  #lock(hash: number, access: "read" | "write"): Guard | undefined {
    const rwLock = this.#rwLock;
    if (rwLock !== undefined) {
      return access === "read"
        ? rwLock.tryReadLock() ?? this.#timed(() => rwLock.readLockSync())
        : rwLock.tryWriteLock() ?? this.#timed(() => rwLock.writeLockSync());
    }
    if (this.#mutexes.length === 0) return undefined;
    const mutex = this.#mutexes[hash % this.#mutexes.length];
    return mutex.tryLock() ?? this.#timed(() => mutex.lockSync());
  }

  #timed(wait: () => Guard): Guard {
    const began = performance.now();
    const guard = wait();
    this.waitedMs += performance.now() - began;
    return guard;
  }
}
