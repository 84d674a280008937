import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { until } from "../testing/harness.ts";
import { redisTest } from "../testing/redis_server.ts";
import { connect } from "./mod.ts";

const HOUR = 3_600_000;

redisTest("a queue's options change in place, for those who wait too", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue("jobs", { capacity: 1, leaseMs: 12_345.5 });
  await redis.queue("jobs").counts();
  await jobs.push(1);
  const waiting = jobs.push(2);
  await until(() => server.listeners());
  await redis.queue("jobs").configure({ capacity: 2, maxTries: 1 });
  await waiting;
  assert.deepEqual([jobs.capacity, await jobs.tryPush(3)], [2, false]);
  await (await redis.queue("jobs", { capacity: 2 }).take())!.retry();
  assert.deepEqual(await jobs.counts(), { ready: 1, leased: 0, dead: 1 });
  await assert.rejects(redis.queue("jobs", { codec: "json" }).take(), { kind: "options differ" });
  await assert.rejects(jobs.configure({ limit: 1 }), /only a throttle queue/);
  await assert.rejects(jobs.configure({ capacity: 0 }), RangeError);
});

redisTest(
  "a throttle queue's period changes, and its limit any number of times",
  async (server) => {
    await using redis = await connect(server.url);
    const open = (limit: number) => redis.throttleQueue("mail", { limit, periodMs: HOUR });
    await open(10).pushMany([1, 2]);
    await open(10).setLimit(5);
    const newcomer = open(5);
    await open(10).setLimit(1);
    assert.equal((await newcomer.takeMany(9)).length, 1);
    await newcomer.configure({ periodMs: 20 });
    assert.equal((await newcomer.take())!.item, 2);
  },
);

redisTest("a limiter's options change for all, and what was used still counts", async (server) => {
  await using redis = await connect(server.url);
  const window = { limit: 2, windowMs: HOUR };
  const cases = [
    [() => redis.tokenBucket("a", { capacity: 2, perSecond: 1e-4 }), "capacity", {
      perSecond: 1e3,
    }],
    [() => redis.fixedWindow("b", window), "limit", { windowMs: 5 }],
    [() => redis.slidingWindow("c", window), "limit", { windowMs: 5 }],
  ] as const;
  for (const [open, size, faster] of cases) {
    const limiter = open();
    await limiter.acquire(2);
    await open().configure({ [size]: 5 });
    assert.deepEqual([await limiter.tryAcquire(3), await limiter.tryAcquire()], [true, false]);
    await open().reset();
    await limiter.acquire(5);
    const tooLarge = assert.rejects(limiter.acquire(5), RangeError);
    const waiting = limiter.acquire(4);
    await open().configure({ [size]: 4, ...faster });
    await Promise.all([tooLarge, waiting]);
  }
  assert.equal(await server.command("PTTL", "skein:v1:{limit:a}:state"), -1);
  await cases[2][0]().destroy();
  assert.equal(await redis.fixedWindow("c", window).tryAcquire(), true);
});

redisTest(
  "a clock that is set back freezes neither a limiter nor a throttle queue",
  async (server) => {
    await using redis = await connect(server.url);
    const limiter = redis.leakyBucket("api", { perSecond: 50 });
    const mail = redis.throttleQueue("mail", { limit: 1, periodMs: 20 });
    await Promise.all([limiter.acquire(), mail.pushMany([1, 2]), mail.take()]);
    // An origin that lies an hour ahead is what such a clock leaves.
    const origin = Buffer.alloc(8);
    origin.writeDoubleLE(Date.now() + HOUR);
    await server.command("SETRANGE", "skein:v1:{limit:api}:state", "0", origin);
    await server.command("HSET", "skein:v1:{queue:mail}:state", "origin", `${Date.now() + HOUR}`);
    await limiter.acquire();
    assert.equal((await mail.take())!.item, 2);
  },
);
