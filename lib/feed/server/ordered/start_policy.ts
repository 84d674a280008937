import type { Streams } from "../run.ts";

/** What a thread's start takes, as the input and output that one thread serves meanwhile. */
const START_BYTES = 12 << 20;
/** With the start of the process, which takes two more, this makes the first thread's start a tenth of the run. */
const STARTS_BEFORE_FIRST = 8;
/** What a thread costs in all, likewise: its start, its cold code, and sharing the store with it. */
const THREAD_BYTES = 32 << 20;
/** A smaller read means that the client is waiting for its answers. */
const BACKLOG_BYTES = 16 << 10;
/** Above this share of its time in reads and writes, a thread is waiting for the client. */
const MAX_STREAM_SHARE = 0.6;

/**
 * Watches the main thread's streams, and says when one more thread will pay for its start.
 *
 * Where the size of the input is known, that is when it would take more than its cost off the others,
 * if the rest asks for as much output as the start did. Elsewhere the input may end at any moment, and a start
 * blocks the serving thread. So the first comes only once the work done is ten times its cost, which bounds the
 * loss at a tenth. Each further one comes when the others have saved as much as it costs.
 */
export class StartPolicy implements Streams {
  readonly #streams: Streams;
  readonly #inputBytes: number | undefined;
  readonly #now: () => number;
  /** Since the backlog began, or the last thread started. */
  #since: number;
  #bytes = 0;
  #streamMs = 0;
  /** Since the run began, by this thread. */
  #read = 0;
  #written = 0;
  /** How many starts' worth of work it has done with a backlog. */
  #busyStretches = 0;

  constructor(streams: Streams, inputBytes?: number, now = (): number => performance.now()) {
    this.#streams = streams;
    this.#inputBytes = inputBytes;
    this.#now = now;
    this.#since = now();
  }

  readSync(buffer: Uint8Array): number | null {
    const began = this.#now();
    const count = this.#streams.readSync(buffer);
    this.#streamMs += this.#now() - began;
    this.#bytes += count ?? 0;
    this.#read += count ?? 0;
    if ((count ?? 0) < BACKLOG_BYTES) this.#restart();
    return count;
  }

  write(bytes: Uint8Array): void {
    const began = this.#now();
    this.#streams.write(bytes);
    this.#streamMs += this.#now() - began;
    this.#bytes += bytes.length;
    this.#written += bytes.length;
  }

  wantsAnother(running: number): boolean {
    if (this.#inputBytes !== undefined) {
      const unread = this.#inputBytes - running * this.#read;
      const left = unread * (1 + this.#written / this.#read);
      return left / running - left / (running + 1) > THREAD_BYTES;
    }
    if (this.#bytes < START_BYTES) return false;
    const isBusy = this.#streamMs < MAX_STREAM_SHARE * (this.#now() - this.#since);
    this.#restart();
    return isBusy && ++this.#busyStretches >= STARTS_BEFORE_FIRST;
  }

  #restart(): void {
    this.#since = this.#now();
    this.#bytes = this.#streamMs = 0;
  }
}
