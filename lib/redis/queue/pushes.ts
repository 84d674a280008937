/** Serves the calls that push to a queue. */
import { QueueClosedError } from "../../sync/queue/errors.ts";
import type { Flight } from "../link/link.ts";
import type { PendingCall } from "../link/wait_queue.ts";
import type { QueueCaller } from "./caller.ts";
import { packItems } from "./entries.ts";

const MAX_ITEMS = 1000;
const MIN_ITEMS = 16;
const MAX_BYTES = 4 * 2 ** 20;

export interface Push {
  readonly items: Uint8Array[];
  readonly delayMs: number;
  /** How many of them are in. */
  done: number;
}

type Group = [count: number, least: number, delayMs?: number];

export class Pushes {
  readonly #caller: QueueCaller;
  /** How many items to send next. Few while the queue is full, since those with no room are sent again. */
  #window = MAX_ITEMS;

  constructor(caller: QueueCaller) {
    this.#caller = caller;
  }

  /** Settles each call that is all in. Where they do not wait, the first that is not is settled too. */
  async serve(
    calls: PendingCall<Push, boolean>[],
    flight: Flight,
    mode: "wait" | "try",
  ): Promise<number | void> {
    const { capacity } = this.#caller.settings;
    const { items, groups } = this.#choose(calls);
    const { value: { pushed, closed } } = await this.#caller.call<
      { pushed: number; closed?: true }
    >(
      "push",
      groups,
      { bytes: packItems(items), flight },
    );
    if (closed) throw new QueueClosedError("cannot push to a closed queue");
    this.#window = Math.min(
      Math.max(2 * pushed, pushed < items.length ? MIN_ITEMS : this.#window),
      MAX_ITEMS,
    );
    let left = pushed;
    for (const call of calls.slice(0, groups.length)) {
      const count = Math.min(left, call.ask.items.length - call.ask.done);
      call.ask.done += count;
      left -= count;
      if (call.ask.done === call.ask.items.length) call.resolve(true);
      else if (mode === "try") call.resolve(false);
    }
    // With a new capacity, a batch may have to be cut in another way.
    const isStale = capacity !== this.#caller.settings.capacity;
    if (mode === "wait" && pushed < items.length && !isStale) return Infinity;
  }

  /** A batch that the queue can hold goes in as one piece, and a larger one as there is room. */
  #choose(
    calls: PendingCall<Push, boolean>[],
  ): { items: Uint8Array[]; groups: Group[] } {
    const items: Uint8Array[] = [];
    const groups: Group[] = [];
    let size = 0;
    for (const { ask } of calls) {
      if (items.length >= this.#window || size >= MAX_BYTES) break;
      const isOnePiece = ask.items.length <= this.#caller.settings.capacity;
      const end = isOnePiece
        ? ask.items.length
        : Math.min(ask.items.length, ask.done + this.#window);
      for (let i = ask.done; i < end; i++) {
        items.push(ask.items[i]);
        size += ask.items[i].length;
      }
      const least = isOnePiece ? end - ask.done : 1;
      groups.push(ask.delayMs > 0 ? [end - ask.done, least, ask.delayMs] : [end - ask.done, least]);
      if (!isOnePiece) break;
    }
    return { items, groups };
  }
}
