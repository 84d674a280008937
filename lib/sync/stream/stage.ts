import { Deque } from "../../support/deque.ts";
import type { Queue } from "../queue/queue.ts";
import type { Lease } from "./leases.ts";

/** An item on its way. */
export interface StagedItem {
  readonly id: number;
  value: unknown;
  /** What was read, and the queue that it goes back to if it is not delivered. */
  readonly taken?: { readonly item: unknown; readonly from: Queue<unknown> };
  readonly lease?: Lease;
  /** `gone` has been counted already, and only keeps its place in the order. */
  state: "waiting" | "running" | "finished" | "gone";
}

export interface StageSettings {
  readonly name: string;
  readonly work: (value: unknown) => unknown;
  readonly concurrency: number;
  readonly buffer: number;
  readonly ordered: boolean;
  readonly drops: boolean;
}

/** A buffer, the calls under way, and their results until the next stage takes them. */
export class Stage {
  readonly waiting: Deque<StagedItem> = new Deque();
  /** In order of starting if the stage is ordered, and otherwise in order of finishing. */
  readonly #results = new Deque<StagedItem>();
  running = 0;
  stopped = false;

  constructor(readonly settings: StageSettings) {}

  get hasRoom(): boolean {
    return this.waiting.length < this.settings.buffer;
  }

  get empty(): boolean {
    return this.waiting.length + this.running + this.#results.length === 0;
  }

  /** The result that is next to go on, if it is there. */
  get next(): StagedItem | undefined {
    while (this.#results.first?.state === "gone") this.#results.shift();
    return this.#results.first?.state === "finished" ? this.#results.first : undefined;
  }

  takeNext(): StagedItem {
    return this.#results.shift()!;
  }

  /** Takes an item to work on, unless enough calls are under way or enough results are held up. */
  start(): StagedItem | undefined {
    const { concurrency, ordered } = this.settings;
    // Twice the calls, so that one slow item does not idle the rest of an ordered stage at once.
    const held = this.#results.length + (ordered ? 0 : this.running);
    if (this.waiting.length === 0 || this.running >= concurrency || held >= 2 * concurrency) {
      return undefined;
    }
    const item = this.waiting.shift()!;
    item.state = "running";
    this.running++;
    if (ordered) this.#results.push(item);
    return item;
  }

  finish(item: StagedItem, state: "finished" | "gone"): void {
    item.state = state;
    this.running--;
    if (!this.settings.ordered && state === "finished") this.#results.push(item);
  }
}
