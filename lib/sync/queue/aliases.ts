/** Other names of the queues' types, which released programs may use. */
import type { Queue } from "./queue.ts";
import type { ThrottleQueue } from "./throttle_queue.ts";

/** Another name for the type {@linkcode Queue}. */
export type QueueClass<T = unknown> = Queue<T>;
/** Another name for the type {@linkcode ThrottleQueue}. */
export type ThrottleQueueClass<T = unknown> = ThrottleQueue<T>;
