/**
 * Real multithreading for Deno. Importing this module loads no npm package and needs no permission.
 *
 * @module
 */
import "./lib/platform/deno_version.ts";
import { provideExports } from "./lib/send/functions/source.ts";
import * as skein from "./mod.ts";

export { spawn } from "./lib/threads/spawn/spawn.ts";
export { Scope, type ScopeOptions } from "./lib/threads/spawn/scope.ts";
export { parallelFilter, parallelFor, parallelMap } from "./lib/threads/loops/loops.ts";
export { parallelFold, parallelReduce } from "./lib/threads/loops/folds.ts";
export { parallelSortBy } from "./lib/threads/sort/sort_by.ts";
export { parallelSort } from "./lib/threads/sort/sort.ts";
export { sharedArray, type TypedArray, type TypedArrayClass } from "./lib/core/shared_array.ts";
export { SharedMap, type SharedMapOptions } from "./lib/sync/map/shared_map.ts";

export { ClosedError, ThreadError, TimeoutError } from "./lib/core/errors.ts";
export type { Handle } from "./lib/core/handle.ts";
export type { NameOption } from "./lib/core/subject.ts";
export { type DeadlockHandler, onDeadlock, threadDump } from "./lib/debug/deadlock/watcher.ts";
export type { Guard } from "./lib/core/waiting/permits.ts";
export type { SyncWaitOptions, WaitOptions } from "./lib/core/waiting/wait_options.ts";
export { Mutex } from "./lib/sync/locks/mutex.ts";
export { RwLock } from "./lib/sync/locks/rw_lock.ts";
export { Condition } from "./lib/sync/locks/condition.ts";
export { Semaphore, type SemaphoreOptions } from "./lib/sync/locks/semaphore.ts";
export { WaitGroup } from "./lib/sync/locks/wait_group.ts";
export { Barrier, type BarrierOptions } from "./lib/sync/locks/barrier.ts";
export { Once } from "./lib/sync/locks/once.ts";

export type { Codec, CodecName, ItemOf, TypedCodecName } from "./lib/send/codec/codec.ts";
export { PartialPushError, QueueClosedError } from "./lib/sync/queue/errors.ts";
export type { QueueOptions, WhenFull } from "./lib/sync/queue/options.ts";
export {
  Queue,
  type QueueConstructor,
  type TypedQueueConstructor,
} from "./lib/sync/queue/queue.ts";
export {
  ThrottleQueue,
  type ThrottleQueueConstructor,
  type ThrottleQueueOptions,
  type TypedThrottleQueueConstructor,
} from "./lib/sync/queue/throttle_queue.ts";
export type { QueueClass, ThrottleQueueClass } from "./lib/sync/queue/aliases.ts";
export {
  type CheckedCases,
  select,
  type SelectCase,
  type SelectCases,
  type Selected,
  selectSync,
  trySelect,
} from "./lib/sync/queue/select.ts";

export { Limiter } from "./lib/sync/limit/limiter.ts";
export {
  CombinedLimiter,
  FixedWindow,
  LeakyBucket,
  SlidingWindow,
  TokenBucket,
} from "./lib/sync/limit/limiters.ts";
export type {
  LeakyBucketOptions,
  TokenBucketOptions,
  WindowOptions,
} from "./lib/sync/limit/options.ts";

export type { Source } from "./lib/flow/stream/source.ts";
export type { BatchLimits } from "./lib/flow/batch/window.ts";
export { batch, type BatchControl } from "./lib/flow/batch/batch.ts";
export {
  Batcher,
  type BatcherOptions,
  type Item,
  type Processor,
} from "./lib/flow/batch/batcher.ts";
export { Accumulator, type AccumulatorOptions } from "./lib/flow/batch/accumulator.ts";
export { RequestBatcher, type RequestBatcherOptions } from "./lib/flow/batch/request_batcher.ts";
export { type Counts, ProcessorError, SourceError } from "./lib/flow/stream/errors.ts";
export type { CallResult, Calls, EachCalls } from "./lib/threads/pool/typed.ts";
export {
  type MapOptions,
  type TaskOptions,
  type TypedPool,
  WorkerPool,
  type WorkerPoolOptions,
} from "./lib/threads/pool/worker_pool.ts";
export { withTransfer } from "./lib/send/values/transfer.ts";
export type { PipelineEvent } from "./lib/flow/stream/stage_runner.ts";
export {
  Pipeline,
  type PipelineOptions,
  type ProducerOptions,
  type StageOptions,
  type Work,
} from "./lib/flow/pipeline.ts";
export {
  EventBus,
  type EventBusOptions,
  type SubscribeOptions,
} from "./lib/sync/events/event_bus.ts";
export type { BusEvent, Subscription } from "./lib/sync/events/subscription.ts";
export {
  type AcquireOptions,
  type Lease,
  ResourcePool,
  type ResourcePoolOptions,
} from "./lib/flow/resource_pool.ts";

export { Feed, type FeedOptions, type Post } from "./lib/feed/feed.ts";

provideExports(skein);
