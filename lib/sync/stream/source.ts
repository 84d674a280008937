import { throwTypeError } from "../../support/check.ts";
import { Queue } from "../queue/queue.ts";
import { select } from "../queue/select.ts";
import { LULL } from "./leases.ts";

/** Anything that yields items. */
export type Source<T> = Iterable<T> | AsyncIterable<T> | ReadableStream<T> | Queue<T>;

/** One way of reading. An empty array is the end. */
export interface SourceReader<T> {
  /** Whether it returns all its items without waiting. */
  readonly instant?: boolean;
  /** Whether a pending read is sure to end after `interrupt`, with nothing lost. */
  readonly interruptible?: boolean;
  /** Whether its items have leases: see `leases.ts`. */
  readonly isLeasing?: boolean;
  read(most: number): T[] | Promise<T[]>;
  interrupt?(): void;
  close(): unknown;
  /** Lets go of the source, and leaves it open. */
  release?(): void;
  /** The queue that the last item came from. */
  readonly origin?: Queue<T>;
}

/** Returns an item that was read ahead to the end of its queue, and returns whether that could take it. */
export function giveBack<T>(origin: Queue<T> | undefined, item: T): boolean {
  try {
    return origin?.tryPush(item) ?? false;
  } catch {
    return false;
  }
}

/** One item at a time from any of the queues. Reading each by itself could take an item from every one. */
function queuesReader<T>(queues: Queue<T>[]): SourceReader<T> {
  const open: Record<string, Queue<T>> = Object.fromEntries(queues.entries());
  let controller = new AbortController();
  const reader = {
    interruptible: true,
    origin: queues[0],
    async read(): Promise<T[]> {
      if (controller.signal.aborted) controller = new AbortController();
      while (Object.keys(open).length > 0) {
        const { name, item } = await select(open, { signal: controller.signal });
        reader.origin = open[name];
        if (item !== undefined) return [item as T];
        delete open[name];
      }
      return [];
    },
    interrupt: () => controller.abort(Intake.interrupted),
    close(): void {},
  };
  return reader;
}

/** With `keepOpen`, closing a reader leaves its source open. */
export function readersOf<T>(sources: readonly Source<T>[], keepOpen: boolean): SourceReader<T>[] {
  if (!keepOpen) return sources.map(readerOf);
  const queues = sources.filter((source) => source instanceof Queue) as Queue<T>[];
  const others = sources.filter((source) => !(source instanceof Queue)).map(readerOf);
  const kept = others.map((reader): SourceReader<T> => ({
    ...reader,
    close: () => reader.release?.(),
  }));
  return queues.length > 0 ? [queuesReader(queues), ...kept] : kept;
}

function queueReader<T>(queue: Queue<T>): SourceReader<T> {
  let controller = new AbortController();
  return {
    interruptible: true,
    read(most): T[] | Promise<T[]> {
      const items = queue.tryPopMany(most);
      if (controller.signal.aborted) controller = new AbortController();
      return items.length > 0 ? items : queue.popMany(most, { signal: controller.signal });
    },
    // With no reason given, an abort would build a DOMException and its stack.
    interrupt: () => controller.abort(Intake.interrupted),
    close: () => queue.close(),
  };
}

function readerOf<T>(source: Source<T>): SourceReader<T> {
  const unpack = (result: IteratorResult<T, unknown>): T[] => result.done ? [] : [result.value];
  if (source instanceof Queue) return queueReader(source);
  if (OPEN_READER in Object(source)) return (source as unknown as LeasingSource<T>)[OPEN_READER]();
  if (source instanceof ReadableStream) {
    const reader = source.getReader();
    return {
      read: () => reader.read().then((result) => unpack(result as IteratorResult<T>)),
      close: () => reader.cancel(),
      release: () => reader.releaseLock(),
    };
  }
  if (Symbol.asyncIterator in Object(source)) {
    const iterator = (source as AsyncIterable<T>)[Symbol.asyncIterator]();
    return {
      read: () => Promise.resolve(iterator.next()).then(unpack),
      close: () => iterator.return?.(),
    };
  }
  const iterator = (source as Iterable<T>)[Symbol.iterator]();
  return { instant: true, read: () => unpack(iterator.next()), close: () => iterator.return?.() };
}

export function checkSource<T>(source: Source<T>): Source<T> {
  if (Symbol.iterator in Object(source) || Symbol.asyncIterator in Object(source)) return source;
  return throwTypeError("source", "an iterable, an async iterable, a stream or a Queue", source);
}

/**
 * Reads a source for someone who also waits for other things. It reports new items through a callback,
 * since racing a long-lived promise again and again holds on to memory.
 */
export class Intake<T> {
  /** What an interrupted read rejects with. */
  static readonly interrupted: Error = new Error("the read was interrupted");

  /** Read, and not yet taken. */
  items: T[] = [];
  /** When `items` came, if they had to be waited for. */
  arrivedAt: number | undefined;
  ended = false;
  /** Whether the last read ended in a `LULL`. */
  isInLull = false;
  failure: { error: unknown } | undefined;
  pending: Promise<void> | undefined;
  readonly reader: SourceReader<T>;
  readonly #onNews: () => void;

  static of<T>(source: Source<T>, onNews: () => void): Intake<T> {
    return new Intake(readerOf(source), onNews);
  }

  constructor(reader: SourceReader<T>, onNews: () => void) {
    this.reader = reader;
    this.#onNews = onNews;
  }

  /** Reads up to `most` items, unless some are here or on their way. */
  request(most: number): void {
    if (this.ended || this.pending || this.items.length > 0) return;
    this.arrivedAt = undefined;
    this.isInLull = false;
    try {
      const result = this.reader.read(most);
      if (Array.isArray(result)) return this.#receive(result);
      this.pending = result.then((items) => this.#receive(items), (error) => this.#fail(error))
        .then(() => {
          this.pending = undefined;
          this.arrivedAt = performance.now();
          this.#onNews();
        });
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Ends a pending read, where that can be done. It may still bring items. */
  async interrupt(): Promise<void> {
    if (!this.reader.interruptible) return;
    this.reader.interrupt?.();
    await this.pending;
  }

  /** Reads no more, and tells the source so. */
  async close(): Promise<void> {
    if (this.ended) return;
    this.ended = true;
    await this.interrupt();
    const closing = Promise.try(() => this.reader.close()).catch((error) => this.#fail(error));
    // A generator does not return until its pending step has ended, which may be never.
    if (!this.pending) await closing;
  }

  #receive(items: T[]): void {
    this.items = items;
    if (items.length === 0) this.ended = true;
  }

  #fail(error: unknown): void {
    if (error === LULL) return void (this.isInLull = true);
    // Releasing a stream rejects its pending read.
    if (error === Intake.interrupted || (this.ended && this.pending && this.reader.release)) return;
    this.ended = true;
    this.failure = { error };
  }
}

export const OPEN_READER: unique symbol = Symbol("skein.openReader");

export interface LeasingSource<T> {
  [OPEN_READER](): SourceReader<T>;
}
