/**
 * Where the threads of a process tell each other what they wait for.
 *
 * Layout: a header, and a slot for each thread that Skein has started. Slot 0 is the first thread's. A parent
 * fills in a slot's first words before it starts the thread. The thread alone writes the slot's text, inside
 * a sequence lock: the sequence number is odd meanwhile, and a reader that sees it change discards the text.
 *
 * A thread that waits asks the others by advancing the round. One whose event loop turns answers at once, and
 * its text holds for that round. A blocked one cannot be asked, so it writes its text regularly, and that
 * holds until it clears its flag. A thread with no valid text counts as running.
 */
import { reservedWords } from "../../core/memory.ts";
import { fence } from "../../core/thread.ts";

export const ROUND = 0;
/** The time of the last question, in milliseconds that wrap. */
export const ASKED_AT = 1;
/** The last round in which some thread saw what may be a deadlock. */
export const SUSPECTED = 2;
export const MODE = 3;
/** Whether some threads are missing here, such as one that has found no slot. */
export const IS_PARTIAL = 4;
const THREAD_COUNT = 5;
const SLOTS_USED = 6;
/** Whether the main module has been unloaded. Under `--watch` the process lives on. */
export const IS_UNLOADED = 7;
/** Two rings, each a count and then its entries: ids of threads that died or, negated, ended, and hashes of reported waits. */
const RING_SIZE = 255;
const DEAD = 8;
const REPORTED = DEAD + 1 + RING_SIZE;
const HEADER_WORDS = REPORTED + 1 + RING_SIZE;

const IN_USE = 0;
const NUMBER = 1;
const ROLE = 2;
const PARENT = 3;
const THREAD_ID = 4;
const SEQUENCE = 5;
const ANSWERED = 6;
const IS_BLOCKED = 7;
const LENGTH = 8;
const TEXT = 9;
const SLOT_WORDS = 16_384;
const MAX_SLOTS = 512;
export const MAX_TEXT_BYTES: number = 4 * (SLOT_WORDS - TEXT);

const ROLES = ["main", "spawn", "pool", "loops"];

export interface Entry {
  readonly slot: number;
  /** Counts from 0, in the order of starting. */
  readonly number: number;
  readonly role: string;
  readonly threadId: number;
  /** Rises with each text that the thread writes. */
  readonly sequence: number;
  /** There is none if it is running. */
  readonly text: string | undefined;
}

export class Registry {
  constructor(readonly words: Int32Array) {}

  /** With the calling thread in slot 0. */
  static create(threadId: number): Registry {
    const registry = new Registry(reservedWords(HEADER_WORDS + MAX_SLOTS * SLOT_WORDS));
    registry.setThreadId(registry.add("main", -1), threadId);
    return registry;
  }

  /** Returns the new thread's slot, or -1. */
  add(role: string, parent: number): number {
    for (let slot = 0; slot < MAX_SLOTS; slot++) {
      const words = this.#slot(slot);
      if (Atomics.compareExchange(words, IN_USE, 0, 1) !== 0) continue;
      words.set([Atomics.add(this.words, THREAD_COUNT, 1), ROLES.indexOf(role), parent, 0], NUMBER);
      words[IS_BLOCKED] = words[LENGTH] = 0;
      for (let used; (used = Atomics.load(this.words, SLOTS_USED)) <= slot;) {
        Atomics.compareExchange(this.words, SLOTS_USED, used, slot + 1);
      }
      return slot;
    }
    Atomics.store(this.words, IS_PARTIAL, 1);
    return -1;
  }

  setThreadId(slot: number, id: number): void {
    if (slot >= 0) Atomics.store(this.#slot(slot), THREAD_ID, id);
  }

  /** The threads that it has started end with it. */
  remove(slot: number, hasDied: boolean): void {
    if (slot < 0) return;
    for (let child = 0; child < this.words[SLOTS_USED]; child++) {
      const words = this.#slot(child);
      if (words[IN_USE] === 1 && words[PARENT] === slot) this.remove(child, hasDied);
    }
    const words = this.#slot(slot);
    this.#addToRing(DEAD, hasDied ? words[THREAD_ID] : -words[THREAD_ID]);
    words[PARENT] = -1;
    words[IS_BLOCKED] = words[LENGTH] = 0;
    Atomics.store(words, IN_USE, 0);
  }

  hasDied(threadId: number): boolean {
    return threadId !== 0 && this.#isInRing(DEAD, threadId);
  }

  hasEnded(threadId: number): boolean {
    return this.hasDied(-threadId);
  }

  roleOf(slot: number): string | undefined {
    return slot < 0 ? undefined : ROLES[this.#slot(slot)[ROLE]];
  }

  wasReported(hashes: number[]): boolean {
    return hashes.some((hash) => this.#isInRing(REPORTED, hash));
  }

  noteReported(hashes: number[]): void {
    for (const hash of hashes.slice(0, RING_SIZE)) this.#addToRing(REPORTED, hash);
  }

  /** `text` has at most `MAX_TEXT_BYTES`. It answers the question of `round`. */
  write(slot: number, text: Uint8Array, round: number, isBlocked: boolean): void {
    if (slot < 0) return;
    const words = this.#slot(slot);
    Atomics.add(words, SEQUENCE, 1);
    fence();
    new Uint8Array(words.buffer, words.byteOffset + 4 * TEXT).set(text);
    words.set([round, Number(isBlocked), text.length], ANSWERED);
    Atomics.add(words, SEQUENCE, 1);
  }

  /** The thread runs again. */
  clear(slot: number): void {
    this.write(slot, new Uint8Array(), 0, false);
  }

  /** Every thread, with its text if it is blocked or has answered since `round` was asked. */
  read(round: number): Entry[] {
    const entries: Entry[] = [];
    for (let slot = 0; slot < Atomics.load(this.words, SLOTS_USED); slot++) {
      const words = this.#slot(slot);
      if (Atomics.load(words, IN_USE) === 0) continue;
      let sequence: number;
      let bytes: Uint8Array | undefined;
      // A few times only: the writer may have been terminated in the middle.
      for (let tries = 0; tries < 1000; tries++) {
        sequence = Atomics.load(words, SEQUENCE);
        const isValid = words[LENGTH] > 0 &&
          (words[IS_BLOCKED] === 1 || ((words[ANSWERED] - round) | 0) >= 0);
        const length = isValid ? words[LENGTH] : 0;
        const copy = new Uint8Array(words.buffer, words.byteOffset + 4 * TEXT, length).slice();
        fence();
        if (sequence % 2 !== 0 || Atomics.load(words, SEQUENCE) !== sequence) continue;
        bytes = length > 0 ? copy : undefined;
        break;
      }
      entries.push({
        slot,
        number: words[NUMBER],
        role: ROLES[words[ROLE]],
        threadId: words[THREAD_ID],
        sequence: sequence!,
        text: bytes && new TextDecoder().decode(bytes),
      });
    }
    return entries.sort((a, b) => a.number - b.number);
  }

  #slot(slot: number): Int32Array {
    return this.words.subarray(HEADER_WORDS + slot * SLOT_WORDS);
  }

  #addToRing(ring: number, value: number): void {
    Atomics.store(this.words, ring + 1 + Atomics.add(this.words, ring, 1) % RING_SIZE, value);
  }

  #isInRing(ring: number, value: number): boolean {
    return this.words.subarray(ring + 1, ring + 1 + RING_SIZE).includes(value);
  }
}
