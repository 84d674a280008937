import { Utf8 } from "../queue/codec.ts";
import { Operations } from "./operations.ts";
import { Parser } from "./parser.ts";
import { OP_ADD, OP_DONE, OP_FEED, type Request } from "./request.ts";
import { Responder } from "./responder.ts";
import type { Outcome, Streams } from "./server.ts";
import { type Span, spanText, Splitter } from "./splitter.ts";
import { feedFullMessage, Store } from "./store.ts";
import { MARGIN, type Text } from "./text.ts";

/** Few enough that a block stays in the first-level cache from parsing to answering. */
const CACHED_BLOCK = 256;
/** No ADD is charged more than this many times the bytes of its request. */
export const CHARGE_PER_BYTE = 2;

/** Serves spans on one thread. The parallel server hands it whatever cannot be done out of turn. */
export class SequentialServer {
  /** Line breaks in the input served so far. */
  lines = 0;
  /** Whether a DONE has come. */
  done = false;
  readonly outcome: Outcome = {
    threads: [{ requests: 0, blocks: 0 }],
    badRequests: 0,
    firstError: undefined,
    parallelMs: 0,
  };
  readonly #store: Store;
  readonly #block: number;
  readonly #parser = new Parser();
  readonly #operations: Operations;
  readonly #responder: Responder;

  constructor(store: Store, streams: Streams, block = Infinity) {
    this.#store = store;
    this.#block = Math.min(block, CACHED_BLOCK);
    this.#operations = new Operations(Operations.allocate(CACHED_BLOCK, 1, store.seed));
    this.#responder = new Responder((bytes) => streams.write(bytes));
  }

  /** Answers the requests of a span from `start` on, and writes the answers out. */
  serve({ text, end }: Span, start = MARGIN): void {
    const parser = this.#parser, store = this.#store, stats = this.outcome.threads[0];
    const mayFill = store.usedBytes + CHARGE_PER_BYTE * (end - start) > store.maxBytes;
    parser.position = start;
    parser.lines = 0;
    while (parser.position < end && !this.done) {
      const count = this.#serveBlock(text, end, mayFill);
      stats.requests += count;
      if (count > 0) stats.blocks++;
    }
    this.lines += parser.lines;
    this.#responder.flush();
  }

  #serveBlock(text: Text, end: number, mayFill: boolean): number {
    const parser = this.#parser, operations = this.#operations;
    parser.skipToRequest(text.bytes, end);
    const start = parser.position, line = parser.lines;
    operations.clear();
    const count = parser.parseBlock(text, end, mayFill ? 1 : this.#block, operations);
    if (mayFill && count === 1 && this.#refusedForRoom(text, line)) return 1;
    operations.apply(0, this.#store, text.view);
    this.#responder.answer(operations, text, parser.position - start);
    if (parser.special === undefined) return count;
    this.#serveSpecial(parser.special);
    parser.moveTo(text.bytes, parser.specialEnd);
    return this.done ? count : count + 1;
  }

  #refusedForRoom(text: Text, line: number): boolean {
    const { op, id, idEnd, bodyLength } = this.#operations.describe(0);
    if (op !== OP_ADD || this.#store.hasRoomFor(bodyLength)) return false;
    const written = Utf8.decode(text.bytes.subarray(id, idEnd));
    this.#refuse(written, line, feedFullMessage(this.#store.maxBytes));
    return true;
  }

  #serveSpecial(request: Request): void {
    if (request.op === OP_DONE) this.done = true;
    else if (request.op === OP_FEED) this.#responder.list(request.id, this.#store);
    else this.#refuse(request.id, this.#parser.lines, request.error!);
  }

  #refuse(id: string, lineInSpan: number, cause: string): void {
    const message = `line ${this.lines + lineInSpan + 1}: ${cause}`;
    this.outcome.badRequests++;
    this.outcome.firstError ??= message;
    this.#responder.refuse(id, message);
  }
}

/** Serves until DONE or the end of the input, with no other thread. */
export function serveSequential(streams: Streams, maxBytes: number): Outcome {
  const server = new SequentialServer(new Store(Store.allocate(maxBytes, 1), 0), streams);
  const splitter = new Splitter(), text = spanText();
  for (let count: number | null = 0; count !== null && !server.done;) {
    count = streams.readSync(splitter.prepare(text));
    server.serve(splitter.finish(count));
  }
  return server.outcome;
}
