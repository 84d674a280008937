import { Deque } from "../../support/deque.ts";

export interface StreamControl {
  /** Lets the generator go on by one item. */
  takeItem(): void;
  /** Asks the generator to end. */
  leave(): void;
}

/** The items of a generator that runs on a pool's thread. */
export class ResultStream implements AsyncIterableIterator<unknown> {
  readonly #items = new Deque<unknown>();
  readonly #control: StreamControl;
  #ending: { error?: unknown } | undefined;
  #changed = Promise.withResolvers<void>();
  #isLeft = false;

  constructor(control: StreamControl) {
    this.#control = control;
  }

  push(item: unknown): void {
    if (!this.#isLeft) this.#items.push(item);
    this.#notify();
  }

  /** The consumer gets the error after the items that came before it. */
  end(ending: { error?: unknown }): void {
    this.#ending = ending;
    this.#notify();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<unknown>> {
    while (this.#items.length === 0 && this.#ending === undefined) await this.#changed.promise;
    if (this.#items.length === 0) return this.#finish();
    if (this.#ending === undefined) this.#control.takeItem();
    return { done: false, value: this.#items.shift() };
  }

  /** Resolves once the generator has run its `finally` blocks. */
  async return(): Promise<IteratorResult<unknown>> {
    if (this.#ending === undefined && !this.#isLeft) this.#control.leave();
    this.#isLeft = true;
    while (this.#items.length > 0) this.#items.shift();
    while (this.#ending === undefined) await this.#changed.promise;
    // It ran ahead of the consumer, who has no use for an error in an item that it never asked for.
    this.#ending = {};
    return this.#finish();
  }

  #finish(): IteratorResult<unknown> {
    const ending = this.#ending!;
    this.#ending = {};
    if ("error" in ending) throw ending.error;
    return { done: true, value: undefined };
  }

  #notify(): void {
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }
}
