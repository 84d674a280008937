/**
 * Real multithreading for Deno. Importing this module loads no npm package and needs no permission.
 *
 * @module
 */
import "./lib/core/deno_version.ts";
import { provideExports } from "./lib/thread/functions/source.ts";
import * as skein from "./mod.ts";

export { spawn } from "./lib/parallel/spawn.ts";
export { Scope, type ScopeOptions } from "./lib/parallel/scope.ts";
export { parallelFilter, parallelFor, parallelMap } from "./lib/parallel/loops.ts";
export { parallelFold, parallelReduce } from "./lib/parallel/folds.ts";
export { parallelSortBy } from "./lib/parallel/sort/sort_by.ts";
export { parallelSort } from "./lib/parallel/sort/sort.ts";
export { sharedArray, type TypedArray, type TypedArrayClass } from "./lib/parallel/shared_array.ts";
export { SharedMap, type SharedMapOptions } from "./lib/map/shared_map.ts";

export { ClosedError, ThreadError, TimeoutError } from "./lib/core/errors.ts";
export type { Handle } from "./lib/core/handle.ts";
export type { NameOption } from "./lib/core/subject.ts";
export { type DeadlockHandler, onDeadlock, threadDump } from "./lib/trace/watcher.ts";
export type { Guard } from "./lib/core/permits.ts";
export type { SyncWaitOptions, WaitOptions } from "./lib/core/wait_options.ts";
export { Mutex } from "./lib/sync/mutex.ts";
export { RwLock } from "./lib/sync/rw_lock.ts";
export { Condition } from "./lib/sync/condition.ts";
export { Semaphore, type SemaphoreOptions } from "./lib/sync/semaphore.ts";
export { WaitGroup } from "./lib/sync/wait_group.ts";
export { Barrier, type BarrierOptions } from "./lib/sync/barrier.ts";
export { Once } from "./lib/sync/once.ts";

export type { Codec, CodecName, ItemOf, TypedCodecName } from "./lib/codec/codec.ts";
export { PartialPushError, QueueClosedError } from "./lib/queue/errors.ts";
export type { QueueOptions, WhenFull } from "./lib/queue/options.ts";
export { Queue, type QueueConstructor, type TypedQueueConstructor } from "./lib/queue/queue.ts";
export {
  ThrottleQueue,
  type ThrottleQueueConstructor,
  type ThrottleQueueOptions,
  type TypedThrottleQueueConstructor,
} from "./lib/queue/throttle_queue.ts";
export type { QueueClass, ThrottleQueueClass } from "./lib/queue/aliases.ts";
export {
  type CheckedCases,
  select,
  type SelectCase,
  type SelectCases,
  type Selected,
  selectSync,
  trySelect,
} from "./lib/queue/select.ts";

export { Limiter } from "./lib/limit/limiter.ts";
export {
  CombinedLimiter,
  FixedWindow,
  LeakyBucket,
  SlidingWindow,
  TokenBucket,
} from "./lib/limit/limiters.ts";
export type { LeakyBucketOptions, TokenBucketOptions, WindowOptions } from "./lib/limit/options.ts";

export type { Source } from "./lib/stream/source.ts";
export type { BatchLimits } from "./lib/batch/window.ts";
export { batch, type BatchControl } from "./lib/batch/batch.ts";
export { Batcher, type BatcherOptions, type Item, type Processor } from "./lib/batch/batcher.ts";
export { Accumulator, type AccumulatorOptions } from "./lib/batch/accumulator.ts";
export { RequestBatcher, type RequestBatcherOptions } from "./lib/batch/request_batcher.ts";
export { type Counts, ProcessorError, SourceError } from "./lib/stream/errors.ts";
export type { CallResult, Calls, EachCalls } from "./lib/pool/typed.ts";
export {
  type MapOptions,
  type TaskOptions,
  type TypedPool,
  WorkerPool,
  type WorkerPoolOptions,
} from "./lib/pool/worker_pool.ts";
export { withTransfer } from "./lib/thread/values/transfer.ts";
export type { PipelineEvent } from "./lib/stream/stage_runner.ts";
export {
  Pipeline,
  type PipelineOptions,
  type ProducerOptions,
  type StageOptions,
  type Work,
} from "./lib/flow/pipeline.ts";
export { EventBus, type EventBusOptions, type SubscribeOptions } from "./lib/events/event_bus.ts";
export type { BusEvent, Subscription } from "./lib/events/subscription.ts";
export {
  type AcquireOptions,
  type Lease,
  ResourcePool,
  type ResourcePoolOptions,
} from "./lib/flow/resource_pool.ts";

export { Feed, type FeedOptions, type Post } from "./lib/feed/feed.ts";

provideExports(skein);
