import { REQUEST_LIMIT, SPAN_BYTES } from "../kernel/layout.ts";
import { ENCODING_STATE_BYTES, InputEncoding } from "./encoding.ts";
import { Framer, mayBecomeMark, skipSeparators } from "./framer.ts";
import { CR, LF, SPACE } from "./text.ts";

/** Room for requests at `start`, and for as many bytes of rewritten bodies at `rewrites`. */
export interface InputBuffer {
  readonly start: number;
  readonly rewrites: number;
}

/** Whole requests, from the start of `buffer` up to `end`. A NUL stands there unless it is empty. */
export interface Span {
  readonly buffer: InputBuffer;
  readonly end: number;
}

/** The kernel's quick ways past requests. */
export interface Shortcuts {
  /** The last `{` that starts a line, after `start` and before `end`, or 0. */
  lastLineStart(start: number, end: number): number;
  /** Passes requests that are whole and good, as far as that is quick. */
  skipGoodRequests(buffer: InputBuffer, start: number, end: number): number;
}

export const LONG_BUFFER_BYTES = REQUEST_LIMIT + 2 * SPAN_BYTES;

/** The unfinished request: how far into the long buffer it starts, and its length. */
const CARRY_OFFSET = 0;
const CARRY_LENGTH = 1;
const ENDED_WITH_CR = 2;
const STATE_WORDS = 3;

/**
 * Cuts the input into spans of whole requests, and carries an unfinished one over to the next read.
 * This is serial work, so it looks only at what follows the last line that starts with `{`.
 *
 * Threads take turns at one input, each with a splitter of its own on the same state.
 */
export class Splitter {
  readonly #bytes: Uint8Array;
  readonly #words: Int32Array;
  readonly #encoding: InputEncoding;
  readonly #shortcuts: Shortcuts;
  readonly #framer = new Framer();
  /** Holds the unfinished request. One too long for a span is finished here, and served from here. */
  readonly #long: InputBuffer;
  /** Where the last read went. */
  #buffer!: InputBuffer;
  /** Set while the rest of a request over the limit goes by. */
  #skipping = false;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(4 * STATE_WORDS + ENCODING_STATE_BYTES);
  }

  constructor(
    state: SharedArrayBuffer,
    bytes: Uint8Array,
    long: InputBuffer,
    shortcuts: Shortcuts,
  ) {
    this.#bytes = bytes;
    this.#words = new Int32Array(state, 0, STATE_WORDS);
    this.#encoding = new InputEncoding(new Uint8Array(state, 4 * STATE_WORDS));
    this.#long = long;
    this.#shortcuts = shortcuts;
  }

  /** Whether another thread may go on from here, while this one still serves the last span. */
  get canHandOver(): boolean {
    return this.#buffer !== this.#long && !this.#skipping;
  }

  /** Goes on from where another thread may have read. */
  takeOver(): void {
    this.#framer.reset();
  }

  /** Returns the room to read into, which is in `own` unless a long request is under way. */
  prepare(own: InputBuffer): Uint8Array {
    const carried = this.#words[CARRY_LENGTH];
    const from = this.#long.start + this.#words[CARRY_OFFSET];
    const isLong = carried > SPAN_BYTES / 2;
    this.#buffer = isLong ? this.#long : own;
    const { start } = this.#buffer;
    if (from !== start) this.#bytes.copyWithin(start, from, from + carried);
    const room = this.#encoding.readable(isLong ? SPAN_BYTES : SPAN_BYTES - carried);
    return this.#bytes.subarray(start + carried, start + carried + room);
  }

  /** Takes what a read gave. A span in the long buffer lasts until the next `prepare`. */
  finish(count: number | null): Span {
    const buffer = this.#buffer;
    const bytes = this.#bytes;
    const words = this.#words;
    const fresh = buffer.start + words[CARRY_LENGTH];
    const end = this.#encoding.convert(bytes, fresh, count);
    const from = this.#skipping ? this.#skip(end) : buffer.start;
    let cut = count === null || this.#skipping ? end : this.#lastBoundary(from, fresh, end);
    if (end - cut > REQUEST_LIMIT) {
      // The parser refuses what has come so far, and the rest is never stored.
      this.#skipping = true;
      cut = end;
    }
    this.#carry(cut, end);
    if (cut === buffer.start) return { buffer, end: cut };
    const endsWithCr = bytes[cut - 1] === CR;
    // The LF of a CRLF that was cut in two must not count as a line of its own.
    if (words[ENDED_WITH_CR] && bytes[buffer.start] === LF) bytes[buffer.start] = SPACE;
    words[ENDED_WITH_CR] = Number(endsWithCr);
    bytes[cut] = 0;
    return { buffer, end: cut };
  }

  #carry(cut: number, end: number): void {
    const { start } = this.#long;
    // Behind a span in the long buffer it moves one byte on, to make way for the span's NUL.
    const to = this.#buffer === this.#long && cut !== start ? cut + 1 : start;
    if (to !== cut) this.#bytes.copyWithin(to, cut, end);
    this.#words[CARRY_OFFSET] = to - start;
    this.#words[CARRY_LENGTH] = end - cut;
  }

  /** Blanks out the rest of an oversized request, but for its line breaks. */
  #skip(end: number): number {
    const bytes = this.#bytes;
    const { start } = this.#buffer;
    const after = this.#framer.advance(bytes, start, end);
    const stop = after < 0 ? end : after;
    for (let at = start; at < stop; at++) {
      if (bytes[at] !== LF && bytes[at] !== CR) bytes[at] = SPACE;
    }
    if (after >= 0) {
      this.#skipping = false;
      this.#framer.reset();
    }
    return stop;
  }

  /** Where the unfinished request starts, or `end`. Bytes before `fresh` were searched before. */
  #lastBoundary(from: number, fresh: number, end: number): number {
    const bytes = this.#bytes;
    const framer = this.#framer;
    let start = this.#shortcuts.lastLineStart(Math.max(from, fresh), end);
    if (start === 0) start = from;
    else framer.reset();
    while (true) {
      if (framer.seen === 0) {
        start = this.#shortcuts.skipGoodRequests(this.#buffer, start, end);
        start = skipSeparators(bytes, start, end);
        if (mayBecomeMark(bytes, start, end)) return start;
      }
      const after = framer.advance(bytes, start + framer.seen, end);
      if (after < 0) return start;
      framer.reset();
      start = after;
    }
  }
}
