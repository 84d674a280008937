/** Cuts the input into blocks of a number of whole requests, without parsing them. It stops at a DONE. */
import { REQUEST_LIMIT } from "../kernel/layout.ts";
import { ENCODING_STATE_BYTES, InputEncoding } from "./encoding.ts";
import { Framer, mayBecomeMark, skipSeparators } from "./framer.ts";
import { decodeRequest, OP_DONE } from "./request.ts";
import { BACKSLASH, countLines, CR, LF, OPEN_BRACE } from "./text.ts";

/** The bytes of a block are `start` up to `end`, and `line` is that of its first. */
export interface Block {
  readonly start: number;
  readonly end: number;
  readonly line: number;
}

/** What to reserve for the input. A block ends early if its requests take nearly all of it. */
export const INPUT_BYTES = 1 << 29;

const LOWER_CASE = 0x20;
const DONE = [..."done"].reduce((word, letter) => word << 8 | letter.charCodeAt(0), 0);

export class BlockCutter {
  /** Whether no further request will come. */
  hasEnded = false;
  readonly #encoding = new InputEncoding(new Uint8Array(ENCODING_STATE_BYTES));
  readonly #framer = new Framer();
  /** The open block has `#count` requests, from `#start` up to `#at`. What has been read ends at `#end`. */
  #start = 0;
  #at = 0;
  #end = 0;
  #count = 0;
  #startLine = 1;
  #line = 1;
  #isInputOver = false;
  /** Set while the rest of a request over the limit goes by. */
  #isSkipping = false;

  constructor(readonly bytes: Uint8Array, readonly size: number) {}

  /** How much lies before the open block. */
  get usedBytes(): number {
    return this.#start;
  }

  /** Whether requests are waiting for their block to fill. */
  get hasOpenBlock(): boolean {
    return this.#count > 0;
  }

  get isFull(): boolean {
    return this.#end > this.bytes.length - REQUEST_LIMIT;
  }

  /** Where the next read goes. */
  room(most: number): Uint8Array {
    return this.bytes.subarray(this.#end, this.#end + this.#encoding.readable(most));
  }

  /** Takes what a read gave. */
  take(count: number | null): void {
    this.#end = this.#encoding.convert(this.bytes, this.#end, count);
    this.#isInputOver = count === null;
  }

  /** Moves the open block to the start. All earlier ones must have been served. */
  reuseMemory(): void {
    const start = this.#start;
    if (start > 0) this.bytes.copyWithin(0, start, this.#end);
    [this.#start, this.#at, this.#end] = [0, this.#at - start, this.#end - start];
  }

  /** The next block of `size` requests, if so many have been read. */
  fullBlock(): Block | undefined {
    while (this.#count < this.size && !this.hasEnded) {
      if (this.#framer.seen === 0 && !this.#isSkipping && this.#passPlainRequest()) continue;
      if (this.#passAnyRequest()) continue;
      // The start of a request over the limit must end its block, since the rest is dropped.
      return this.#isSkipping ? this.partBlock() : undefined;
    }
    return this.#count === this.size ? this.partBlock() : undefined;
  }

  /** The open block, unless it is empty. Call `fullBlock` first. */
  partBlock(): Block | undefined {
    const block = this.#count > 0
      ? { start: this.#start, end: this.#at, line: this.#startLine }
      : undefined;
    [this.#start, this.#startLine, this.#count] = [this.#at, this.#line, 0];
    return block;
  }

  /** The usual case: a line with one `{`, at its start, before another such line, and with no sign of a DONE. */
  #passPlainRequest(): boolean {
    const { bytes } = this;
    const end = this.#end;
    if (bytes[this.#at] !== OPEN_BRACE) return false;
    let at = this.#at + 1;
    for (let letters = 0; at < end; at++) {
      const byte = bytes[at];
      letters = letters << 8 | byte | LOWER_CASE;
      if (byte <= CR || byte === OPEN_BRACE || byte === BACKSLASH || letters === DONE) break;
    }
    if (bytes[at] === CR) at++;
    if (at + 1 >= end || bytes[at] !== LF || bytes[at + 1] !== OPEN_BRACE) return false;
    this.#at = at + 1;
    this.#line++;
    this.#count++;
    return true;
  }

  /** Returns false if it needs more input. */
  #passAnyRequest(): boolean {
    const [{ bytes }, framer, end] = [this, this.#framer, this.#end];
    if (this.#isSkipping) return this.#skipRest();
    if (framer.seen === 0) {
      const start = skipSeparators(bytes, this.#at, end);
      const needsMore = !this.#isInputOver && mayBecomeMark(bytes, start, end);
      // A CR at the end may be half of a line break.
      const isHalf = needsMore && start === end && start > this.#at && bytes[start - 1] === CR;
      const isPlain = start > this.#at && bytes[start] === OPEN_BRACE && start < end;
      this.#moveTo(isHalf ? start - 1 : start);
      this.hasEnded = this.#isInputOver && start === end;
      if (needsMore || this.hasEnded) return false;
      if (isPlain) return true;
    }
    const framed = framer.advance(bytes, this.#at + framer.seen, end);
    this.#isSkipping = framed < 0 && framer.seen > REQUEST_LIMIT;
    if (framed < 0 && !this.#isInputOver && !this.#isSkipping) return false;
    const after = framed < 0 ? end : framed;
    const isRequest = !framer.opensArray;
    if (!this.#isSkipping) framer.reset();
    this.hasEnded = isRequest && this.#isDone(after);
    if (this.hasEnded) return false;
    this.#moveTo(after);
    this.#count += Number(isRequest);
    return !this.#isSkipping;
  }

  #isDone(after: number): boolean {
    const request = this.bytes.subarray(this.#at, after);
    let letters = 0;
    const mayBe = request.some((byte) =>
      byte === BACKSLASH || (letters = letters << 8 | byte | LOWER_CASE) === DONE
    );
    return mayBe && decodeRequest(request).op === OP_DONE;
  }

  #skipRest(): boolean {
    if (this.#count > 0) return false;
    const after = this.#framer.advance(this.bytes, this.#at, this.#end);
    this.#moveTo(after < 0 ? this.#end : after);
    this.partBlock();
    this.#isSkipping = after < 0 && !this.#isInputOver;
    if (!this.#isSkipping) this.#framer.reset();
    return !this.#isSkipping;
  }

  #moveTo(position: number): void {
    this.#line += countLines(this.bytes, this.#at, position);
    this.#at = position;
  }
}
