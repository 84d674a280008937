/** `deno task bench:redis`: Skein on Redis beside its peers, on one local server that it starts itself. */
import "ioredis";
import { Queue as PeerQueue, Worker as PeerWorker } from "bullmq";
import { RateLimiterRedis } from "rate-limiter-flexible";
import { createClient } from "@redis/client";
import { generateWorkload, MIXES } from "../lib/feed/workload.ts";
import { connect } from "../lib/redis/mod.ts";
import { ROOT, scratchFolder } from "../lib/testing/harness.ts";
import { TestRedis } from "../lib/testing/redis_server.ts";

const ROUNDS = 5;
const IN_FLIGHT = 500;
const REQUESTS = 1_000_000;
const JOB = { to: "geese", subject: "a skein", attempt: 1 };

/** Does some work, and returns how many items that was. */
type Workload = () => Promise<number>;

/** Keeps `IN_FLIGHT` calls going until `count` have been made. */
async function inFlight(count: number, call: (i: number) => Promise<unknown>): Promise<number> {
  let next = 0;
  await Promise.all(Array.from({ length: IN_FLIGHT }, async () => {
    while (next < count) await call(next++);
  }));
  return count;
}

async function compare(
  server: TestRedis,
  what: string,
  runs: Record<string, Workload>,
): Promise<void> {
  const rates = Object.values(runs).map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, run] of Object.values(runs).entries()) {
      await server.command("FLUSHALL");
      const began = performance.now();
      rates[i].push(1000 * await run() / (performance.now() - began));
    }
  }
  const medians = rates.map((each) => each.sort((a, b) => a - b)[ROUNDS >> 1]);
  const parts = Object.keys(runs).map((name, i) => `${name} ${Math.round(medians[i] / 1000)} k`);
  console.log(
    `${what} a second: ${parts.join(", ")}; ${(medians[0] / medians[1]).toFixed(2)} times`,
  );
}

async function compareLimiters(server: TestRedis): Promise<void> {
  await using redis = await connect(server.url);
  const storeClient = await createClient({ url: server.url, RESP: 2 }).connect();
  const peer = new RateLimiterRedis({
    storeClient,
    useRedisPackage: true,
    points: 1e9,
    duration: 60,
  });
  for (const count of [1, IN_FLIGHT]) {
    const ours = Array.from(
      { length: count },
      (_, i) => redis.fixedWindow(`${i}`, { limit: 1e9, windowMs: 60_000 }),
    );
    await compare(server, `Decisions on ${count === 1 ? "one limiter" : `${count} limiters`}`, {
      "Skein": () => inFlight(50_000, (i) => ours[i % count].tryAcquire()),
      "rate-limiter-flexible": () => inFlight(50_000, (i) => peer.consume(`${i % count}`)),
    });
  }
  storeClient.destroy();
}

async function throughSkein(server: TestRedis, count: number, consumes = false): Promise<number> {
  await using producer = await connect(server.url);
  await using consumer = await connect(server.url);
  const [pushed, taken] = [producer, consumer].map((redis) =>
    redis.queue("jobs", { capacity: count })
  );
  await Promise.all([
    inFlight(count, () => pushed.push(JOB)).then(() => pushed.close()),
    consumes
      ? taken.consume(() => Promise.resolve(), { concurrency: IN_FLIGHT })
      : inFlight(count, async () => await (await taken.take())!.done()),
  ]);
  return count;
}

async function throughBullMq({ port }: TestRedis, count: number): Promise<number> {
  const connection = { host: "127.0.0.1", port };
  const queue = new PeerQueue("jobs", { connection });
  const { promise: finished, resolve } = Promise.withResolvers<void>();
  let left = count;
  const worker = new PeerWorker("jobs", () => Promise.resolve(), {
    connection,
    concurrency: IN_FLIGHT,
  });
  worker.on("completed", () => --left === 0 && resolve());
  await Promise.all([
    inFlight(count, () => queue.add("job", JOB, { removeOnComplete: true })),
    finished,
  ]);
  await Promise.all([worker.close(), queue.close()]);
  return count;
}

/** For each request, the one plain command that does most nearly the same. */
function plainCommands(requests: string): string {
  return requests.trimEnd().split("\n").slice(0, -1).map((line) => {
    const { command, timestamp, body } = JSON.parse(line);
    const words = [
      { ADD: "HSET", REMOVE: "HDEL" }[command as string] ?? "HEXISTS",
      "posts",
      `${timestamp}`,
    ];
    if (body !== undefined) words.push(body);
    return `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join("")}`;
  }).join("");
}

async function compareFeeds(server: TestRedis): Promise<void> {
  using folder = scratchFolder();
  const requests = [...generateWorkload(REQUESTS, MIXES.mixed, 1)].join("");
  Deno.writeTextFileSync(`${folder.path}/requests`, requests);
  Deno.writeTextFileSync(`${folder.path}/commands`, plainCommands(requests));
  const piped = (input: string, ...command: string[]): Workload => async () => {
    const args = ["-c", `exec "$@" < ${input} > /dev/null`, "sh", ...command];
    const { success } = await new Deno.Command("sh", { args, cwd: folder.path }).spawn().status;
    if (!success) throw new Error(`${command[0]} failed`);
    return REQUESTS;
  };
  await compare(server, "Requests", {
    "twitter --redis": piped(
      "requests",
      Deno.execPath(),
      "run",
      "-A",
      `${ROOT}/cmd/twitter.ts`,
      "--redis",
      server.url,
    ),
    "redis-cli --pipe": piped("commands", "redis-cli", "-p", `${server.port}`, "--pipe"),
  });
}

if (import.meta.main) {
  await using server = await TestRedis.start();
  await compareLimiters(server);
  await compare(server, "Items pushed, taken and finished", {
    Skein: () => throughSkein(server, 50_000),
    bullmq: () => throughBullMq(server, 20_000),
  });
  await compare(server, "Items pushed and consumed (target 5 times)", {
    "Skein's consume": () => throughSkein(server, 50_000, true),
    "bullmq's Worker": () => throughBullMq(server, 20_000),
  });
  await compareFeeds(server);
}
