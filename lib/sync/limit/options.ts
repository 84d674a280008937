import { checkInteger, checkOptions, checkPositive, MAX_INT32 } from "../../support/check.ts";
import type { RuleName, RuleSettings } from "./rules.ts";

/** Options of a {@linkcode TokenBucket}. */
export interface TokenBucketOptions {
  /** The most tokens that it holds, which is the largest burst. */
  capacity: number;
  /** Tokens added each second. It may be a fraction. */
  perSecond: number;
}

/** Options of a {@linkcode LeakyBucket}. */
export interface LeakyBucketOptions {
  /** The most permits that one call may take. The default is any number. */
  capacity?: number;
  /** Permits that drain each second. It may be a fraction. */
  perSecond: number;
}

/** Options of a {@linkcode FixedWindow} or a {@linkcode SlidingWindow}. */
export interface WindowOptions {
  /** The most permits in a window. */
  limit: number;
  /** The length of a window. */
  windowMs: number;
}

const MAX_LOG_LENGTH = 2 ** 26;

export function bucketOptions(
  rule: "token" | "leaky",
  options: LeakyBucketOptions,
): TokenBucketOptions {
  checkOptions(options, ["capacity", "perSecond"]);
  const { capacity = rule === "leaky" ? MAX_INT32 : undefined, perSecond } = options;
  return {
    capacity: checkInteger("capacity", capacity, 1, Number.MAX_SAFE_INTEGER),
    perSecond: checkPositive("perSecond", perSecond),
  };
}

export function windowOptions(rule: "fixed" | "sliding", options: WindowOptions): WindowOptions {
  checkOptions(options, ["limit", "windowMs"]);
  const largest = rule === "sliding" ? MAX_LOG_LENGTH : Number.MAX_SAFE_INTEGER;
  return {
    limit: checkInteger("limit", options.limit, 1, largest),
    windowMs: checkPositive("windowMs", options.windowMs),
  };
}

/** A limiter's options as its rule reads them. */
export function settingsOf(rule: Exclude<RuleName, "none">, options: object): RuleSettings {
  if (rule === "token" || rule === "leaky") {
    const { capacity, perSecond } = bucketOptions(rule, options as LeakyBucketOptions);
    return { maxCount: capacity, spanMs: 1000 / perSecond };
  }
  const { limit, windowMs } = windowOptions(rule, options as WindowOptions);
  return { maxCount: limit, spanMs: windowMs };
}

/** `current` with the options that `changes` gives. */
export function changedOptions<T extends object>(current: T, changes: Partial<T>): T {
  checkOptions(changes, Object.keys(current));
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  return { ...current, ...Object.fromEntries(given) };
}
