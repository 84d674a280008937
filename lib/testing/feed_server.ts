/** Runs the feed servers on bytes in memory, and a plain model to compare them with. */
import { serveInOrder } from "../feed/server/ordered/serve.ts";
import { wantedHostBytes } from "../feed/server/run.ts";
import type { ServerSummary } from "../feed/server/statistics.ts";
import { allocateStore } from "../feed/store/allocate.ts";
import type { StoreState } from "../feed/store/store.ts";
import type { Locking } from "../feed/textbook/locked_feed.ts";
import { serveTextbook } from "../feed/textbook/serve.ts";
import { FeedThreads, memoryStreams, sharedStreams } from "./feed_threads.ts";

export interface ModelRequest {
  command: string;
  id: number | string;
  body?: string;
  timestamp?: number;
}

export interface Serving {
  threads?: number;
  block?: number;
  maxBytes?: number;
  /** The sizes of the reads, used round and round. */
  cuts?: number[];
  sync?: "ordered" | Locking;
  /** A thread whose first write throws. */
  failingThread?: number;
  spillAfterBytes?: number;
  hostBytes?: number;
  /** Sees the store before the run. */
  prepare?(store: StoreState): void;
}

const workers = new FeedThreads();

export async function serve(
  input: string | Uint8Array,
  serving: Serving = {},
): Promise<ServerSummary & { output: string }> {
  const { block = Infinity, maxBytes = 2 ** 26, cuts, spillAfterBytes, failingThread } = serving;
  const threads = serving.threads || 1;
  const { hostBytes = wantedHostBytes(threads) } = serving;
  const bytes = typeof input === "string" ? new TextEncoder().encode(input) : input;
  const shared = { ...sharedStreams(bytes), cuts, failingThread };
  const { sync = "ordered" } = serving;
  const textbookWorkers = serving.threads ?? 0;
  await workers.reserve(sync === "ordered" ? threads - 1 : textbookWorkers);
  const [streams, startThread] = [memoryStreams(shared, 0), workers.starter(shared)];
  const serveTuned = (): ServerSummary => {
    const store = allocateStore({ maxBytes, threads, hostBytes, spillAfterBytes });
    serving.prepare?.(store);
    return serveInOrder({ store, threads, block, startThread, streams, start: "all" });
  };
  try {
    const outcome = sync === "ordered" ? serveTuned() : await serveTextbook({
      workers: textbookWorkers,
      block,
      locking: sync,
      maxBytes,
      streams: { ...streams, read: (buffer) => Promise.resolve(streams.readSync(buffer)) },
      startThread,
    });
    const written = shared.output.slice(0, shared.positions[2]);
    const output = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(written);
    return { ...outcome, output };
  } finally {
    await workers.idle();
  }
}

export function modelOutput(requests: ModelRequest[]): string {
  const posts: { body?: string; timestamp?: number }[] = [];
  return requests.map(({ command, id, body, timestamp }) => {
    if (command === "FEED") {
      const feed = posts.toReversed().sort((a, b) => b.timestamp! - a.timestamp!);
      return `${JSON.stringify({ id, feed })}\n`;
    }
    if (command === "ADD") posts.push({ body, timestamp });
    const found = posts.findLastIndex((post) => post.timestamp === timestamp);
    if (command === "REMOVE" && found >= 0) posts.splice(found, 1);
    return `${JSON.stringify({ success: found >= 0, id })}\n`;
  }).join("");
}

export function lines(requests: unknown[]): string {
  return requests.map((request) => `${JSON.stringify(request)}\n`).join("");
}
