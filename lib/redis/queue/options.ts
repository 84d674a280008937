import { checkCodec, type Codec, type CodecName } from "../../send/codec/codec.ts";
import {
  checkBound,
  checkDuration,
  checkInteger,
  checkOptions,
  checkPositive,
  throwRangeError,
} from "../../support/check.ts";
import { NONE } from "./script.ts";

/** Options of a {@linkcode RedisQueue}. All users of its name must give the same, until one calls `configure`. */
export interface RedisQueueOptions<T> {
  /** The most items that wait. Those on lease do not count. The default is 1024. */
  capacity?: number;
  /** How long after its consumer falls silent an item comes back. The default is 30 seconds. */
  leaseMs?: number;
  /** After this many deliveries that failed, an item is set aside. The default is 5. */
  maxTries?: number;
  /** How items are stored, as for a local queue. The default is `"clone"`. */
  codec?: CodecName | Codec<T>;
}

/** Options of a {@linkcode RedisThrottleQueue}. */
export interface RedisThrottleQueueOptions<T> extends RedisQueueOptions<T> {
  /** The most deliveries in a period, to begin with. 0 pauses. */
  limit: number;
  /** The default is 4000. Periods are counted from the queue's first use. */
  periodMs?: number;
}

/** What `configure` can change. Only a throttle queue has the last two. */
export type QueueChanges = Partial<
  Pick<
    RedisThrottleQueueOptions<unknown>,
    "capacity" | "leaseMs" | "maxTries" | "limit" | "periodMs"
  >
>;

/** For a push or a retry. */
export interface DelayOptions {
  /** How long until the item can be taken, by Redis's clock. The default is 0. */
  delayMs?: number;
}

/** Checked options, as the script reads them. */
export interface QueueSettings {
  capacity: number;
  leaseMs: number;
  maxTries: number;
  codec: CodecName | "custom";
  limit?: number;
  periodMs?: number;
}

const QUEUE_OPTIONS = ["capacity", "leaseMs", "maxTries", "codec"];

/** JSON has no Infinity. */
export function boundOf(name: string, value: unknown, min: number): number {
  return checkBound(name, value, min) > Number.MAX_SAFE_INTEGER ? NONE : value as number;
}

export function queueSettings<T>(
  options: RedisQueueOptions<T>,
  further: string[] = [],
): QueueSettings {
  checkOptions(options, [...further, ...QUEUE_OPTIONS]);
  const { capacity = 1024, leaseMs = 30_000, maxTries = 5 } = options;
  const codec = checkCodec(options.codec ?? "clone");
  return {
    capacity: checkInteger("capacity", capacity, 1),
    leaseMs: checkPositive("leaseMs", leaseMs),
    maxTries: boundOf("maxTries", maxTries, 1),
    codec: typeof codec === "object" ? "custom" : codec,
  };
}

export function throttleSettings<T>(options: RedisThrottleQueueOptions<T>): QueueSettings {
  return {
    ...queueSettings(options, ["limit", "periodMs"]),
    limit: boundOf("limit", options.limit, 0),
    periodMs: checkPositive("periodMs", options.periodMs ?? 4000),
  };
}

export function checkDelay(name: string, value: unknown): number {
  const delayMs = checkDuration(name, value);
  if (delayMs > Number.MAX_SAFE_INTEGER) throwRangeError(name, "a finite time", value);
  return delayMs;
}

/** The given ones of `changes`, checked and as the script reads them. */
export function changedSettings(changes: QueueChanges): QueueChanges {
  checkOptions(changes, ["capacity", "leaseMs", "maxTries", "limit", "periodMs"]);
  const all = throttleSettings({ ...changes, limit: changes.limit ?? 0 });
  return Object.fromEntries(
    Object.entries(all).filter(([name]) => changes[name as keyof QueueChanges] !== undefined),
  );
}
