/**
 * Keeps the spans of a run in order: a ticket lock for each stage, in which every thread watches only its
 * predecessor, as in the CLH lock (Craig; Magnusson, Landin and Hagersten).
 *
 * Layout: a cache line each for the input lock, the run's state, and a ring of progress words, one for each
 * span under way. A progress word holds the last stage that its span has passed, above two flags. The
 * message of a failure follows the ring.
 *
 * For each span, a thread:
 * 1. takes the input lock, and a ticket, which is the next word of the ring;
 * 2. reads the span, and releases the lock;
 * 3. for each stage, waits until its predecessor's word shows that stage, does the work, and passes it.
 *
 * Invariant: spans pass each stage in the order of their tickets. So they finish in order, and since a
 * thread has one span at a time, a ring of two more words than threads never reuses one that is watched.
 */
import { PollingSpinner } from "../../../core/waiting/spin.ts";
import { lock, unlock } from "../../../core/waiting/word_lock.ts";
import { CACHE_LINE_BYTES, LANES } from "../../kernel/layout.ts";
import { SharedText } from "../shared_text.ts";
import type { Waits } from "../statistics.ts";

/** The stages, in order. `FIRST_LANE + n` means that the span has left lane n. */
export const ADMITTED = 1;
export const FIRST_LANE = 2;
export const WRITTEN = FIRST_LANE + LANES;

const CACHE_LINE_WORDS = CACHE_LINE_BYTES / 4;
const INPUT_LOCK = 0;
/** Under the input lock: the ring index of the last span that was read. */
const NEWEST = 1;
const STOP = CACHE_LINE_WORDS;
const STOP_CLAIMS = STOP + 1;
const RING = 2 * CACHE_LINE_WORDS;
/** Beside a progress word: the stage at which its sleeper wants to be woken. */
const WAKE_AT = 1;
const NOTE_BYTES = 1024;

/** The flags below a progress word's stage. */
const HAS_SLEEPER = 1;
const STOPPING = 2;
const FLAG_BITS = 2;

function stageOf(word: number): number {
  return word >> FLAG_BITS;
}

/** The values of the `STOP` word. */
type RunState = typeof RUNNING | typeof FINISHED | typeof FAILED;
const RUNNING = 0;
const FINISHED = 1;
const FAILED = 2;

/** A sleeper lets its predecessor get this many lanes ahead, or it would be woken for each. */
const LANES_AHEAD = 5;

/** Thrown at a thread that waits for a turn in a run that is over. */
export class Stopped extends Error {}

export interface TurnsState {
  readonly buffer: SharedArrayBuffer;
  readonly ringSize: number;
  /** False where threads outnumber cores, and a spinning one would keep its predecessor waiting. */
  readonly spins: boolean;
}

export class Turns {
  /** The time that this thread has spent waiting for turns. */
  readonly waits: Waits = { read: 0, lanes: 0, write: 0 };
  readonly #words: Int32Array;
  readonly #failure: SharedText;
  readonly #ringSize: number;
  readonly #spinner: PollingSpinner | undefined;
  #own = RING;
  #predecessor = RING;
  #stage = WRITTEN;

  static allocate(threads: number, cores: number): TurnsState {
    const ringSize = threads + 2;
    const buffer = new SharedArrayBuffer(4 * RING + ringSize * CACHE_LINE_BYTES + NOTE_BYTES);
    new Int32Array(buffer)[RING] = WRITTEN << FLAG_BITS;
    return { buffer, ringSize, spins: threads <= cores };
  }

  constructor({ buffer, ringSize, spins }: TurnsState) {
    const note = buffer.byteLength - NOTE_BYTES;
    this.#words = new Int32Array(buffer, 0, note / 4);
    this.#failure = new SharedText(buffer, note, buffer.byteLength);
    this.#ringSize = ringSize;
    this.#spinner = spins ? new PollingSpinner() : undefined;
  }

  get waitedMs(): number {
    return this.waits.read + this.waits.lanes + this.waits.write;
  }

  /** The message of the thread that stopped the run by failing. */
  get failure(): string | undefined {
    return this.#state === FAILED ? this.#failure.read() : undefined;
  }

  get #state(): RunState {
    return Atomics.load(this.#words, STOP) as RunState;
  }

  /** Throws `Stopped` if the run is over. */
  lockInput(): void {
    const began = performance.now();
    lock(this.#words, INPUT_LOCK);
    this.waits.read += performance.now() - began;
    // After taking the lock: `stop` frees it by force, and each waiter then passes it on to the next.
    if (this.#state === RUNNING) return;
    this.unlockInput();
    throw new Stopped();
  }

  unlockInput(): void {
    unlock(this.#words, INPUT_LOCK);
  }

  /** Under the input lock: puts the span that this thread is about to read behind the last one. */
  takeTicket(): void {
    const newest = this.#words[NEWEST];
    const next = (newest + 1) % this.#ringSize;
    this.#words[NEWEST] = next;
    this.#predecessor = RING + newest * CACHE_LINE_WORDS;
    this.#own = RING + next * CACHE_LINE_WORDS;
    this.#stage = 0;
    Atomics.store(this.#words, this.#own, 0);
  }

  /** Waits until the span before this one has passed `stage`. */
  waitFor(stage: number): void {
    const isLane = stage >= FIRST_LANE && stage < WRITTEN;
    const wakeAt = isLane ? Math.min(stage + LANES_AHEAD, WRITTEN - 1) : stage;
    // Before the sleeper's flag, which the wait sets: whoever sees the flag then sees this stage.
    Atomics.store(this.#words, this.#predecessor + WAKE_AT, wakeAt);
    this.#waitUntil(this.#predecessor, stage);
  }

  /** Waits until the run is over, and throws `Stopped`. */
  waitForStop(): void {
    this.#waitUntil(this.#predecessor, Infinity);
  }

  /** Lets the next span pass `stage`, and all before it. */
  pass(stage: number): void {
    const before = Atomics.add(this.#words, this.#own, stage - this.#stage << FLAG_BITS);
    this.#stage = stage;
    if (before & HAS_SLEEPER && stage >= Atomics.load(this.#words, this.#own + WAKE_AT)) {
      this.#wake(this.#own);
    }
  }

  /** Ends the run, as finished or with a failure's message. Only the first call counts. */
  stop(failure?: string): void {
    // Claim first, publish after the note: a thread that sees FAILED must find the whole message.
    if (Atomics.add(this.#words, STOP_CLAIMS, 1) > 0) return;
    if (failure !== undefined) this.#failure.write(failure);
    Atomics.store(this.#words, STOP, failure === undefined ? FINISHED : FAILED);
    // The lock's holder may be blocked in a read that never ends.
    this.unlockInput();
    // A thread that checked STOP just too early must find its word changed, or it would sleep for ever.
    for (let index = RING; index < this.#words.length; index += CACHE_LINE_WORDS) {
      this.#interrupt(index);
    }
  }

  #interrupt(index: number): void {
    Atomics.or(this.#words, index, STOPPING);
    Atomics.notify(this.#words, index);
  }

  #wake(index: number): void {
    // Clear before notifying: one sleeper is then sure to wake, and sets the flag again for the rest.
    Atomics.and(this.#words, index, ~HAS_SLEEPER);
    Atomics.notify(this.#words, index, 1);
  }

  /** Waits until a progress word shows `stage` or a later one. Throws `Stopped` if the run is over. */
  #waitUntil(index: number, stage: number): void {
    const words = this.#words;
    if (stageOf(Atomics.load(words, index)) < stage) {
      const began = performance.now();
      if (!this.#spinner?.spin(() => stageOf(Atomics.load(words, index)) >= stage)) {
        this.#sleepUntil(index, stage);
      }
      this.waits[stage < WRITTEN ? "lanes" : "write"] += performance.now() - began;
    }
    if (this.#state !== RUNNING) throw new Stopped();
  }

  #sleepUntil(index: number, stage: number): void {
    while (true) {
      const seen = Atomics.or(this.#words, index, HAS_SLEEPER) | HAS_SLEEPER;
      // The state after the word, not before: `takeTicket` may have wiped the STOPPING flag from it.
      if (this.#state !== RUNNING || stageOf(seen) >= stage) return;
      Atomics.wait(this.#words, index, seen);
    }
  }
}
