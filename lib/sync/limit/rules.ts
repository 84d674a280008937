/** The arithmetic of each limiter, over cells that the caller has locked. Times are milliseconds. */

/** A rule's cells come after those of its budget: the two settings, and then its own. */
const RULE_CELLS = 5;
export const MAX_COUNT = RULE_CELLS;
export const SPAN_MS = RULE_CELLS + 1;
const OWN_CELLS = RULE_CELLS + 2;
const BUCKET_FULL_AT = OWN_CELLS;
const BUCKET_SPENT = OWN_CELLS + 1;
const PACE_FREE_AT = OWN_CELLS;
const WINDOW_NUMBER = OWN_CELLS;
const WINDOW_USED = OWN_CELLS + 1;
const LOG_OLDEST = OWN_CELLS;
const LOG_LENGTH = OWN_CELLS + 1;
const LOG_EXPIRED = OWN_CELLS + 2;
const LOG_TOTAL = OWN_CELLS + 3;
const LOG_START = OWN_CELLS + 4;
/** A log has at least this many entries, for the sake of a limit that is raised later. */
const MIN_LOG_ENTRIES = 256;

export type RuleName = "token" | "leaky" | "fixed" | "sliding" | "none";

export interface RuleSettings {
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
  /** Restates what has been used in terms of new settings, just before they are stored. */
  convert(now: number, next: RuleSettings): void;
}

export function cellsOfRule(rule: RuleName, { maxCount }: RuleSettings): number {
  return LOG_START + (rule === "sliding" ? 2 * Math.max(maxCount, MIN_LOG_ENTRIES) : 0);
}

/** Tokens are worked out from when the bucket was last full, so no rounding ever adds up. */
function tokenRule(cells: Float64Array): Rule {
  const fullAt = (): number => cells[BUCKET_FULL_AT] + cells[BUCKET_SPENT] * cells[SPAN_MS];
  return {
    waitMs: (now, count) =>
      cells[BUCKET_FULL_AT] + (cells[BUCKET_SPENT] + count - cells[MAX_COUNT]) * cells[SPAN_MS] -
      now,
    waitAfterMs: (now, taken, count) =>
      Math.max(now, fullAt()) + (taken + count - cells[MAX_COUNT]) * cells[SPAN_MS] - now,
    take(now, count): void {
      if (now >= fullAt()) {
        cells[BUCKET_FULL_AT] = now;
        cells[BUCKET_SPENT] = 0;
      }
      cells[BUCKET_SPENT] += count;
    },
    convert(now, { maxCount }): void {
      const tokens = cells[MAX_COUNT] - Math.max(0, fullAt() - now) / cells[SPAN_MS];
      cells[BUCKET_FULL_AT] = now;
      cells[BUCKET_SPENT] = Math.max(0, maxCount - tokens);
    },
  };
}

function leakyRule(cells: Float64Array): Rule {
  return {
    waitMs: (now) => cells[PACE_FREE_AT] - now,
    waitAfterMs: (_now, taken) => taken * cells[SPAN_MS],
    take(now, count): void {
      cells[PACE_FREE_AT] = now + count * cells[SPAN_MS];
    },
    convert(now, { spanMs }): void {
      cells[PACE_FREE_AT] = now + Math.max(0, cells[PACE_FREE_AT] - now) * spanMs / cells[SPAN_MS];
    },
  };
}

function fixedRule(cells: Float64Array): Rule {
  const endMs = (): number => (cells[WINDOW_NUMBER] + 1) * cells[SPAN_MS];
  return {
    waitMs: (now, count) => cells[WINDOW_USED] + count <= cells[MAX_COUNT] ? 0 : endMs() - now,
    waitAfterMs(now, taken, count): number {
      const used = now >= endMs() ? 0 : cells[WINDOW_USED];
      return used + taken + count <= cells[MAX_COUNT] ? 0 : cells[SPAN_MS] - now % cells[SPAN_MS];
    },
    take(now, count): void {
      if (now >= endMs() || cells[WINDOW_USED] + count > cells[MAX_COUNT]) {
        cells[WINDOW_NUMBER] = Math.max(cells[WINDOW_NUMBER] + 1, Math.floor(now / cells[SPAN_MS]));
        cells[WINDOW_USED] = 0;
      }
      cells[WINDOW_USED] += count;
    },
    convert(now, { spanMs }): void {
      if (now >= endMs()) cells[WINDOW_USED] = 0;
      cells[WINDOW_NUMBER] = Math.floor(now / spanMs);
    },
  };
}

/**
 * A ring has an entry for each call in the window: its time, and the total of permits up to it. If the limit
 * has been raised past the ring's size, calls that are close in time share an entry, at the later time.
 */
function slidingRule(cells: Float64Array): Rule {
  const size = (cells.length - LOG_START) / 2;
  const entry = (index: number): number => LOG_START + 2 * ((cells[LOG_OLDEST] + index) % size);
  const waitMs = (now: number, count: number): number => {
    const mustExpire = cells[LOG_TOTAL] + count - cells[MAX_COUNT];
    if (mustExpire <= cells[LOG_EXPIRED]) return 0;
    let low = 0;
    // Each entry has at least one permit, which bounds the search.
    let high = Math.min(cells[LOG_LENGTH], mustExpire - cells[LOG_EXPIRED]) - 1;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (cells[entry(middle) + 1] >= mustExpire) high = middle;
      else low = middle + 1;
    }
    return cells[entry(low)] + cells[SPAN_MS] - now;
  };
  const dropExpired = (now: number): void => {
    while (cells[LOG_LENGTH] > 0 && cells[entry(0)] + cells[SPAN_MS] <= now + 1e-6) {
      cells[LOG_EXPIRED] = cells[entry(0) + 1];
      cells[LOG_OLDEST] = (cells[LOG_OLDEST] + 1) % size;
      cells[LOG_LENGTH]--;
    }
  };
  const sharesEntry = (now: number): boolean => {
    const length = cells[LOG_LENGTH];
    if (cells[MAX_COUNT] <= size || length === 0) return length === size;
    const grainMs = cells[SPAN_MS] / (size - 2);
    return length === size ||
      Math.floor(cells[entry(length - 1)] / grainMs) === Math.floor(now / grainMs);
  };
  return {
    waitMs,
    waitAfterMs: (now, taken, count) =>
      taken + count <= cells[MAX_COUNT] ? waitMs(now, taken + count) : cells[SPAN_MS],
    take(now, count): void {
      dropExpired(now);
      if (!sharesEntry(now)) cells[LOG_LENGTH]++;
      const newest = entry(cells[LOG_LENGTH] - 1);
      cells[newest] = now;
      cells[newest + 1] = cells[LOG_TOTAL] += count;
    },
    convert: dropExpired,
  };
}

const NO_RULE: Rule = {
  waitMs: () => 0,
  waitAfterMs: () => 0,
  take(): void {},
  convert(): void {},
};

export function ruleOf(cells: Float64Array, rule: RuleName): Rule {
  if (rule === "none") return NO_RULE;
  return { token: tokenRule, leaky: leakyRule, fixed: fixedRule, sliding: slidingRule }[rule](
    cells,
  );
}
