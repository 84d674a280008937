/** Threads that stay alive from one run of a feed server to the next, on streams in memory. */
import type { Streams } from "../feed/server/run.ts";

export interface SharedStreams {
  readonly input: Uint8Array;
  readonly output: Uint8Array;
  /** The bytes read, the reads, and the bytes written. The server keeps its threads apart. */
  readonly positions: Float64Array;
  readonly cuts?: number[];
  readonly failingThread?: number;
}

export function sharedStreams(bytes: Uint8Array): SharedStreams {
  const input = new Uint8Array(new SharedArrayBuffer(bytes.length));
  input.set(bytes);
  const output = new Uint8Array(new SharedArrayBuffer(2 ** 29));
  return { input, output, positions: new Float64Array(new SharedArrayBuffer(3 * 8)) };
}

/** Self-contained, since it is sent as source. */
export function memoryStreams(shared: SharedStreams, thread: number): Streams {
  const { input, output, positions, cuts = [Infinity] } = shared;
  return {
    readSync(buffer: Uint8Array): number | null {
      const at = positions[0];
      const most = Math.min(buffer.length, cuts[positions[1]++ % cuts.length]);
      const piece = input.subarray(at, at + most);
      buffer.set(piece);
      positions[0] += piece.length;
      return piece.length === 0 ? null : piece.length;
    },
    write(bytes: Uint8Array): void {
      if (thread === shared.failingThread) throw new Error("the write was made to fail");
      output.set(bytes, positions[2]);
      positions[2] += bytes.length;
    },
  };
}

const WORKER = `const mains = new Map();
self.onmessage = ({ data: { script, input, shared } }) => {
  try {
    if (!mains.has(script)) {
      const module = {};
      new Function("module", script)(module);
      mains.set(script, module.exports.main);
    }
    self.postMessage({ value: mains.get(script)(input, (${memoryStreams})(shared, input.thread ?? 1)) });
  } catch (error) {
    self.postMessage({ error });
  }
};
self.postMessage({});`;

function nextReply(worker: Worker): Promise<unknown> {
  return new Promise((resolve, reject) => {
    worker.onmessage = ({ data }) => "error" in data ? reject(data.error) : resolve(data.value);
  });
}

export class FeedThreads {
  readonly #workers: Worker[] = [];
  #running: Promise<unknown>[] = [];

  /** Sees to it that `count` threads are ready. */
  async reserve(count: number): Promise<void> {
    while (this.#workers.length < count) {
      const url = `data:text/javascript,${encodeURIComponent(WORKER)}`;
      const worker = new Worker(url, { type: "module" });
      this.#workers.push(worker);
      await nextReply(worker);
    }
  }

  starter(shared: SharedStreams): (script: string, input: unknown) => Promise<unknown> {
    return (script, input) => {
      const worker = this.#workers[this.#running.length];
      const reply = nextReply(worker);
      this.#running.push(reply);
      worker.postMessage({ script, input, shared });
      return reply;
    };
  }

  /** Waits until every thread has left the run. */
  async idle(): Promise<void> {
    await Promise.allSettled(this.#running);
    this.#running = [];
  }

  terminate(): void {
    for (const worker of this.#workers.splice(0)) worker.terminate();
  }
}
