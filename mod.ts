/**
 * Real multithreading for Deno. Importing this module loads no npm package and needs no permission.
 *
 * @module
 */
export type { Handle } from "./lib/sync/handle.ts";
export type { Guard } from "./lib/sync/_permits.ts";
export { type SyncWaitOptions, TimeoutError, type WaitOptions } from "./lib/sync/wait.ts";
export { Mutex } from "./lib/sync/mutex.ts";
export { RwLock } from "./lib/sync/rw_lock.ts";

export type { Codec, CodecName } from "./lib/queue/codec.ts";
export { PartialPushError, QueueClosedError } from "./lib/queue/errors.ts";
export type { QueueOptions, WhenFull } from "./lib/queue/options.ts";
export { Queue } from "./lib/queue/queue.ts";

export { Feed, type FeedOptions, type Post } from "./lib/feed/feed.ts";
