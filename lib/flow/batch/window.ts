import {
  checkBound,
  checkDuration,
  checkInteger,
  checkOptions,
  MAX_INT32,
} from "../../support/check.ts";

/** When a batch is due. A maximum below its minimum is raised to it. */
export interface BatchLimits {
  /** The default is 1, or `maxItems` if `maxTimeMs` is given with no minimum at all. */
  minItems?: number;
  /** The default is no limit. */
  maxItems?: number;
  /** Counted from the batch's first item. The default is 0. */
  minTimeMs?: number;
  /** Counted from the batch's first item. The default is no limit. */
  maxTimeMs?: number;
}

export interface Limits extends Required<BatchLimits> {
  /** Whether a batch that is due should still fill up from a source that needs no waiting. */
  greedy: boolean;
}

export function resolveLimits(limits: BatchLimits): Limits {
  checkOptions(limits, ["minItems", "maxItems", "minTimeMs", "maxTimeMs"]);
  const maxItems = checkBound("maxItems", limits.maxItems ?? Infinity, 0);
  const minTimeMs = checkDuration("minTimeMs", limits.minTimeMs ?? 0);
  const maxTimeMs = checkDuration("maxTimeMs", limits.maxTimeMs ?? Infinity);
  const noMinimum = limits.minItems === undefined && limits.minTimeMs === undefined;
  const fallback = noMinimum && maxTimeMs < Infinity ? maxItems : 1;
  const minItems = Math.max(
    1,
    limits.minItems === undefined ? fallback : checkInteger("minItems", limits.minItems, 0),
  );
  return {
    minItems,
    maxItems: Math.max(maxItems, minItems),
    minTimeMs,
    maxTimeMs: Math.max(maxTimeMs, minTimeMs),
    greedy: noMinimum && maxItems < Infinity,
  };
}

/** A batch that is being filled: the one place that decides when it is due. */
export class BatchWindow<T> {
  items: T[] = [];
  /** When the first item came. */
  firstAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerForMs = Infinity;

  /** `onTime` is called when time may have made the batch due. */
  constructor(public limits: Limits, readonly onTime: () => void) {}

  get room(): number {
    return this.limits.maxItems - this.items.length;
  }

  /** How old the batch must be to be due, with the items that it has. */
  get #dueAtMs(): number {
    const { length } = this.items;
    const { minItems, maxItems, minTimeMs, maxTimeMs } = this.limits;
    return length === 0
      ? Infinity
      : length >= maxItems
      ? 0
      : length >= minItems
      ? minTimeMs
      : maxTimeMs;
  }

  get due(): boolean {
    const ms = this.#dueAtMs;
    return ms === 0 || (ms < Infinity && performance.now() - this.firstAt >= ms);
  }

  /** Moves in as many of `items` as there is room for, and returns the rest. */
  addFrom(items: T[], arrivedAt: number | undefined): T[] {
    const rest = items.length > this.room ? items.splice(this.room) : [];
    if (this.items.length > 0) {
      for (const item of items) this.items.push(item);
    } else {
      this.items = items;
      this.firstAt = arrivedAt ?? performance.now();
    }
    return rest;
  }

  /** Makes sure of a call of `onTime` when the batch falls due. An empty batch has no timer. */
  arm(): void {
    const ms = this.#dueAtMs;
    if (ms === this.#timerForMs) return;
    this.#disarm();
    this.#timerForMs = ms;
    if (ms === Infinity) return;
    this.#timer = setTimeout(() => {
      this.#timerForMs = Infinity;
      this.onTime();
    }, Math.min(Math.ceil(this.firstAt + ms - performance.now()), MAX_INT32));
  }

  take(): T[] {
    const { items } = this;
    this.items = [];
    this.#disarm();
    return items;
  }

  #disarm(): void {
    if (this.#timerForMs < Infinity) clearTimeout(this.#timer);
    this.#timerForMs = Infinity;
  }
}
