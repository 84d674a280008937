/** Runs the servers on bytes in memory, and a plain model to compare them with. */
import { serveParallel } from "./parallel.ts";
import { serveSequential } from "./sequential.ts";
import type { Outcome, Streams } from "./server.ts";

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
  server?: typeof serveParallel;
}

export async function serve(
  input: string | Uint8Array,
  { threads = 0, block = Infinity, maxBytes = 2 ** 26, cuts = [Infinity], server = serveParallel }:
    Serving = {},
): Promise<Outcome & { output: string }> {
  const bytes = typeof input === "string" ? new TextEncoder().encode(input) : input;
  const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
  let at = 0, reads = 0, output = "";
  const streams: Streams = {
    readSync(buffer) {
      if (at === bytes.length) return null;
      const piece = bytes.subarray(at, at + Math.min(buffer.length, cuts[reads++ % cuts.length]));
      buffer.set(piece);
      at += piece.length;
      return piece.length;
    },
    read: (buffer) => Promise.resolve(streams.readSync(buffer)),
    write: (written) => void (output += decoder.decode(written, { stream: true })),
  };
  const outcome = threads === 0
    ? serveSequential(streams, maxBytes)
    : await server(streams, { threads, block, maxBytes });
  return { ...outcome, output };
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
