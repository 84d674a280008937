import { MAX_OPERATIONS } from "../kernel/layout.ts";
import { type Span, Splitter } from "../protocol/splitter.ts";
import type { Store } from "../store/store.ts";
import type { Buffers, ServerRun, Streams } from "./run.ts";

/** The part of the backlog buffer that is still to be handed out. */
const BACKLOG_START = 0;
const BACKLOG_END = 1;
const INPUT_ENDED = 2;
/** Set once a read gave less than it could take, as a file's does only at its end. */
const HAD_SHORT_READ = 3;
const STATE_WORDS = 4;

/** Picks the end of a span among whole requests: `end`, or the start of a line that starts with `{`. */
export type Cut = (start: number, end: number) => number;

export function splitterOf(
  state: SharedArrayBuffer,
  { bytes, kernel }: Store,
  buffers: Buffers,
): Splitter {
  return new Splitter(state, bytes, buffers.long, {
    lastLineStart: kernel.lastLineStart,
    skipGoodRequests(buffer, start, end): number {
      bytes[end] = 0;
      kernel.beginSpan(buffer.rewrites);
      return kernel.scan(start, MAX_OPERATIONS);
    },
  });
}

/** Hands out the input as spans. Callers let one thread at a time use it. */
export class SpanReader {
  readonly #words: Int32Array;
  readonly #bytes: Uint8Array;
  readonly #buffers: Buffers;
  readonly #streams: Streams;
  readonly #splitter: Splitter;

  static allocate(): ServerRun["reader"] {
    return { words: new SharedArrayBuffer(4 * STATE_WORDS), splitter: Splitter.allocate() };
  }

  constructor(state: ServerRun["reader"], store: Store, buffers: Buffers, streams: Streams) {
    this.#words = new Int32Array(state.words);
    this.#bytes = store.bytes;
    this.#buffers = buffers;
    this.#streams = streams;
    this.#splitter = splitterOf(state.splitter, store, buffers);
  }

  get hasBacklog(): boolean {
    return this.#words[BACKLOG_START] < this.#words[BACKLOG_END];
  }

  /** Whether the last span has been handed out. */
  get ended(): boolean {
    return this.#words[INPUT_ENDED] === 1 && !this.hasBacklog;
  }

  get hadShortRead(): boolean {
    return this.#words[HAD_SHORT_READ] === 1;
  }

  /** Whether another thread may read while this one serves the span that it got last. */
  get canHandOver(): boolean {
    return this.#splitter.canHandOver;
  }

  /** The next span. It is empty only at the end of the input. */
  next(cut: Cut): Span {
    if (this.hasBacklog) return this.#fromBacklog(cut);
    const span = this.#read();
    const { buffer } = span;
    if (!this.canHandOver || span.end === buffer.start) return span;
    const end = cut(buffer.start, span.end);
    if (end === span.end) return span;
    this.#bytes.copyWithin(this.#buffers.backlog, end, span.end);
    this.#words[BACKLOG_START] = this.#buffers.backlog;
    this.#words[BACKLOG_END] = this.#buffers.backlog + span.end - end;
    this.#bytes[end] = 0;
    return { buffer, end };
  }

  #read(): Span {
    if (this.canHandOver) this.#splitter.takeOver();
    while (true) {
      const room = this.#splitter.prepare(this.#buffers.input);
      const count = this.#streams.readSync(room);
      if (count === null) this.#words[INPUT_ENDED] = 1;
      else if (count < room.length) this.#words[HAD_SHORT_READ] = 1;
      const span = this.#splitter.finish(count);
      if (count === null || span.end > span.buffer.start) return span;
    }
  }

  #fromBacklog(cut: Cut): Span {
    const buffer = this.#buffers.input;
    const from = this.#words[BACKLOG_START];
    const to = cut(from, this.#words[BACKLOG_END]);
    const end = buffer.start + to - from;
    this.#bytes.copyWithin(buffer.start, from, to);
    this.#bytes[end] = 0;
    this.#words[BACKLOG_START] = to;
    return { buffer, end };
  }
}
