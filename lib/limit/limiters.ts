import { throwTypeError } from "../core/check.ts";
import { adoptOrCreate, attachHandle, brand, type Handle } from "../core/handle.ts";
import { allocateBudget, type BudgetState } from "./budget.ts";
import { Limiter } from "./limiter.ts";
import {
  bucketOptions,
  type LeakyBucketOptions,
  type TokenBucketOptions,
  type WindowOptions,
  windowOptions,
} from "./options.ts";

function bucketState(rule: "token" | "leaky", options: LeakyBucketOptions): BudgetState[] {
  return adoptOrCreate(options, () => {
    const { capacity, perSecond } = bucketOptions(rule, options);
    return [allocateBudget({ rule, maxCount: capacity, spanMs: 1000 / perSecond })];
  });
}

function windowState(rule: "fixed" | "sliding", options: WindowOptions): BudgetState[] {
  return adoptOrCreate(options, () => {
    const { limit, windowMs } = windowOptions(rule, options);
    return [allocateBudget({ rule, maxCount: limit, spanMs: windowMs })];
  });
}

/**
 * Allows a burst of `capacity`, and `perSecond` on average: Go's `rate.Limiter`.
 *
 * It inherits `acquire`, `acquireSync`, `tryAcquire` and `waitTimeMs` from {@linkcode Limiter}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const bucket = new TokenBucket({ capacity: 10, perSecond: 0.1 });
 * assert.deepEqual([bucket.tryAcquire(10), bucket.tryAcquire()], [true, false]);
 * ```
 */
export class TokenBucket extends Limiter {
  static {
    brand(this, "TokenBucket");
  }

  /**
   * Makes a full bucket.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: TokenBucketOptions) {
    super("TokenBucket", bucketState("token", options));
  }

  /**
   * The same limiter, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<string>): TokenBucket {
    return attachHandle(this, "TokenBucket", handle);
  }
}

/**
 * Spaces calls evenly, with no burst: after `n` permits, the next call waits `n / perSecond` seconds.
 *
 * It inherits `acquire`, `acquireSync`, `tryAcquire` and `waitTimeMs` from {@linkcode Limiter}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const pace = new LeakyBucket({ perSecond: 0.1 });
 * assert.deepEqual([pace.tryAcquire(), pace.tryAcquire()], [true, false]);
 * ```
 */
export class LeakyBucket extends Limiter {
  static {
    brand(this, "LeakyBucket");
  }

  /**
   * Makes an empty bucket, so the first call goes at once.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: LeakyBucketOptions) {
    super("LeakyBucket", bucketState("leaky", options));
  }

  /**
   * The same limiter, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<string>): LeakyBucket {
    return attachHandle(this, "LeakyBucket", handle);
  }
}

/**
 * Allows `limit` permits in each window. Twice that can pass close to where two windows meet.
 *
 * It inherits `acquire`, `acquireSync`, `tryAcquire` and `waitTimeMs` from {@linkcode Limiter}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const quota = new FixedWindow({ limit: 100, windowMs: 60_000 });
 * await quota.acquire(100);
 * assert.ok(quota.waitTimeMs() > 0);
 * ```
 */
export class FixedWindow extends Limiter {
  static {
    brand(this, "FixedWindow");
  }

  /**
   * Begins the first window.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: WindowOptions) {
    super("FixedWindow", windowState("fixed", options));
  }

  /**
   * The same limiter, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<string>): FixedWindow {
    return attachHandle(this, "FixedWindow", handle);
  }
}

/**
 * Allows `limit` permits in any stretch of `windowMs`, exactly. It takes 8 bytes for each of them.
 *
 * It inherits `acquire`, `acquireSync`, `tryAcquire` and `waitTimeMs` from {@linkcode Limiter}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const quota = new SlidingWindow({ limit: 3, windowMs: 60_000 });
 * assert.deepEqual([quota.tryAcquire(2), quota.tryAcquire(2)], [true, false]);
 * ```
 */
export class SlidingWindow extends Limiter {
  static {
    brand(this, "SlidingWindow");
  }

  /**
   * Makes a limiter with all its permits there.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: WindowOptions) {
    super("SlidingWindow", windowState("sliding", options));
  }

  /**
   * The same limiter, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<string>): SlidingWindow {
    return attachHandle(this, "SlidingWindow", handle);
  }
}

/**
 * Takes from all of several limiters at once, or from none. They can still be used by themselves. A
 * call that it allows counts in each of them too, and one that it denies counts only here.
 *
 * It inherits `acquire`, `acquireSync`, `tryAcquire` and `waitTimeMs` from {@linkcode Limiter}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const hourly = new FixedWindow({ limit: 2, windowMs: 3_600_000 });
 * const both = new CombinedLimiter([hourly, new LeakyBucket({ perSecond: 0.1 })]);
 * assert.deepEqual([both.tryAcquire(), both.tryAcquire(), hourly.tryAcquire()], [true, false, true]);
 * ```
 */
export class CombinedLimiter extends Limiter {
  static {
    brand(this, "CombinedLimiter");
  }

  /**
   * Combines `limiters`. One that is there twice is charged once.
   *
   * @throws {TypeError} If `limiters` is no array of limiters, or is empty.
   */
  constructor(limiters: readonly Limiter[]) {
    super(
      "CombinedLimiter",
      adoptOrCreate(limiters, () => {
        const valid = Array.isArray(limiters) && limiters.length > 0 &&
          limiters.every((each) => each instanceof Limiter);
        if (!valid) throwTypeError("limiters", "an array of one or more limiters", limiters);
        const parts = limiters.flatMap((each) => each.handle.state as BudgetState[]);
        const own = allocateBudget({ rule: "none", maxCount: Infinity, spanMs: 0 });
        return [own, ...new Map(parts.map((part) => [part.id, part])).values()];
      }),
    );
  }

  /**
   * The same combination, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<string>): CombinedLimiter {
    return attachHandle(this, "CombinedLimiter", handle);
  }
}
