import assert from "node:assert/strict";
import { until } from "../testing/harness.ts";
import { lossyProxy, redisTest } from "../testing/redis_server.ts";
import { connect, RedisError } from "./mod.ts";

const DURABLE = ["--appendonly", "yes", "--appendfsync", "always"];
const QUOTA = { limit: 1000, windowMs: 3_600_000 };

redisTest("a Redis that is absent is named", async (server) => {
  await server.kill();
  await assert.rejects(connect(server.url), {
    kind: "unreachable",
    message: new RegExp(`^Redis at 127.0.0.1:${server.port} cannot be reached`),
  });
});

redisTest(
  "a wrong password is refused, and never shown",
  async (server) => {
    const withPassword = (password: string) => server.url.replace("//", `//:${password}@`);
    for (
      const url of [
        server.url,
        withPassword("hunter2"),
        withPassword("hunter2/x"),
        withPassword("hunter2%"),
      ]
    ) {
      const error = await connect(url).catch((error) => error);
      assert.match(error.message, /password/);
      assert.doesNotMatch(Deno.inspect(error), /hunter2/);
    }
    await using redis = await connect(withPassword("open%20sesame"));
    assert.ok(await redis.fixedWindow("a", QUOTA).tryAcquire());
    assert.doesNotMatch(Deno.inspect(redis, { depth: 9 }), /sesame/);
  },
  "--requirepass",
  "open sesame",
);

redisTest("lost scripts are sent again", async (server) => {
  await using redis = await connect(server.url);
  const quota = redis.fixedWindow("a", QUOTA);
  await quota.acquire();
  await server.command("SCRIPT", "FLUSH");
  await quota.acquire();
  assert.equal(await quota.allowed, 2);
});

redisTest("a call whose reply is lost takes effect once", async (server) => {
  using proxy = lossyProxy(server.port, 2);
  await using redis = await connect(proxy.url);
  const quota = redis.fixedWindow("a", QUOTA);
  const queue = redis.queue("jobs");
  for (let i = 0; i < 5; i++) {
    await quota.acquire();
    await queue.push(i);
    const { item, tries, done } = (await queue.take())!;
    assert.deepEqual([item, tries, await done()], [i, 1, true]);
  }
  assert.deepEqual([await quota.allowed, await queue.counts()], [5, {
    ready: 0,
    leased: 0,
    dead: 0,
  }]);
  assert.ok(proxy.lost >= 20);
});

redisTest(
  "calls and waiters ride out a restart, and a durable Redis keeps items and leases",
  async (server) => {
    await using redis = await connect(server.url, { retryMs: 20_000 });
    const kept = redis.queue("kept");
    const empty = redis.queue("empty");
    await kept.pushMany(["held", "waiting"]);
    const held = (await kept.take())!;
    const waiter = empty.take();
    await until(() => server.listeners());
    await server.kill();
    const pushed = empty.push("during");
    await Promise.all([server.restart(), pushed]);
    assert.deepEqual([(await waiter)!.item, await held.done(), (await kept.take())!.item], [
      "during",
      true,
      "waiting",
    ]);
  },
  ...DURABLE,
);

for (const [name, signal] of [["has died", "SIGKILL"], ["has frozen", "SIGSTOP"]] as const) {
  redisTest(
    `a Redis that ${name} fails calls and waiters, and the connection works once it is back`,
    async (server) => {
      await using redis = await connect(server.url, { retryMs: 500 });
      const queue = redis.queue("jobs");
      const waiter = queue.take();
      await until(() => server.listeners());
      if (signal === "SIGKILL") await server.kill();
      else server.signal(signal);
      const calls = [waiter, queue.push(1), redis.fixedWindow("a", QUOTA).acquire()];
      await Promise.all(
        calls.map((call) => assert.rejects(call, { name: RedisError.name, kind: "unreachable" })),
      );
      await server.restart();
      assert.equal(await queue.push(2), true);
    },
  );
}

redisTest("when Redis is out of memory, pushes fail whole and consumers go on", async (server) => {
  await using redis = await connect(server.url);
  const queue = redis.queue("jobs");
  await queue.pushMany([1, 2]);
  await server.command("CONFIG", "SET", "maxmemory", "1");
  await assert.rejects(queue.pushMany([3, 4]), { kind: "out of memory", message: /maxmemory/ });
  await assert.rejects(redis.fixedWindow("a", QUOTA).acquire(), { kind: "out of memory" });
  const deliveries = await queue.takeMany(9);
  assert.deepEqual(await Promise.all(deliveries.map(({ done }) => done())), [true, true]);
});
