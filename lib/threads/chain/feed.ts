/** Where a loop's items come from: an array, a count, or an iterator that is read only as far as is needed. */
import { sliceOf } from "./chain.ts";

export type Source =
  | { readonly kind: "count"; readonly count: number }
  | { readonly kind: "array"; readonly items: ArrayLike<unknown> }
  | { readonly kind: "sync"; readonly iterator: Iterator<unknown> }
  | { readonly kind: "async"; readonly iterator: AsyncIterator<unknown> };

export class Feed {
  /** Item `i` is `items[i - start]`, up to `end`. */
  items: ArrayLike<unknown> | undefined;
  start = 0;
  end = 0;
  /** Whether no further item will come. If that is for an error, it counts after the items before it. */
  isComplete = true;
  failure: { error: unknown } | undefined;
  isReading = false;
  readonly isStream: boolean;
  #isCopied = false;

  constructor(readonly source: Source) {
    this.isStream = "iterator" in source;
    if (source.kind === "count") this.end = source.count;
    else if (source.kind === "array") [this.items, this.end] = [source.items, source.items.length];
    else [this.items, this.isComplete] = [[], false];
  }

  /** For an array, before other code gets a turn in which it could change it. */
  keepItems(): void {
    if (this.source.kind !== "array" || this.#isCopied) return;
    this.#isCopied = true;
    this.items = sliceOf(this.items!, 0, this.end);
  }

  slice(from: number, to: number): ArrayLike<unknown> | undefined {
    return this.items && sliceOf(this.items, from - this.start, to - this.start);
  }

  /** Lets go of a stream's items before `index`, once they are half of those that it holds. */
  release(index: number): void {
    if (!this.isStream || index - this.start <= this.end - index) return;
    const items = this.items as unknown[];
    if (index === this.end) { while (items.length > 0) items.pop(); }
    else items.splice(0, index - this.start);
    this.start = index;
  }

  /** Reads items while `goesOn`, which is asked after each. A sync iterator is read before this returns. */
  async read(goesOn: () => boolean, whenDone: () => void): Promise<void> {
    const { kind, iterator } = this.source as { kind: string; iterator: Iterator<unknown> };
    this.isReading = true;
    try {
      do {
        const next = kind === "async" ? await iterator.next() : iterator.next();
        if (next.done) this.isComplete = true;
        if (this.isComplete) break;
        (this.items as unknown[]).push(next.value);
        this.end++;
      } while (goesOn());
    } catch (error) {
      this.isComplete = true;
      this.failure = { error };
    }
    this.isReading = false;
    whenDone();
  }

  /** Closes an iterator that has not ended. */
  async close(): Promise<void> {
    if (this.isComplete) return;
    this.isComplete = true;
    const closed = (this.source as { iterator: AsyncIterator<unknown> }).iterator.return?.();
    // A generator that waits for its next item closes only after that, which may be never.
    if (this.isReading) Promise.resolve(closed).catch(() => {});
    else await closed;
  }
}
