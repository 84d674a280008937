import { MAX_OPERATIONS, OP_CONTAINS } from "../kernel/layout.ts";
import { Framer, skipSeparators } from "../protocol/framer.ts";
import { decodeRequest, type FeedRequest, OP_DONE } from "../protocol/request.ts";
import type { Span } from "../protocol/splitter.ts";
import { countLines, OPEN_BRACKET } from "../protocol/text.ts";
import type { Store } from "../store/store.ts";

/** A FEED or a bad request. It is answered before operation `index`, and starts `line` lines in. */
export interface Special {
  readonly request: FeedRequest;
  readonly index: number;
  readonly line: number;
}

/** What a span holds, up to its DONE if it has one. The operations are in the kernel's workspace. */
export interface ParsedSpan {
  readonly span: Span;
  readonly operations: number;
  readonly specials: readonly Special[];
  readonly blocks: number;
  readonly lines: number;
  readonly done: boolean;
}

/** Parses spans with the kernel's scanner, and what that declines with the complete parser. */
export class Parser {
  readonly #store: Store;
  readonly #framer = new Framer();
  readonly #encoder = new TextEncoder();
  #at = 0;
  #end = 0;
  /** Line breaks that the kernel did not see. */
  #otherLines = 0;
  #specials: Special[] = [];
  #done = false;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Parses a span, `block` requests at a time. */
  parse(span: Span, block: number): ParsedSpan {
    let blocks = 0;
    this.#begin(span);
    while (this.#parseBlock(Math.min(block, MAX_OPERATIONS + 1)) > 0) blocks++;
    const operations = this.#store.kernel.operationCount.value;
    return {
      span,
      operations,
      specials: this.#specials,
      blocks,
      lines: this.#line,
      done: this.#done,
    };
  }

  /** The line in its span of each operation. This parses anew, which undoes the operations' results. */
  linesOfOperations(span: Span): number[] {
    const lines: number[] = [];
    const { operationCount } = this.#store.kernel;
    this.#begin(span);
    do {
      this.#skipToRequest();
      lines[operationCount.value] = this.#line;
    } while (this.#parseBlock(1) > 0);
    return lines;
  }

  get #line(): number {
    return this.#store.kernel.lineCount.value + this.#otherLines;
  }

  #begin({ buffer, end }: Span): void {
    this.#store.kernel.beginSpan(buffer.rewrites);
    this.#at = buffer.start;
    this.#end = end;
    this.#otherLines = 0;
    this.#specials = [];
    this.#done = false;
  }

  /** Returns how many requests it took. */
  #parseBlock(most: number): number {
    const { scan, operationCount } = this.#store.kernel;
    let count = 0;
    while (count < most && this.#at < this.#end && !this.#done) {
      const before = operationCount.value;
      this.#at = scan(this.#at, before + most - count);
      count += operationCount.value - before;
      if (count === most) break;
      const declined = this.#at;
      this.#skipToRequest();
      if (this.#at === declined && declined < this.#end) count += this.#parseCompletely();
    }
    return count;
  }

  #skipToRequest(): void {
    const { bytes } = this.#store;
    let at = skipSeparators(bytes, this.#at, this.#end);
    while (at < this.#end && bytes[at] === OPEN_BRACKET) {
      const after = this.#frame(at);
      if (!this.#framer.opensArray) break;
      at = skipSeparators(bytes, after, this.#end);
    }
    this.#moveTo(at);
  }

  #moveTo(position: number): void {
    this.#otherLines += countLines(this.#store.bytes, this.#at, position);
    this.#at = position;
  }

  #frame(start: number): number {
    this.#framer.reset();
    const after = this.#framer.advance(this.#store.bytes, start, this.#end);
    return after < 0 ? this.#end : after;
  }

  /** Takes one request, and returns how many answers it calls for. */
  #parseCompletely(): number {
    const { bytes, kernel } = this.#store;
    const after = this.#frame(this.#at);
    const request = decodeRequest(bytes.subarray(this.#at, after));
    if (request.op === OP_DONE) {
      this.#done = true;
      return 0;
    }
    if (request.op > OP_CONTAINS) {
      this.#specials.push({ request, index: kernel.operationCount.value, line: this.#line });
    } else {
      // The id and the body are never longer than the request that they came from.
      const id = this.#encoder.encode(request.id);
      const body = this.#encoder.encode(request.body ?? "");
      bytes.set(id, kernel.rewriteAt.value);
      bytes.set(body, kernel.rewriteAt.value + id.length);
      kernel.record(request.op, request.timestamp!, id.length, body.length);
    }
    this.#moveTo(after);
    return 1;
  }
}
