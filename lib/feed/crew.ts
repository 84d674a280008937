/**
 * The threads of a server: starting them, counting their work, and hearing of their failure.
 *
 * Starting a Worker blocks its parent for tens of milliseconds, so the main thread starts only
 * thread 1, and thread i starts threads 2i and 2i + 1. A thread that is blocked sees no `error`
 * event, so failures go to the main thread through shared memory.
 */
import { Queue } from "../queue/queue.ts";
import { type Handle, sharedWords } from "../sync/handle.ts";
import { WaitPoint } from "../sync/wait.ts";
import { spawnThread, ThreadError } from "../thread/spawn.ts";
import type { ThreadStats } from "./server.ts";

/** Each thread has a cache line of doubles. */
export const TALLY_DOUBLES = 8;
export const TALLY_STARTED = 0;
export const TALLY_REQUESTS = 1;
export const TALLY_BLOCKS = 2;
export const TALLY_MS = 3;
/** The crew's words: the main thread's wait point, and whether a worker has begun to work. */
export const CREW_WAKE = 0;
export const CREW_WORKING = 1;

export interface CrewState {
  readonly size: number;
  readonly tallies: Float64Array;
  readonly failures: Handle<string>;
  readonly words: Int32Array;
}

/** What a thread's entry function receives. */
export interface CrewOrder<Work> {
  readonly crew: CrewState;
  readonly source: string;
  readonly entry: string;
  readonly thread: number;
  readonly work: Work;
}

export class Crew {
  /** Woken whenever the main thread may have something to do. */
  readonly progress: WaitPoint;
  readonly #words: Int32Array;
  readonly #tallies: Float64Array;
  readonly #failures: Queue<string>;

  static allocate(size: number): CrewState {
    const tallies = new Float64Array(new SharedArrayBuffer(8 * TALLY_DOUBLES * size));
    tallies[TALLY_STARTED] = 1;
    const failures = new Queue({ capacity: 1, codec: "string", whenFull: "drop", maxBytes: 8192 });
    return { size, tallies, failures: failures.handle, words: sharedWords(2) };
  }

  /** The body of a thread's entry function: starts its children, and then does `work`. */
  static join(order: CrewOrder<unknown>, work: (crew: Crew) => void): void {
    const crew = new Crew(order.crew);
    try {
      for (const thread of [2 * order.thread, 2 * order.thread + 1]) {
        if (thread < order.crew.size) crew.start({ ...order, thread });
      }
      Atomics.store(crew.#words, CREW_WORKING, 1);
      work(crew);
    } catch (error) {
      crew.#fail(order.thread, error);
    }
  }

  constructor(state: CrewState) {
    this.progress = new WaitPoint(state.words, CREW_WAKE);
    this.#words = state.words;
    this.#tallies = state.tallies;
    this.#failures = Queue.from(state.failures);
  }

  get anyWorking(): boolean {
    return Atomics.load(this.#words, CREW_WORKING) !== 0;
  }

  get failed(): boolean {
    return this.#failures.length > 0;
  }

  get busyMs(): number {
    return this.#tallies.reduce((sum, ms, i) => i % TALLY_DOUBLES === TALLY_MS ? sum + ms : sum, 0);
  }

  get stats(): ThreadStats[] {
    const stats: ThreadStats[] = [], tallies = this.#tallies;
    for (let at = 0; at < tallies.length; at += TALLY_DOUBLES) {
      if (tallies[at + TALLY_STARTED] === 0) continue;
      stats.push({ requests: tallies[at + TALLY_REQUESTS], blocks: tallies[at + TALLY_BLOCKS] });
    }
    return stats;
  }

  start(order: CrewOrder<unknown>): void {
    this.#tallies[order.thread * TALLY_DOUBLES + TALLY_STARTED] = 1;
    spawnThread(order.source, order.entry, order).result.catch((error) => {
      this.#fail(order.thread, error.message);
    });
  }

  countBlock(thread: number, requests: number): void {
    this.#tallies[thread * TALLY_DOUBLES + TALLY_REQUESTS] += requests;
    if (requests > 0) this.#tallies[thread * TALLY_DOUBLES + TALLY_BLOCKS]++;
  }

  countTime(thread: number, ms: number): void {
    this.#tallies[thread * TALLY_DOUBLES + TALLY_MS] += ms;
  }

  throwIfFailed(): void {
    if (this.failed) throw new ThreadError(this.#failures.peekAll()[0]);
  }

  #fail(thread: number, error: unknown): void {
    this.#failures.tryPush(`thread ${thread} failed: ${error}`.slice(0, 1000));
    this.progress.wake();
  }
}
