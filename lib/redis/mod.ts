/**
 * Rate limiters and queues that several machines share, through Redis.
 *
 * @module
 */
export type { WaitOptions } from "../core/waiting/wait_options.ts";
export type {
  LeakyBucketOptions,
  TokenBucketOptions,
  WindowOptions,
} from "../sync/limit/options.ts";
export type { Codec, CodecName } from "../send/codec/codec.ts";
export { connect, type ConnectOptions, type RedisConnection } from "./connection.ts";
export { RedisError } from "./errors.ts";
export type { RedisLimiter } from "./limit/limiter.ts";
export type { Delivery } from "./queue/leases.ts";
export type { BackoffOptions, ConsumeOptions } from "./queue/consume.ts";
export type {
  DelayOptions,
  QueueChanges,
  RedisQueueOptions,
  RedisThrottleQueueOptions,
} from "./queue/options.ts";
export type { DeadLetter, QueueCounts, RedisQueue, RedisThrottleQueue } from "./queue/queue.ts";
