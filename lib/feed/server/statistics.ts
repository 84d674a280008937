/**
 * What each thread has done, in shared memory, so that the main thread need not wait for a message.
 *
 * Layout: a record for each thread, which only that thread writes: some doubles, and the cause of its
 * first bad request as a shared note.
 */
import { SharedText } from "./shared_text.ts";

const REQUESTS = 0;
const BLOCKS = 1;
const BAD_REQUESTS = 2;
const FIRST_BAD_SPAN = 3;
const PARALLEL_MS = 4;
const WAITED_MS = 5;
const COUNTERS = WAITED_MS + 3;

/** How long threads waited for their turn at the input, at the lanes of the store, and at the output. */
export interface Waits {
  read: number;
  lanes: number;
  write: number;
}
const WAIT_NAMES = ["read", "lanes", "write"] as const;
const RECORD_BYTES = 1024;

export interface ServerSummary {
  /** An entry for each thread that started. */
  threads: { requests: number; blocks: number }[];
  badRequests: number;
  firstError: string | undefined;
  /** Time spent, by all threads, on work that any number of them can do at once. */
  parallelMs: number;
  /** Of all threads together. Only the ordered server measures it. */
  waitedMs?: Waits;
  /** Where the time of the textbook server's workers went, from its start to its end, summed over them. */
  workersMs?: { starting: number; working: number; locks: number; idle: number };
}

export class Statistics {
  readonly #counters: Float64Array;
  readonly #firstError: SharedText;

  static allocate(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(threads * RECORD_BYTES);
  }

  /** Sums up the first `threads` records, once their threads have finished. */
  static summary(state: SharedArrayBuffer, threads: number): ServerSummary {
    const summary: ServerSummary = {
      threads: [],
      badRequests: 0,
      firstError: undefined,
      parallelMs: 0,
    };
    let firstSpan = Infinity;
    for (let thread = 0; thread < threads; thread++) {
      const record = new Statistics(state, thread);
      const counters = record.#counters;
      summary.threads.push({ requests: counters[REQUESTS], blocks: counters[BLOCKS] });
      summary.badRequests += counters[BAD_REQUESTS];
      summary.parallelMs += counters[PARALLEL_MS];
      for (const [i, name] of WAIT_NAMES.entries()) {
        if (counters[WAITED_MS + i] > 0) {
          (summary.waitedMs ??= { read: 0, lanes: 0, write: 0 })[name] += counters[WAITED_MS + i];
        }
      }
      if (counters[BAD_REQUESTS] === 0 || counters[FIRST_BAD_SPAN] >= firstSpan) continue;
      firstSpan = counters[FIRST_BAD_SPAN];
      summary.firstError = record.#firstError.read();
    }
    return summary;
  }

  constructor(state: SharedArrayBuffer, thread: number) {
    const start = thread * RECORD_BYTES;
    this.#counters = new Float64Array(state, start, COUNTERS);
    this.#firstError = new SharedText(state, start + 8 * COUNTERS, start + RECORD_BYTES);
  }

  countSpan(requests: number, blocks: number, parallelMs: number): void {
    this.#counters[REQUESTS] += requests;
    this.#counters[BLOCKS] += blocks;
    this.#counters[PARALLEL_MS] += parallelMs;
  }

  noteWaits({ read, lanes, write }: Waits): void {
    this.#counters.set([read, lanes, write], WAITED_MS);
  }

  /** The number of its span puts the bad requests of different threads in the order of the input. */
  countBadRequest(span: number, message: string): void {
    if (this.#counters[BAD_REQUESTS]++ > 0) return;
    this.#counters[FIRST_BAD_SPAN] = span;
    this.#firstError.write(message);
  }
}
