/**
 * The threads of a server: starting them, counting their work, and hearing of their failure.
 *
 * The main thread starts them all, although each start blocks it for tens of milliseconds: a Worker
 * that another Worker starts takes a full second to get its first message.
 */
import { sharedWords } from "../sync/handle.ts";
import { WaitPoint } from "../sync/wait.ts";
import { spawnThread, ThreadError } from "../thread/spawn.ts";
import type { ThreadStats } from "./server.ts";

/** Each thread has a cache line of doubles. */
export const TALLY_DOUBLES = 8;
export const TALLY_REQUESTS = 0;
export const TALLY_BLOCKS = 1;
export const TALLY_MS = 2;
/** The crew's words: the main thread's wait point, and whether a worker has begun to work. */
export const CREW_WAKE = 0;
export const CREW_WORKING = 1;

export interface CrewState {
  readonly size: number;
  readonly tallies: Float64Array;
  readonly words: Int32Array;
}

/** What a thread's entry function receives. */
export interface CrewOrder<Work> {
  readonly crew: CrewState;
  readonly thread: number;
  readonly work: Work;
}

export class Crew {
  /** Woken whenever the main thread may have something to do. */
  readonly progress: WaitPoint;
  /** Threads started, the main one included. This and `failure` are known to the main thread. */
  started = 1;
  failure: ThreadError | undefined;
  readonly #state: CrewState;

  static allocate(size: number): CrewState {
    const tallies = new Float64Array(new SharedArrayBuffer(8 * TALLY_DOUBLES * size));
    return { size, tallies, words: sharedWords(2) };
  }

  /** The first call of a worker's entry function. */
  static join({ crew }: CrewOrder<unknown>): Crew {
    Atomics.store(crew.words, CREW_WORKING, 1);
    return new Crew(crew);
  }

  constructor(state: CrewState) {
    this.progress = new WaitPoint(state.words, CREW_WAKE);
    this.#state = state;
  }

  get anyWorking(): boolean {
    return Atomics.load(this.#state.words, CREW_WORKING) !== 0;
  }

  get busyMs(): number {
    const { tallies } = this.#state;
    return tallies.reduce((sum, ms, i) => i % TALLY_DOUBLES === TALLY_MS ? sum + ms : sum, 0);
  }

  get stats(): ThreadStats[] {
    return Array.from({ length: this.started }, (_, thread) => ({
      requests: this.#state.tallies[thread * TALLY_DOUBLES + TALLY_REQUESTS],
      blocks: this.#state.tallies[thread * TALLY_DOUBLES + TALLY_BLOCKS],
    }));
  }

  /** Starts one more thread, unless all have started. */
  grow(source: () => string, entry: string, work: unknown): void {
    if (this.started === this.#state.size) return;
    const order = { crew: this.#state, thread: this.started++, work };
    spawnThread(source(), entry, order).result.catch((error) => {
      this.failure ??= new ThreadError(`thread ${order.thread} failed: ${error.message}`);
      this.progress.wake();
    });
  }

  countBlock(thread: number, requests: number): void {
    const { tallies } = this.#state;
    tallies[thread * TALLY_DOUBLES + TALLY_REQUESTS] += requests;
    if (requests > 0) tallies[thread * TALLY_DOUBLES + TALLY_BLOCKS]++;
  }

  countTime(thread: number, ms: number): void {
    this.#state.tallies[thread * TALLY_DOUBLES + TALLY_MS] += ms;
  }
}
