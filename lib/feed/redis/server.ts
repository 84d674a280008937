/** The feed server on Redis. It frames and parses as the local one does, a span ahead of Redis. */
import { Buffer } from "node:buffer";
import { nextTurn } from "../../support/event_loop.ts";
import { OP_FEED } from "../protocol/request.ts";
import { type Span, Splitter } from "../protocol/splitter.ts";
import { Parser, type Special } from "../server/parser.ts";
import { splitterOf } from "../server/reader.ts";
import { type Buffers, buffersOf } from "../server/run.ts";
import { allocateServerStore } from "../server/setup.ts";
import type { ServerSummary } from "../server/statistics.ts";
import { Store } from "../store/store.ts";
import { Address } from "../../redis/link/address.ts";
import { RedisLink } from "../../redis/link/link.ts";
import { Batch } from "./batch.ts";
import { FeedStore, MAX_CONCURRENT } from "./store.ts";

/** Long enough for a FEED of a million posts. */
const RETRY_MS = 10_000;
/** The kernel's own store stays empty. */
const MIN_STORE_BYTES = 64;
const WRITE_CHARACTERS = 2 ** 18;
const NO_MEMORY = "the feed is full: Redis is at its maxmemory";

export interface RedisServerOptions {
  url: string;
  prefix: string;
  /** The most requests in a batch. */
  block: number;
  read(buffer: Uint8Array): Promise<number | null>;
  write(bytes: Uint8Array): void;
}

/** A parsed span that no longer needs the kernel's memory. */
interface DetachedSpan {
  readonly steps: (Batch | Special)[];
  /** How many lines came before it. */
  readonly line: number;
  readonly text: Uint8Array;
  readonly isLast: boolean;
}

function newKernel(): { store: Store; buffers: Buffers; parser: Parser } {
  const state = allocateServerStore(MIN_STORE_BYTES, 1);
  const store = new Store(state, 0);
  return { store, buffers: buffersOf(state, 0), parser: new Parser(store) };
}

/** The client library writes in the next turn of the event loop. Work done before that leaves Redis idle. */
function callsSent(): Promise<void> {
  return new Promise((resolve) => nextTurn(() => nextTurn(resolve)));
}

class RedisServer {
  readonly outcome: ServerSummary = {
    threads: [{ requests: 0, blocks: 0 }],
    badRequests: 0,
    firstError: undefined,
    parallelMs: 0,
  };
  readonly #options: RedisServerOptions;
  readonly #feed: FeedStore;
  readonly #kernel = newKernel();
  readonly #splitter = splitterOf(Splitter.allocate(), this.#kernel.store, this.#kernel.buffers);
  /** Parses a span again, to find the lines of ADDs that Redis had no memory for. */
  #secondKernel: ReturnType<typeof newKernel> | undefined;
  #line = 0;
  /** The last batch that Redis has applied, whose answers are written while it works on the next. */
  #owed: { batch: Batch; results: string; work: DetachedSpan } | undefined;

  constructor(options: RedisServerOptions, feed: FeedStore) {
    this.#options = options;
    this.#feed = feed;
  }

  async serve(): Promise<void> {
    try {
      for (let work = await this.#readWork();;) {
        const applied = this.#apply(work);
        if (work.isLast) return await applied;
        let next: DetachedSpan | undefined;
        // Together, so that a failure of Redis ends the run although no more input comes.
        [work] = await Promise.all([
          callsSent().then(async () => next = await this.#readWork()),
          // With no more input at hand, the client may be waiting for these answers.
          applied.then(() => next ?? this.#writeOwed()),
        ]);
      }
    } finally {
      this.#writeOwed();
    }
  }

  async #readWork(): Promise<DetachedSpan> {
    while (true) {
      const room = this.#splitter.prepare(this.#kernel.buffers.input);
      const count = await this.#options.read(room);
      const span = this.#splitter.finish(count);
      if (count === null || span.end > span.buffer.start) return this.#parse(span, count === null);
    }
  }

  #parse(span: Span, endsInput: boolean): DetachedSpan {
    const { store, parser } = this.#kernel;
    const most = Math.min(this.#options.block, MAX_CONCURRENT);
    const { operations, specials, lines, done } = parser.parse(span, Infinity);
    const steps: DetachedSpan["steps"] = [];
    let next = 0;
    const batchUpTo = (end: number): void => {
      while (next < end) {
        const stop = Math.min(end, next + most);
        steps.push(new Batch(store, next, stop));
        next = stop;
        this.outcome.threads[0].blocks++;
      }
    };
    for (const special of specials) {
      batchUpTo(special.index);
      steps.push(special);
    }
    batchUpTo(operations);
    this.outcome.threads[0].requests += operations + specials.length;
    const line = this.#line;
    this.#line += lines;
    return {
      steps,
      line,
      text: store.bytes.slice(span.buffer.start, span.end),
      isLast: done || endsInput,
    };
  }

  async #apply(work: DetachedSpan): Promise<void> {
    for (const step of work.steps) {
      if (step instanceof Batch) {
        const [results] = await Promise.all([
          this.#feed.apply(step.request),
          this.#owed && callsSent().then(() => this.#writeOwed()),
        ]);
        this.#owed = { batch: step, results, work };
        continue;
      }
      this.#writeOwed();
      if (step.request.op === OP_FEED) await this.#list(step.request.id);
      else this.#refuse(work.line + step.line, step.request.id, step.request.error!);
    }
  }

  #writeOwed(): void {
    if (this.#owed === undefined) return;
    const { batch, results, work } = this.#owed;
    this.#owed = undefined;
    let from = 0;
    let lines: number[] | undefined;
    for (let refused; (refused = results.indexOf("!", from)) >= 0; from = refused + 1) {
      this.#options.write(batch.answers(results, from, refused));
      lines ??= this.#linesOf(work);
      this.#refuse(work.line + lines[batch.first + refused], batch.idOf(refused), NO_MEMORY);
    }
    this.#options.write(batch.answers(results, from, results.length));
  }

  #linesOf({ text }: DetachedSpan): number[] {
    const { store, parser, buffers: { long } } = this.#secondKernel ??= newKernel();
    const end = long.start + text.length;
    store.bytes.set(text, long.start);
    store.bytes[end] = 0;
    return parser.linesOfOperations({ buffer: long, end });
  }

  #refuse(linesBefore: number, id: string, cause: string): void {
    const message = `line ${linesBefore + 1}: ${cause}`;
    this.outcome.badRequests++;
    this.outcome.firstError ??= message;
    this.#writeText(`{"success":false,"id":${id},"error":${JSON.stringify(message)}}\n`);
  }

  async #list(id: string): Promise<void> {
    const posts = await this.#feed.list();
    let text = `{"id":${id},"feed":[`;
    for (const [i, { body, timestamp }] of posts.entries()) {
      text += `${i > 0 ? "," : ""}{"body":"${body}","timestamp":${timestamp}}`;
      if (text.length < WRITE_CHARACTERS) continue;
      this.#writeText(text);
      text = "";
    }
    this.#writeText(`${text}]}\n`);
  }

  #writeText(text: string): void {
    this.#options.write(Buffer.from(text));
  }
}

/** Serves until DONE or the end of the input. */
export async function serveFromRedis(options: RedisServerOptions): Promise<ServerSummary> {
  const link = await RedisLink.open(new Address(options.url), RETRY_MS);
  try {
    const server = new RedisServer(options, new FeedStore(link, options.prefix));
    await server.serve();
    return server.outcome;
  } finally {
    link.close();
  }
}
