/** `Atomics`, and plain accesses to shared memory, as steps of an explored thread. */
import { ATOMIC, CHANGES_WORD, LOCAL, PLAIN, RELEASES, WRITES } from "../events.ts";
import type { Watching } from "../messages.ts";
import { placeOf } from "../races.ts";
import * as schedule from "../scheduler.ts";
import { ATOMICALLY, PLAINLY } from "../scheduler.ts";
import { replace } from "../virtual_clock.ts";
import type { VirtualEventLoop } from "./event_loop.ts";
import type { VirtualThread } from "./virtual_thread.ts";
import { WatchedMemory } from "./watched_memory.ts";

type Words = Int32Array<SharedArrayBuffer>;
type Operation = (words: Words, index: number, ...operands: number[]) => number;

const OPERATIONS = [
  "load",
  "store",
  "add",
  "sub",
  "and",
  "or",
  "xor",
  "exchange",
  "compareExchange",
] as const;
const [WAIT, WAIT_ASYNC, NOTIFY, READ, WRITE] = [9, 10, 11, 12, 13];

/** A thread that reads one word this often in a row is waiting for it to change. */
const MAX_SAME_READS = 100_000;

export class VirtualAtomics {
  #lastRead = { place: -1, count: 0 };
  readonly shared: WatchedMemory;
  /** While this is set, a load is no step. */
  isPeeking = false;
  /** Ends a blocking wait of Skein's at once, for a thread that has been cancelled. It is asked in the wait's step. */
  isInterrupted: () => boolean = () => false;
  /** When a blocking wait of Skein's that sleeps until `deadline` would end, if it did not poll a lock. */
  besidesPolls: (deadline: number) => number = (deadline) => deadline;
  /** The index that a blocking wait of the user's is for. */
  waitsAt: number | undefined;
  readonly #thread: VirtualThread;
  readonly #loop: VirtualEventLoop;
  readonly #watching: Watching;

  constructor(thread: VirtualThread, loop: VirtualEventLoop, watching: Watching) {
    this.#thread = thread;
    this.#loop = loop;
    this.#watching = watching;
    this.shared = new WatchedMemory(thread, watching, this.#onAccess, () => {
      if (!this.isPeeking) thread.memory.counters[schedule.WAS_INSPECTED] = 1;
    });
  }

  install(undo: DisposableStack): void {
    for (const [kind, name] of OPERATIONS.entries()) {
      replace(undo, Atomics, name, this.#scheduled(name, kind, Atomics[name] as Operation));
    }
    replace(undo, Atomics, "wait", this.#wait);
    replace(undo, Atomics, "waitAsync", this.#waitAsync);
    replace(undo, Atomics, "notify", this.#notify);
    replace(undo, Atomics, "pause", () => {});
    this.shared.install(undo);
  }

  #placeOf({ buffer, byteOffset, BYTES_PER_ELEMENT = 1 }: Words, index: number): number {
    return placeOf(
      this.shared.infoOf(buffer).id,
      Math.floor((byteOffset + index * BYTES_PER_ELEMENT) / 4),
    );
  }

  #step(kind: number, place: number): boolean {
    // Buffers' ids leave no room in a double for the kind, but no buffer has 2^26 words in use.
    return this.#thread.step(place + kind * 2 ** 26);
  }

  #log(
    { buffer, byteOffset, BYTES_PER_ELEMENT = 1 }: Words,
    index: number,
    flags: number,
    count = 1,
  ): void {
    const { id } = this.shared.infoOf(buffer);
    const start = byteOffset + index * BYTES_PER_ELEMENT;
    for (let word = Math.floor(start / 4); 4 * word < start + count * BYTES_PER_ELEMENT; word++) {
      this.#thread.events.add(ATOMIC | flags, id, word);
    }
  }

  #trace(words: Words, text: string, isStatus = false): void {
    this.#thread.trace(text, { owner: this.shared.infoOf(words.buffer).owner, isStatus });
  }

  /**
   * Notes a use of a word, and returns whether it has both. A plain access to such a word is a point of choice.
   * Any other is none: if its order with another thread's mattered, the two would be a race.
   */
  #noteUse(place: number, use: number): boolean {
    const { uses, counters } = this.#thread.memory;
    const at = place % uses.length;
    const before = uses[at];
    const isMixed = (uses[at] |= use) === (ATOMICALLY | PLAINLY);
    if (isMixed && before !== uses[at]) counters[schedule.HAS_LEARNED] = 1;
    return isMixed;
  }

  #isPlainStep(place: number, writes: boolean): boolean {
    const last = this.#lastRead;
    last.count = !writes && place === last.place ? last.count + 1 : 0;
    last.place = place;
    return this.#noteUse(place, last.count > MAX_SAME_READS ? ATOMICALLY | PLAINLY : PLAINLY);
  }

  readonly #onAccess = (view: Words, index: number, count: number, writes: boolean): void => {
    if (this.isPeeking || count === 0) return;
    const thread = this.#thread;
    const { byteOffset, BYTES_PER_ELEMENT: elementBytes = 1 } = view;
    const { id, owner } = this.shared.infoOf(view.buffer);
    let event = -1;
    if (this.#watching === "everything") {
      if (!this.#step(writes ? WRITE : READ, this.#placeOf(view, index))) return;
      this.#log(view, index, writes ? CHANGES_WORD : 0, count);
    } else {
      const place = this.#placeOf(view, index);
      if (this.#isPlainStep(place, writes) && !this.#step(writes ? WRITE : READ, place)) return;
      const flags = writes ? PLAIN | WRITES : PLAIN;
      const from = byteOffset + index * elementBytes;
      const to = from + count * elementBytes;
      // A report needs the line of each access.
      if (thread.isTraced || !thread.events.extend(flags, id, from, to)) {
        event = thread.events.add(flags, id, from, to);
      }
    }
    if (writes) thread.memory.counters[schedule.CHANGES]++;
    else thread.memory.counters[schedule.SIGNS_OF_LIFE] += Number(event >= 0);
    if (!thread.isTraced) return;
    thread.trace(
      `${writes ? "writes" : "reads"} [${index}${count > 1 ? ` to ${index + count - 1}` : ""}]`,
      {
        owner,
        access: { event, byteOffset, elementBytes, type: view[Symbol.toStringTag] },
      },
    );
  };

  #scheduled(name: string, kind: number, operation: Operation): Operation {
    const thread = this.#thread;
    return (given, index, ...operands) => {
      const words: Words = this.shared.unwrap(given);
      const place = this.#placeOf(words, index);
      if (words !== given && this.#watching !== "everything") this.#noteUse(place, ATOMICALLY);
      const isLogged = !this.isPeeking && this.#step(kind, place);
      const before = words[index];
      const result = operation(words, index, ...operands);
      const hasChanged = words[index] !== before;
      if (hasChanged) thread.memory.counters[schedule.CHANGES]++;
      else if (!isLogged) return result;
      const writes = name !== "load" &&
        (name !== "compareExchange" || before === operands[0] || hasChanged);
      this.#log(words, index, (hasChanged ? CHANGES_WORD : 0) | (writes ? RELEASES : 0));
      if (thread.isTraced) {
        const found = name === "store" ? "" : ` finds ${before}`;
        this.#trace(words, `Atomics.${name}(${[`[${index}]`, ...operands].join(", ")})${found}`);
      }
      return result;
    };
  }

  /** The step of either wait. Returns the word's place if it has the value. */
  #beginWait(kind: number, words: Words, index: number, value: number): number | undefined {
    const place = this.#placeOf(words, index);
    this.#step(kind, place);
    const isEqual = schedule.real.wait(words, index, value, 0) !== "not-equal";
    this.#log(words, index, isEqual ? CHANGES_WORD : 0);
    if (this.#thread.isTraced) {
      const found = isEqual ? "" : ` finds ${words[index]}`;
      this.#trace(
        words,
        `Atomics.${kind === WAIT ? "wait" : "waitAsync"}([${index}], ${value})${found}`,
      );
    }
    return isEqual ? place : undefined;
  }

  /** A wake-up sees what its waker did. A timeout changes what a later notify finds. */
  #endWait(words: Words, index: number, how: string): void {
    this.#log(words, index, how === "ok" ? 0 : CHANGES_WORD);
    this.#thread.events.add(LOCAL, Number(how === "ok"));
  }

  readonly #wait = (given: Words, index: number, value: number, timeoutMs?: number): string => {
    const thread = this.#thread;
    const words: Words = this.shared.unwrap(given);
    const place = this.#beginWait(WAIT, words, index, value);
    if (place === undefined) return "not-equal";
    const isUsers = this.shared.infoOf(words.buffer).owner === undefined;
    if (!isUsers && this.isInterrupted()) return "timed-out";
    const waiter = thread.waiters.add(place, thread.number, "blocking");
    const { notified } = thread.memory;
    const deadline = thread.deadlineIn(timeoutMs);
    if (thread.isTraced) this.#trace(words, "waits", true);
    this.waitsAt = index;
    do {
      notified[2 * thread.number] = 0;
      thread.block(schedule.BLOCKED, deadline, isUsers ? deadline : this.besidesPolls(deadline));
    } while (isUsers && !thread.waiters.isNotified(waiter) && thread.scheduler.now < deadline);
    this.waitsAt = undefined;
    const how = thread.waiters.isNotified(waiter) ? "ok" : "timed-out";
    thread.waiters.remove(waiter);
    this.#endWait(words, index, how);
    if (thread.isTraced) this.#trace(words, how === "ok" ? "is woken" : "wakes by the clock", true);
    return how;
  };

  readonly #waitAsync = (
    given: Words,
    index: number,
    value: number,
    timeoutMs?: number,
  ): unknown => {
    const thread = this.#thread;
    const words: Words = this.shared.unwrap(given);
    const place = this.#beginWait(WAIT_ASYNC, words, index, value);
    if (place === undefined || timeoutMs! <= 0) {
      return { async: false, value: place === undefined ? "not-equal" : "timed-out" };
    }
    const { promise, resolve } = Promise.withResolvers();
    this.#loop.add({
      deadline: thread.deadlineIn(timeoutMs),
      delayMs: timeoutMs ?? Infinity,
      waiter: thread.waiters.add(place, thread.number, "async"),
      isKept: this.shared.infoOf(words.buffer).owner === undefined,
      fire: (how) => {
        this.#endWait(words, index, how);
        resolve(how);
      },
    });
    return { async: true, value: promise };
  };

  readonly #notify = (given: Words, index: number, count = Infinity): number => {
    const words: Words = this.shared.unwrap(given);
    const place = this.#placeOf(words, index);
    this.#step(NOTIFY, place);
    const woken = this.#thread.waiters.notify(place, count);
    this.#log(words, index, woken > 0 ? CHANGES_WORD | RELEASES : 0);
    if (this.#thread.isTraced) this.#trace(words, `Atomics.notify([${index}]) wakes ${woken}`);
    return woken;
  };
}
