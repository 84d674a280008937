/** A worker: it takes blocks from the queue, and answers their requests. */
import type { Handle } from "../../core/handle.ts";
import { writeStdout } from "../../support/cli/stdio.ts";
import { Mutex } from "../../sync/locks/mutex.ts";
import { WaitGroup } from "../../sync/locks/wait_group.ts";
import { Queue } from "../../sync/queue/queue.ts";
import type { Block } from "../protocol/block_cutter.ts";
import { parseBlock } from "../protocol/block_parser.ts";
import { type FeedRequest, OP_ADD, OP_CONTAINS, OP_FEED, OP_REMOVE } from "../protocol/request.ts";
import { type FeedMemory, LockedFeed } from "./locked_feed.ts";

/** Answers are written when this many characters of them are waiting, and at the end of a block. */
const WRITE_AFTER = 1 << 16;

/** What all threads share. */
export interface Shared {
  readonly input: Uint8Array;
  readonly feed: FeedMemory;
  readonly blocks: Queue<Block>["handle"];
  /** Counts the blocks that have not been served. */
  readonly unserved: Handle<"WaitGroup">;
  readonly outputLock: Handle<"Mutex">;
}

const encoder = new TextEncoder();

/** Serves blocks on one thread, and counts what it does. */
export class Server {
  readonly counts = {
    requests: 0,
    blocks: 0,
    badRequests: 0,
    firstBadLine: Infinity,
    firstError: "",
    lockMs: 0,
  };
  readonly #feed: LockedFeed;
  #output = "";
  #outputWaitMs = 0;

  constructor(
    readonly input: Uint8Array,
    readonly memory: FeedMemory,
    readonly write: (bytes: Uint8Array) => void,
    readonly outputLock?: Mutex,
  ) {
    this.#feed = new LockedFeed(memory);
  }

  serve(block: Block): void {
    parseBlock(this.input, block, (request, line) => {
      this.counts.requests++;
      if (request.op === OP_FEED) return this.#flush(request.id, this.#feed.list());
      this.#output += this.#answer(request, line);
      if (this.#output.length > WRITE_AFTER) this.#flush();
    });
    this.#flush();
    this.counts.blocks++;
    this.counts.lockMs = this.#feed.waitedMs + this.#outputWaitMs;
  }

  #answer({ op, id, timestamp, body, error }: FeedRequest, line: number): string {
    if (op === OP_CONTAINS) return `{"success":${this.#feed.contains(timestamp!)},"id":${id}}\n`;
    if (op === OP_REMOVE) return `{"success":${this.#feed.remove(timestamp!)},"id":${id}}\n`;
    if (op === OP_ADD && this.#feed.add(timestamp!, body!)) return `{"success":true,"id":${id}}\n`;
    const message = `line ${line}: ${
      error ?? `the feed is at its memory limit of ${this.memory.posts.maxBytes} bytes`
    }`;
    this.counts.badRequests++;
    if (line < this.counts.firstBadLine) {
      Object.assign(this.counts, { firstBadLine: line, firstError: message });
    }
    return `{"success":false,"id":${id},"error":${JSON.stringify(message)}}\n`;
  }

  /** Writes the waiting answers, and then that to a FEED, if there is one. That may be too long for one string. */
  #flush(feedId?: string, posts: ReturnType<LockedFeed["list"]> = []): void {
    const began = performance.now();
    using _guard = this.outputLock?.lockSync();
    this.#outputWaitMs += performance.now() - began;
    let text = this.#output + (feedId === undefined ? "" : `{"id":${feedId},"feed":[`);
    this.#output = "";
    posts.forEach(({ body, timestamp }, i) => {
      text += `${i > 0 ? "," : ""}{"body":"${body}","timestamp":${timestamp}}`;
      if (text.length < WRITE_AFTER) return;
      this.write(encoder.encode(text));
      text = "";
    });
    this.write(encoder.encode(feedId === undefined ? text : `${text}]}\n`));
  }
}

/** `readyAt` is in ms since 1970, and `busyMs` is the time spent on blocks. */
export type WorkerReport = Server["counts"] & { readonly readyAt: number; readonly busyMs: number };

/** The whole life of a worker's thread. */
export function main(shared: Shared, { write } = { write: writeStdout }): WorkerReport {
  const server = new Server(shared.input, shared.feed, write, Mutex.from(shared.outputLock));
  const [blocks, unserved] = [Queue.from<Block>(shared.blocks), WaitGroup.from(shared.unserved)];
  const readyAt = performance.timeOrigin + performance.now();
  let busyMs = 0;
  for (let block; (block = blocks.popSync()) !== undefined;) {
    const began = performance.now();
    server.serve(block);
    busyMs += performance.now() - began;
    unserved.done();
  }
  return { ...server.counts, readyAt, busyMs };
}
