/** All that `mod.ts` exports. A function that is sent to a thread sees these under their own names. */
export { spawn } from "./threads/spawn/spawn.ts";
export { Scope, type ScopeOptions } from "./threads/spawn/scope.ts";
export { type Flattened, type Parallel, parallel } from "./threads/parallel/parallel.ts";
export type { Items } from "./threads/parallel/arguments.ts";
export type { LoopOptions } from "./threads/loops/call.ts";
export {
  parallelFilter,
  parallelFold,
  parallelFor,
  parallelMap,
  parallelReduce,
  parallelSortBy,
} from "./threads/parallel/short_forms.ts";
export { type ThreadLocal, threadLocal } from "./send/state/thread_local.ts";
export { onEveryThread } from "./send/state/on_every_thread.ts";
export { setThreadCount } from "./core/thread_count.ts";
export { parallelSort } from "./threads/sort/sort.ts";
export { sharedArray, type TypedArray, type TypedArrayClass } from "./core/shared_array.ts";
export { SharedMap, type SharedMapOptions } from "./sync/map/shared_map.ts";

export { ClosedError, ThreadError, TimeoutError } from "./core/errors.ts";
export type { Handle } from "./core/handle.ts";
export type { NameOption } from "./core/subject.ts";
export {
  type DeadlockHandler,
  type DeadlockOptions,
  onDeadlock,
  threadDump,
} from "./debug/deadlock/watcher.ts";
export type { Guard } from "./core/waiting/permits.ts";
export type { SyncWaitOptions, WaitOptions } from "./core/waiting/wait_options.ts";
export { Mutex } from "./sync/locks/mutex.ts";
export { RwLock } from "./sync/locks/rw_lock.ts";
export { Condition } from "./sync/locks/condition.ts";
export { Semaphore, type SemaphoreOptions } from "./sync/locks/semaphore.ts";
export { WaitGroup } from "./sync/locks/wait_group.ts";
export { Barrier, type BarrierOptions } from "./sync/locks/barrier.ts";
export { Once } from "./sync/locks/once.ts";

export type { Codec, CodecName, ItemOf, TypedCodecName } from "./send/codec/codec.ts";
export { PartialPushError, QueueClosedError } from "./sync/queue/errors.ts";
export type { QueueOptions, ThrottleQueueOptions, WhenFull } from "./sync/queue/options.ts";
export { Queue, type QueueConstructor, type TypedQueueConstructor } from "./sync/queue/queue.ts";
export {
  ThrottleQueue,
  type ThrottleQueueConstructor,
  type TypedThrottleQueueConstructor,
} from "./sync/queue/throttle_queue.ts";
export type { QueueClass, ThrottleQueueClass } from "./sync/queue/aliases.ts";
export {
  type CheckedCases,
  select,
  type SelectCase,
  type SelectCases,
  type Selected,
  selectSync,
  trySelect,
} from "./sync/queue/select.ts";

export { Limiter } from "./sync/limit/limiter.ts";
export {
  CombinedLimiter,
  FixedWindow,
  LeakyBucket,
  SlidingWindow,
  TokenBucket,
} from "./sync/limit/limiters.ts";
export type {
  LeakyBucketOptions,
  TokenBucketOptions,
  WindowOptions,
} from "./sync/limit/options.ts";

export type { Source } from "./sync/stream/source.ts";
export type { BatchLimits } from "./flow/batch/window.ts";
export { batch, type BatchControl } from "./flow/batch/batch.ts";
export { Batcher, type BatcherOptions, type Item, type Processor } from "./flow/batch/batcher.ts";
export { Accumulator, type AccumulatorOptions } from "./flow/batch/accumulator.ts";
export { RequestBatcher, type RequestBatcherOptions } from "./flow/batch/request_batcher.ts";
export { type Counts, ProcessorError, SourceError } from "./sync/stream/errors.ts";
export type { CallResult, Calls, EachCalls } from "./threads/pool/typed.ts";
export {
  type MapOptions,
  type TaskOptions,
  type TypedPool,
  WorkerPool,
  type WorkerPoolOptions,
} from "./threads/pool/worker_pool.ts";
export { withTransfer } from "./send/values/transfer.ts";
export type { PipelineEvent } from "./sync/stream/stage_runner.ts";
export {
  Pipeline,
  type PipelineOptions,
  type ProducerOptions,
  type StageOptions,
  type Work,
} from "./flow/pipeline.ts";
export { EventBus, type EventBusOptions, type SubscribeOptions } from "./sync/events/event_bus.ts";
export type { BusEvent, Subscription } from "./sync/events/subscription.ts";
export {
  type AcquireOptions,
  type Lease,
  ResourcePool,
  type ResourcePoolOptions,
} from "./flow/resource_pool.ts";

export { Feed, type FeedOptions, type Post } from "./feed/feed.ts";
