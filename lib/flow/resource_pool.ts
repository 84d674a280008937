import { AsyncCall } from "../core/waiting/async_call.ts";
import { checkFunction, checkInteger, checkOptions } from "../support/check.ts";
import { ClosedError } from "../core/errors.ts";
import { LinkedList, type ListNode } from "../support/linked_list.ts";
import { type NameOption, newSubject, type Subject } from "../core/subject.ts";
import { beginAsyncWait } from "../core/waiting/wait_options.ts";
import { guarded } from "../sync/stream/errors.ts";

/** Options of a {@linkcode ResourcePool}. */
export interface ResourcePoolOptions<T> extends NameOption {
  /** The most resources that exist at once. */
  max: number;
  /** Makes one. If it throws, so does the `acquire` that needed it. */
  create: () => T | Promise<T>;
  /** Ends one that is discarded, or left at `close`. */
  destroy?: (resource: T) => unknown;
  /** Called for failures that no caller is there to get. The default is `console.error`. */
  onError?: (error: unknown) => void;
}

/** Options of {@linkcode ResourcePool.acquire}. */
export interface AcquireOptions {
  /** Rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Rejects with a `TimeoutError`. It covers the making of a resource too. */
  timeoutMs?: number;
}

/** The use of one resource. The first of its two endings counts; `await using` releases. */
export interface Lease<T> extends AsyncDisposable {
  /** The resource. */
  readonly value: T;
  /** Returns it back. */
  release(): void;
  /** Destroys it, so that the pool can make another. */
  discard(): Promise<void>;
}

interface LeaseWaiter extends ListNode<LeaseWaiter> {
  readonly call: AsyncCall;
}

/**
 * Lends out resources of one thread, such as connections, and makes them as they are needed.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * await using pool = new ResourcePool({ max: 4, create: () => new Uint8Array(1024) });
 * await using lease = await pool.acquire({ timeoutMs: 1000 });
 * assert.equal(lease.value.length, 1024);
 * ```
 */
export class ResourcePool<T> implements AsyncDisposable {
  readonly #options: ResourcePoolOptions<T>;
  readonly #report: (error: unknown) => void;
  readonly #idle: T[] = [];
  /** Oldest first. Whichever resource comes next, released or new, goes to the first. */
  readonly #waiters = new LinkedList<LeaseWaiter>();
  readonly #subject: Subject;
  /** Resources that are being made, idle, lent out or being destroyed. */
  #count = 0;
  /** Waiters for whom a resource is being made. */
  readonly #covered = new Set<LeaseWaiter>();
  #closed: Promise<void> | undefined;
  #onAllIdle: (() => void) | undefined;

  /**
   * Makes a pool with no resources yet.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: ResourcePoolOptions<T>) {
    checkOptions(options, ["max", "create", "destroy", "onError", "name"]);
    this.#subject = newSubject("ResourcePool", options.name);
    checkFunction("create", options.create);
    if (options.destroy !== undefined) checkFunction("destroy", options.destroy);
    checkInteger("max", options.max, 1);
    this.#report = guarded("onError", options.onError);
    this.#options = { ...options };
  }

  /** The resources that exist and are not lent out. */
  get idle(): number {
    return this.#idle.length;
  }

  /**
   * Waits for a resource, and creates one if none is idle and the pool is below its `max`. Callers
   * are served in order.
   *
   * @returns A lease, which returns the resource at the end of an `await using` block.
   * @throws {ClosedError} If the pool is closed first.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * await using buffers = new ResourcePool({ max: 2, create: () => new Uint8Array(1024) });
   * await using lease = await buffers.acquire();
   * assert.equal(lease.value.length, 1024);
   * ```
   */
  acquire(options?: AcquireOptions): Promise<Lease<T>> {
    return new Promise((resolve, reject) => {
      const limits = beginAsyncWait(options);
      if (this.#closed) throw new ClosedError("the pool is closed");
      if (this.#idle.length > 0) return resolve(this.#lease(this.#idle.pop()!));
      const call = new AsyncCall("ResourcePool.acquire()", [this.#subject], limits, {
        resolve,
        reject,
      });
      const waiter: LeaseWaiter = { call, previous: undefined, next: undefined };
      call.onSettled.push(() => this.#waiters.remove(waiter));
      this.#waiters.push(waiter);
      this.#serve();
    });
  }

  /** Returns a lease on an idle resource that nobody waits for, or else `undefined`. */
  tryAcquire(): Lease<T> | undefined {
    return this.#idle.length > 0 && !this.#closed ? this.#lease(this.#idle.pop()!) : undefined;
  }

  /** Rejects those who wait, waits for every lease to end, and destroys the resources. */
  close(): Promise<void> {
    while (this.#waiters.first) {
      this.#waiters.first.call.reject(new ClosedError("the pool is closed"));
    }
    this.#closed ??= new Promise<void>((resolve) => this.#onAllIdle = resolve).then(async () => {
      await Promise.all(this.#idle.splice(0).map((resource) => this.#destroy(resource)));
    });
    this.#serve();
    return this.#closed;
  }

  /**
   * Closes the pool at the end of an `await using` block: waits for every lease, and destroys the
   * resources.
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #serve(): void {
    while (this.#waiters.first && this.#idle.length > 0) {
      this.#waiters.first.call.resolve(this.#lease(this.#idle.pop()!));
    }
    // A creation whose caller has left may never end, so it is not counted on while there is room.
    for (let waiter = this.#waiters.first; waiter; waiter = waiter.next) {
      if (this.#count >= this.#options.max) break;
      if (!this.#covered.has(waiter)) this.#create(waiter);
    }
    if (this.#idle.length === this.#count) this.#onAllIdle?.();
  }

  #create(owner: LeaseWaiter): void {
    this.#count++;
    this.#covered.add(owner);
    Promise.try(this.#options.create).then((resource) => {
      this.#covered.delete(owner);
      this.#idle.push(resource);
      this.#serve();
    }, (error) => {
      this.#covered.delete(owner);
      this.#count--;
      if (this.#waiters.has(owner)) owner.call.reject(error);
      else this.#report(error);
      this.#serve();
    });
  }

  async #destroy(resource: T): Promise<void> {
    await Promise.try(() => this.#options.destroy?.(resource)).catch(this.#report);
  }

  #lease(value: T): Lease<T> {
    let ended: Promise<void> | undefined;
    const release = (): Promise<void> => {
      if (ended) return ended;
      ended = Promise.resolve();
      this.#idle.push(value);
      this.#serve();
      return ended;
    };
    const discard = async (): Promise<void> => {
      await this.#destroy(value);
      this.#count--;
      this.#serve();
    };
    return {
      value,
      release: () => void release(),
      discard: () => ended ??= discard(),
      [Symbol.asyncDispose]: release,
    };
  }
}
