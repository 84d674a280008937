/** `fixtures/redis-1` has keys that commit 1ae0f9a wrote, as commands in Latin-1, and that commit's scripts. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { finish, linesOf, ROOT, startCommand } from "../testing/harness.ts";
import { redisTest, type TestRedis } from "../testing/redis_server.ts";
import { connect } from "./mod.ts";
import { packItems } from "./queue/entries.ts";

const FIXTURE = `${ROOT}/fixtures/redis-1`;
const WINDOW = { limit: 3, windowMs: 1e15 };

async function restore(server: TestRedis) {
  for (const line of linesOf(`${FIXTURE}/keys.jsonl`)) {
    await server.command(...JSON.parse(line).map((word: string) => Buffer.from(word, "latin1")));
  }
}

redisTest("waiting, leased and dead items of the first format open whole", async (server) => {
  await restore(server);
  const leases = "skein:v1:{queue:jobs}:leases";
  const [token] = await server.command<string[]>("ZRANGE", leases, "0", "0");
  await server.command("ZADD", leases, "0", token);
  await using redis = await connect(server.url);
  const jobs = redis.queue("jobs", { maxTries: 2, leaseMs: 60_000 });
  assert.deepEqual((await jobs.takeMany(9)).map(({ item, tries }) => [item, tries]), [
    ["leased", 2],
    [{ at: new Date(5), tags: new Set([1n]) }, 1],
    ["last", 1],
  ]);
  const [{ item, tries, reason }] = await jobs.deadLetters();
  assert.deepEqual([item, tries, reason], ["dead", 2, "no luck"]);
  const mail = redis.throttleQueue("mail", { limit: 2, periodMs: 1e15, codec: "json" });
  assert.deepEqual((await mail.takeMany(9)).map(({ item }) => item), [2]);
});

redisTest("limiters and the feed of the first format open whole", async (server) => {
  await restore(server);
  await using redis = await connect(server.url);
  for (
    const limiter of [
      redis.tokenBucket("token", { capacity: 3, perSecond: 1e-12 }),
      redis.fixedWindow("fixed", WINDOW),
      redis.slidingWindow("sliding", WINDOW),
    ]
  ) assert.deepEqual([await limiter.tryAcquire(2), await limiter.tryAcquire()], [false, true]);
  assert.equal(await redis.leakyBucket("leaky", { perSecond: 1e-12 }).tryAcquire(), false);
  const requests = '{"command":"FEED","id":1}\n{"command":"DONE"}\n';
  const { stdout } = await finish(startCommand("twitter", ["--redis", server.url]), requests);
  assert.match(stdout, /"newer".*"older"/);
});

redisTest(
  "a worker of the first release shares a queue and a limiter with today's",
  async (server) => {
    let number = 0;
    const callOld = async (
      [file, stem, parts, options]: string[],
      operation: string,
      value: unknown,
      bytes: Buffer | string = "",
    ) => {
      const keys = [...parts.split(" "), "receipt:old"].map((part) => `skein:v1:{${stem}}:${part}`);
      const source = Deno.readTextFileSync(`${FIXTURE}/${file}`);
      const call = [`${++number}`, "9000", operation, "0", options, JSON.stringify(value), bytes];
      return await server.command<string>("EVAL", source, `${keys.length}`, ...keys, ...call);
    };
    const options = '{"capacity":1024,"leaseMs":30000,"maxTries":5,"codec":"bytes"}';
    const oldQueue = ["queue.lua", "queue:jobs", "state ready leases leased dead", options];
    const oldLimiter = [
      "limit.lua",
      "limit:api",
      "state",
      JSON.stringify({ kind: "fixedWindow", ...WINDOW }),
    ];
    await using redis = await connect(server.url);
    const jobs = redis.queue<Uint8Array>("jobs", { codec: "bytes" });
    await jobs.push(Buffer.from("from new"));
    await jobs.configure({ capacity: 7 });
    await callOld(oldQueue, "push", [[1, 1]], packItems([Buffer.from("from old")]));
    assert.match(await callOld(oldQueue, "take", { most: 1, stem: "s" }), /from new$/);
    assert.equal(Buffer.from((await jobs.take())!.item).toString(), "from old");
    assert.equal(await callOld(oldQueue, "finish", [["s1000"]]), '"1"\n');
    assert.deepEqual(await jobs.counts(), { ready: 0, leased: 1, dead: 0 });
    const limiter = redis.fixedWindow("api", WINDOW);
    await limiter.acquire(2);
    assert.equal(await callOld(oldLimiter, "try", [1, 1]), '"10"\n');
    assert.equal(await limiter.tryAcquire(), false);
    await limiter.configure({ limit: 9 });
    assert.match(await callOld(oldLimiter, "try", [1]), /^!/);
  },
);
