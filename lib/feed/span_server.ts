import { Utf8 } from "../queue/codec.ts";
import type { RwLock } from "../sync/rw_lock.ts";
import { Operations } from "./operations.ts";
import { Parser } from "./parser.ts";
import { OP_ADD, OP_CONTAINS, OP_DONE, OP_FEED, type Request } from "./request.ts";
import { Responder } from "./responder.ts";
import type { Outcome, Streams } from "./server.ts";
import type { Span } from "./splitter.ts";
import { feedFullMessage, type Store } from "./store.ts";
import { MARGIN, SPAN_BYTES, type Text } from "./text.ts";

/** Few enough that a block stays in the first-level cache from parsing to answering. */
export const CACHED_BLOCK = 256;
/** No ADD is charged more than this many times the bytes of its request. */
export const CHARGE_PER_BYTE = 2;

/** For a server that takes one request at a time, beside others on the same store. */
export interface Sharing {
  readonly lock: RwLock;
  readonly threads: number;
}

/** Serves spans on one thread. The parallel server hands it whatever cannot be done out of turn. */
export class SpanServer {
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
  readonly #sharing: Sharing | undefined;
  readonly #parser = new Parser();
  readonly #operations: Operations;
  readonly #responder: Responder;

  constructor(store: Store, streams: Pick<Streams, "write">, block = Infinity, sharing?: Sharing) {
    this.#sharing = sharing;
    this.#store = store;
    this.#block = Math.min(block, CACHED_BLOCK);
    this.#operations = new Operations(Operations.allocate(CACHED_BLOCK, 1, store.seed));
    this.#responder = new Responder((bytes) => streams.write(bytes));
  }

  /** Answers the requests of a span from `start` on, and writes the answers out. */
  serve({ text, end }: Span, start = MARGIN): void {
    const parser = this.#parser, store = this.#store, stats = this.outcome.threads[0];
    const coming = end - start + SPAN_BYTES * (this.#sharing?.threads ?? 0);
    const mayFill = store.usedBytes + CHARGE_PER_BYTE * coming > store.maxBytes;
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
    if (count > 0) {
      const lock = this.#sharing?.lock, reads = lock && operations.describe(0).op === OP_CONTAINS;
      const guard = reads ? lock.readLockSync() : lock?.writeLockSync();
      try {
        if (mayFill && this.#refusedForRoom(text, line)) return 1;
        operations.apply(0, this.#store, text.view);
      } finally {
        guard?.release();
      }
    }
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
    else if (request.op === OP_FEED) {
      using _guard = this.#sharing?.lock.readLockSync();
      this.#responder.list(request.id, this.#store);
    } else this.#refuse(request.id, this.#parser.lines, request.error!);
  }

  #refuse(id: string, lineInSpan: number, cause: string): void {
    const message = `line ${this.lines + lineInSpan + 1}: ${cause}`;
    this.outcome.badRequests++;
    this.outcome.firstError ??= message;
    this.#responder.refuse(id, message);
  }
}
