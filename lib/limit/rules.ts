/** The arithmetic of each limiter, over cells that the caller has locked. Times are milliseconds. */

/** A rule's own cells come after those that every limiter has. */
export const RULE_CELLS = 5;
const BUCKET_FULL_AT = RULE_CELLS;
const BUCKET_SPENT = RULE_CELLS + 1;
const PACE_FREE_AT = RULE_CELLS;
const WINDOW_NUMBER = RULE_CELLS;
const WINDOW_USED = RULE_CELLS + 1;
const LOG_OLDEST = RULE_CELLS;
const LOG_START = RULE_CELLS + 1;

export interface RuleSettings {
  readonly rule: "token" | "leaky" | "fixed" | "sliding" | "none";
  /** The most permits that one call can get. */
  readonly maxCount: number;
  /** For a bucket the time that one permit takes, and for a window its length. */
  readonly spanMs: number;
}

export interface Rule {
  /** How long until `count` permits are there. 0 or less means now. */
  waitMs(now: number, count: number): number;
  /** At most how long until `count` permits are there, if `taken` are taken now. */
  waitAfterMs(now: number, taken: number, count: number): number;
  take(now: number, count: number): void;
}

export function cellsOfRule({ rule, maxCount }: RuleSettings): number {
  return RULE_CELLS + 2 + (rule === "sliding" ? maxCount : 0);
}

/** Tokens are worked out from when the bucket was last full, so no rounding ever adds up. */
function tokenRule(cells: Float64Array, { maxCount, spanMs }: RuleSettings): Rule {
  return {
    waitMs: (now, count) =>
      cells[BUCKET_FULL_AT] + (cells[BUCKET_SPENT] + count - maxCount) * spanMs - now,
    waitAfterMs(now, taken, count): number {
      const fullAt = Math.max(now, cells[BUCKET_FULL_AT] + cells[BUCKET_SPENT] * spanMs);
      return fullAt + (taken + count - maxCount) * spanMs - now;
    },
    take(now, count): void {
      if (now >= cells[BUCKET_FULL_AT] + cells[BUCKET_SPENT] * spanMs) {
        cells[BUCKET_FULL_AT] = now;
        cells[BUCKET_SPENT] = 0;
      }
      cells[BUCKET_SPENT] += count;
    },
  };
}

function leakyRule(cells: Float64Array, { spanMs }: RuleSettings): Rule {
  return {
    waitMs: (now) => cells[PACE_FREE_AT] - now,
    waitAfterMs: (_now, taken) => taken * spanMs,
    take(now, count): void {
      cells[PACE_FREE_AT] = now + count * spanMs;
    },
  };
}

function fixedRule(cells: Float64Array, { maxCount, spanMs }: RuleSettings): Rule {
  const endMs = (): number => (cells[WINDOW_NUMBER] + 1) * spanMs;
  return {
    waitMs: (now, count) => cells[WINDOW_USED] + count <= maxCount ? 0 : endMs() - now,
    waitAfterMs(now, taken, count): number {
      const used = now >= endMs() ? 0 : cells[WINDOW_USED];
      return used + taken + count <= maxCount ? 0 : spanMs - now % spanMs;
    },
    take(now, count): void {
      if (now >= endMs() || cells[WINDOW_USED] + count > maxCount) {
        cells[WINDOW_NUMBER] = Math.max(cells[WINDOW_NUMBER] + 1, Math.floor(now / spanMs));
        cells[WINDOW_USED] = 0;
      }
      cells[WINDOW_USED] += count;
    },
  };
}

/** A ring holds, for each permit, the time at which it can be given out again. */
function slidingRule(cells: Float64Array, { maxCount, spanMs }: RuleSettings): Rule {
  const waitMs = (now: number, count: number): number =>
    cells[LOG_START + (cells[LOG_OLDEST] + count - 1) % maxCount] - now;
  return {
    waitMs,
    waitAfterMs: (now, taken, count) =>
      taken + count <= maxCount ? waitMs(now, taken + count) : spanMs,
    take(now, count): void {
      const oldest = cells[LOG_OLDEST];
      for (let i = 0; i < count; i++) cells[LOG_START + (oldest + i) % maxCount] = now + spanMs;
      cells[LOG_OLDEST] = (oldest + count) % maxCount;
    },
  };
}

export function ruleOf(cells: Float64Array, settings: RuleSettings): Rule {
  if (settings.rule === "none") return { waitMs: () => 0, waitAfterMs: () => 0, take(): void {} };
  const rules = { token: tokenRule, leaky: leakyRule, fixed: fixedRule, sliding: slidingRule };
  return rules[settings.rule](cells, settings);
}
