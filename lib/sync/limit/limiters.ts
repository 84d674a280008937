import { brand } from "../../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  contentsOf,
  type Handle,
  subjectOf,
} from "../../core/handle.ts";
import { checkNameOption, type NameOption } from "../../core/subject.ts";
import { throwTypeError } from "../../support/check.ts";
import { allocateBudget, type BudgetState } from "./budget.ts";
import { Limiter } from "./limiter.ts";
import {
  type LeakyBucketOptions,
  settingsOf,
  type TokenBucketOptions,
  type WindowOptions,
} from "./options.ts";
import type { RuleName } from "./rules.ts";

function stateOf(rule: Exclude<RuleName, "none">, options: NameOption): BudgetState[] {
  return adoptOrCreate(options, () => {
    const { name: _name, ...rest } = Object(options);
    return [allocateBudget(rule, settingsOf(rule, Object(options) === options ? rest : options))];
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
  constructor(options: TokenBucketOptions & NameOption) {
    super("TokenBucket", stateOf("token", options), subjectOf("TokenBucket", options));
  }

  /**
   * Changes some of the options, for all threads and for calls that are waiting. Tokens that it holds are kept, up to the new capacity.
   * A waiter that wants more than can now be granted gets a `RangeError`.
   *
   * @throws {TypeError | RangeError} If an option is wrong. Nothing is changed.
   *
   * @example
   * ```ts
   * new TokenBucket({ capacity: 10, perSecond: 5 }).configure({ perSecond: 50 });
   * ```
   */
  configure(changes: Partial<TokenBucketOptions>): void {
    this.changeOptions(changes);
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
  constructor(options: LeakyBucketOptions & NameOption) {
    super("LeakyBucket", stateOf("leaky", options), subjectOf("LeakyBucket", options));
  }

  /**
   * Changes some of the options, for all threads and for calls that are waiting. What has not drained yet drains at the new rate.
   * A waiter that wants more than can now be granted gets a `RangeError`.
   *
   * @throws {TypeError | RangeError} If an option is wrong. Nothing is changed.
   *
   * @example
   * ```ts
   * new LeakyBucket({ perSecond: 5 }).configure({ perSecond: 50 });
   * ```
   */
  configure(changes: Partial<LeakyBucketOptions>): void {
    this.changeOptions(changes);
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
  constructor(options: WindowOptions & NameOption) {
    super("FixedWindow", stateOf("fixed", options), subjectOf("FixedWindow", options));
  }

  /**
   * Changes some of the options, for all threads and for calls that are waiting. What the current window has used still counts.
   * A waiter that wants more than can now be granted gets a `RangeError`.
   *
   * @throws {TypeError | RangeError} If an option is wrong. Nothing is changed.
   *
   * @example
   * ```ts
   * new FixedWindow({ limit: 10, windowMs: 1000 }).configure({ limit: 50 });
   * ```
   */
  configure(changes: Partial<WindowOptions>): void {
    this.changeOptions(changes);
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
 * Allows `limit` permits in any stretch of `windowMs`, exactly. It takes 16 bytes for each of them.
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
  constructor(options: WindowOptions & NameOption) {
    super("SlidingWindow", stateOf("sliding", options), subjectOf("SlidingWindow", options));
  }

  /**
   * Changes some of the options, for all threads and for calls that are waiting. What the window has used still counts.
   * A waiter that wants more than can now be granted gets a `RangeError`.
   *
   * @throws {TypeError | RangeError} If an option is wrong. Nothing is changed.
   *
   * @example
   * ```ts
   * new SlidingWindow({ limit: 10, windowMs: 1000 }).configure({ limit: 50 });
   * ```
   */
  configure(changes: Partial<WindowOptions>): void {
    this.changeOptions(changes);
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
  constructor(limiters: readonly Limiter[], options?: NameOption) {
    super(
      "CombinedLimiter",
      adoptOrCreate(limiters, () => {
        const valid = Array.isArray(limiters) && limiters.length > 0 &&
          limiters.every((each) => each instanceof Limiter);
        if (!valid) throwTypeError("limiters", "an array of one or more limiters", limiters);
        checkNameOption(options);
        const parts = limiters.flatMap((each) => contentsOf(each.handle).state as BudgetState[]);
        const own = allocateBudget("none", { maxCount: Infinity, spanMs: 0 });
        return [own, ...new Map(parts.map((part) => [part.id, part])).values()];
      }),
      subjectOf("CombinedLimiter", limiters, options),
    );
  }

  /**
   * A combination has no options. Configure its parts, whose changes it follows.
   *
   * @throws {TypeError} Always.
   */
  configure(changes: never): void {
    this.changeOptions(changes);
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
