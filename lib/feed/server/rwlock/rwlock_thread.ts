/**
 * The script of a consumer of the textbook server. It takes a block of lines from the input, locks the
 * whole feed for each request, and writes its answers as soon as it has them.
 */
import { readStdinSync, writeStdout } from "../../../support/cli/stdio.ts";
import type { Handle } from "../../../core/handle.ts";
import { Mutex } from "../../../sync/locks/mutex.ts";
import { RwLock } from "../../../sync/locks/rw_lock.ts";
import { SPAN_BYTES } from "../../kernel/layout.ts";
import type { ParsedSpan } from "../parser.ts";
import type { ServerRun, Streams } from "../run.ts";
import { type Locking, type SpanPosition, SpanServer } from "../span_server.ts";

export interface RwLockRun extends ServerRun {
  readonly feedLock: Handle<"RwLock">;
  readonly inputLock: Handle<"Mutex">;
  readonly outputLock: Handle<"Mutex">;
  /** Under the input lock: the blocks and lines handed out, and whether that was all. */
  readonly progress: Float64Array;
}

const BLOCKS = 0;
const LINES = 1;
const ENDED = 2;

class Consumer implements Locking {
  readonly #run: RwLockRun;
  readonly #server: SpanServer;
  readonly #feedLock: RwLock;
  readonly #inputLock: Mutex;
  readonly #outputLock: Mutex;
  /** Held from a block's first write to its last, since a long answer is written in pieces. */
  #outputGuard: Disposable | undefined;

  constructor(run: RwLockRun, thread: number, streams: Streams) {
    this.#run = run;
    this.#feedLock = RwLock.from(run.feedLock);
    this.#inputLock = Mutex.from(run.inputLock);
    this.#outputLock = Mutex.from(run.outputLock);
    this.#server = new SpanServer(run, thread, {
      readSync: (buffer) => streams.readSync(buffer),
      write: (bytes) => {
        this.#outputGuard ??= this.#outputLock.lockSync();
        streams.write(bytes);
      },
    });
  }

  read<T>(work: () => T): T {
    this.#feedLock.readLockSync();
    try {
      return work();
    } finally {
      this.#feedLock.readUnlock();
    }
  }

  write<T>(work: () => T): T {
    this.#feedLock.writeLockSync();
    try {
      return work();
    } finally {
      this.#feedLock.writeUnlock();
    }
  }

  stream(work: () => void): void {
    // The output lock always comes before the feed's, or two consumers could each hold one.
    this.#outputGuard ??= this.#outputLock.lockSync();
    this.read(work);
  }

  serve(): void {
    for (let block; (block = this.#takeBlock()) !== undefined;) this.#serveBlock(...block);
  }

  #takeBlock(): [ParsedSpan, SpanPosition] | undefined {
    const { progress, block } = this.#run;
    const { reader, parser, store } = this.#server;
    const lines = Math.min(block, SPAN_BYTES);
    this.#inputLock.lockSync();
    try {
      while (!progress[ENDED]) {
        // Stays set if anything below throws.
        progress[ENDED] = 1;
        const span = reader.next((start, end) => store.kernel.afterLines(start, end, lines));
        const parsed = parser.parse(span, block);
        const place = { span: progress[BLOCKS]++, line: progress[LINES] };
        progress[LINES] += parsed.lines;
        if (!reader.canHandOver) this.#serveBlock(parsed, place);
        progress[ENDED] = Number(parsed.done || reader.ended);
        if (reader.canHandOver) return [parsed, place];
      }
    } finally {
      this.#inputLock.unlock();
    }
  }

  #serveBlock(parsed: ParsedSpan, place: SpanPosition): void {
    try {
      this.#server.serveOneByOne(parsed, place, this);
      this.#server.output.flush();
    } finally {
      this.#outputGuard?.[Symbol.dispose]();
      this.#outputGuard = undefined;
    }
    this.#server.statistics.countSpan(parsed.operations + parsed.specials.length, parsed.blocks, 0);
  }
}

export function main(
  { run, thread }: { run: RwLockRun; thread: number },
  streams: Streams = { readSync: readStdinSync, write: writeStdout },
): void {
  new Consumer(run, thread, streams).serve();
}
