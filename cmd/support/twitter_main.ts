/** The `twitter` command. `../twitter.ts` runs it from its bundle. */
import {
  bytesArgument,
  choiceArgument,
  integerArgument,
  parseArguments,
} from "../../lib/support/cli/args.ts";
import { runCommand, UsageError } from "../../lib/support/cli/command.ts";
import { readStdin, readStdinSync, stdinSize, writeStdout } from "../../lib/support/cli/stdio.ts";
import { serveInOrder } from "../../lib/feed/server/ordered/serve.ts";
import { allocateServerStore } from "../../lib/feed/server/setup.ts";
import type { ServerSummary } from "../../lib/feed/server/statistics.ts";
import {
  DEFAULT_FEED_BYTES,
  MAX_FEED_BYTES,
  ReservationError,
} from "../../lib/feed/store/allocate.ts";
import { runOnNewThread } from "../../lib/threads/transport/start.ts";

export type LoadRedis = () => Promise<typeof import("./redis_feed.ts")>;

const HELP = `Usage: twitter [N [B]] [options] < requests

Keeps one feed of posts, and answers each JSON request on stdin with a line on stdout.

  N                  serve on up to N threads (1 to 256); without N, sequentially
  B                  a thread takes at most B requests at a time (default: all of one read)
  --start WHEN       auto (the default) starts a thread only where it will pay, and no more
                     than there are cores; all starts all N at once
  --sync NAME        ordered (the default) is the tuned server, which answers in order;
                     mutex, rwlock and striped are the textbook one, with exactly N workers,
                     blocks of exactly B, and one lock, a read-write lock or a lock for each part
  --max-memory SIZE  the most that posts may take, such as 512M (default 1G, at most 4G)
  --redis URL        keep the feed in Redis, where other servers share it; needs --allow-net
  --redis-prefix P   what its keys start with (default skein)
  --stats            print what each thread did on stderr, as one line of JSON

Example: deno run cmd/twitter.ts 4 50 < fixtures/ops.txt`;

async function serveFromRedis(
  url: string,
  prefix: string,
  block: number,
  loadRedis: LoadRedis,
): Promise<ServerSummary> {
  if (!/^rediss?:\/\//.test(url)) {
    throw new UsageError("--redis must be a URL such as redis://127.0.0.1:6379");
  }
  const redis = await loadRedis();
  return await redis.serveFromRedis({ url, prefix, block, read: readStdin, write: writeStdout });
}

/** Prints what there is to say at exit, and returns the exit status. */
function report(
  outcome: ServerSummary,
  stats: { elapsedMs: number; parallelMs: number } | undefined,
): number {
  const { threads, badRequests, firstError, waitedMs, workersMs } = outcome;
  if (stats) {
    console.error(
      JSON.stringify({
        threads,
        badRequests,
        ...stats,
        waitedMs,
        workersMs,
        threadsStarted: threads.length,
      }),
    );
  }
  if (badRequests === 0) return 0;
  const counted = badRequests === 1 ? "1 bad request" : `${badRequests} bad requests`;
  console.error(`twitter: ${counted}; the first: ${JSON.stringify(firstError)}`);
  return 1;
}

/** Runs the feed server on stdin and stdout, and returns the exit status. */
export function main(args: string[], loadRedis: LoadRedis): Promise<number> {
  return runCommand("twitter", HELP, args, async () => {
    const { flags, positionals } = parseArguments(args, {
      stats: "switch",
      start: "value",
      sync: "value",
      "max-memory": "value",
      redis: "value",
      "redis-prefix": "value",
    });
    if (positionals.length > 2) throw new UsageError(`unexpected argument "${positionals[2]}"`);
    const [n, b] = positionals;
    const limit = flags["max-memory"];
    const threads = n === undefined ? 0 : integerArgument("N", n, 1, 256);
    const block = b === undefined ? Infinity : integerArgument("B", b, 1);
    const maxBytes = limit === undefined
      ? DEFAULT_FEED_BYTES
      : bytesArgument("--max-memory", limit, 64, MAX_FEED_BYTES);

    const sync = choiceArgument("--sync", flags.sync ?? "ordered", [
      "ordered",
      "mutex",
      "rwlock",
      "striped",
    ]);
    const start = choiceArgument("--start", flags.start ?? "auto", ["auto", "all"]);

    const { redis, "redis-prefix": prefix } = flags;
    if (redis === undefined && prefix !== undefined) {
      throw new UsageError("--redis-prefix needs --redis");
    }
    if (redis !== undefined && (sync !== "ordered" || limit !== undefined)) {
      throw new UsageError(
        `--redis goes with neither --sync ${
          sync === "ordered" ? "rwlock" : sync
        } nor --max-memory; set Redis's maxmemory`,
      );
    }

    const serveLocally = async (): Promise<ServerSummary> => {
      const streams = { read: readStdin, readSync: readStdinSync, write: writeStdout };
      if (sync !== "ordered") {
        const { serveTextbook } = await import("../../lib/feed/textbook/serve.ts");
        return await serveTextbook({
          workers: threads,
          block,
          locking: sync,
          maxBytes,
          streams,
          startThread: runOnNewThread,
        });
      }
      const store = allocateServerStore(maxBytes, Math.max(threads, 1));
      const options = { store, threads: Math.max(threads, 1), block, startThread: runOnNewThread };
      return serveInOrder({
        ...options,
        streams,
        start,
        inputBytes: threads > 1 ? stdinSize() : undefined,
      });
    };
    const began = performance.now();
    const outcome = await (redis === undefined
      ? serveLocally().catch((error) => {
        if (
          !(error instanceof ReservationError) && !/allocation failed/.test(error.message)
        ) throw error;
        throw new Error(
          `${error.message}; give a lower --max-memory, or raise ulimit -d and ulimit -v`,
        );
      })
      : serveFromRedis(redis, prefix ?? "skein", block, loadRedis));
    const parallelMs = threads === 0 ? 0 : outcome.parallelMs;
    return report(
      outcome,
      flags.stats ? { elapsedMs: performance.now() - began, parallelMs } : undefined,
    );
  });
}
