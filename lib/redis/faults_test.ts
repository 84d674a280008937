import assert from "node:assert/strict";
import { select, spawn } from "../../mod.ts";
import { ROOT, until } from "../testing/harness.ts";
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

redisTest(
  "a call that the ACL refuses has no effect, and the documented ACL is enough",
  async (server) => {
    const manual = Deno.readTextFileSync(`${ROOT}/docs/redis.md`);
    const rules = /^ACL SETUSER app on >PASSWORD ([^`]+)/m.exec(manual)![1].trim().split(/\s+/);
    await server.command("ACL", "SETUSER", "app", "on", ">example", ...rules);
    await using redis = await connect(server.url.replace("//", "//app:example@"));
    const jobs = redis.throttleQueue("jobs", { limit: 9, maxTries: 2 });
    await jobs.push(1, { delayMs: 30 });
    await (await jobs.take())!.retry("again", { delayMs: 1 });
    await (await jobs.take())!.retry();
    assert.equal((await jobs.popDeadLetters()).length, 1);
    await redis.slidingWindow("a", QUOTA).acquire();
    await jobs.push(2);
    // Redis 6.2 cannot tell a script which commands it may run.
    const canAsk = !(await server.command<string>("INFO")).includes("redis_version:6.");
    for (const change of canAsk ? ["-zadd", "resetchannels"] : ["resetchannels"]) {
      await server.command("ACL", "SETUSER", "app", "+zadd", change);
      await assert.rejects(jobs.take(), { kind: "denied" });
      await assert.rejects(jobs.push(3), { kind: "denied" });
      assert.deepEqual(await jobs.counts(), { ready: 1, leased: 0, dead: 0 });
    }
  },
);

redisTest(
  "timeouts and aborts hold while Redis is down, and have no effect later",
  async (server) => {
    await using redis = await connect(server.url, { retryMs: 3_600_000 });
    const jobs = redis.queue("jobs");
    await jobs.push("first");
    server.signal("SIGSTOP");
    const frozen = [jobs.take({ timeoutMs: 20 }), redis.queue("other").push(1, { timeoutMs: 20 })];
    const names = await Promise.all(frozen.map((call) => call.catch(({ name }) => name)));
    assert.deepEqual(names, ["TimeoutError", "RedisError"]);
    server.signal("SIGCONT");
    assert.equal((await jobs.take())!.tries, 1);
    await server.kill();
    // The first call after the kill may still be written to the dead socket.
    await assert.rejects(redis.fixedWindow("a", QUOTA).acquire(1, { timeoutMs: 1 }));
    const kept = jobs.push("kept");
    await assert.rejects(jobs.push("aborted", { signal: AbortSignal.timeout(1) }), {
      name: "TimeoutError",
    });
    await server.restart();
    await kept;
    assert.deepEqual((await jobs.takeMany(9)).map(({ item }) => item), ["kept"]);
  },
);

redisTest("a connection that was dropped without a word is replaced", async (server) => {
  using proxy = lossyProxy(server.port, Infinity);
  await using redis = await connect(proxy.url, { retryMs: 3000 });
  const jobs = redis.queue("jobs");
  await jobs.push(1);
  proxy.silenceAll();
  await jobs.push(2);
  assert.equal(await jobs.length, 2);
});

redisTest("closing lets calls finish, gives up claims, and costs no try", async (server) => {
  await using other = await connect(server.url);
  const leaving = await connect(server.url);
  const bucket = { capacity: 2, perSecond: 1e-3 };
  const jobs = leaving.queue("jobs", { maxTries: 1 });
  await jobs.pushMany([1, 2]);
  await jobs.takeMany(2);
  const limiter = leaving.tokenBucket("api", bucket);
  await limiter.acquire();
  const calls = [
    limiter.acquire(2).catch(({ name }) => name),
    jobs.length,
    jobs.close(),
    limiter.allowed,
  ];
  await leaving.close();
  assert.deepEqual(await Promise.all(calls), ["ClosedError", 0, undefined, 1]);
  assert.equal(await other.tokenBucket("api", bucket).tryAcquire(), true);
  const back = await other.queue("jobs", { maxTries: 1 }).takeMany(9);
  assert.deepEqual(back.map(({ item, tries }) => [item, tries]), [[1, 1], [2, 1]]);
});

redisTest("a take brings at most 4 MiB, or one item", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue<Uint8Array>("jobs", { codec: "bytes" });
  const sizes = [1, 2, 3, 4, 5e6, 3e6, 1e6, 2e6];
  for (const size of sizes) await jobs.push(new Uint8Array(size));
  for (const expected of [[1, 2, 3, 4], [5e6], [3e6, 1e6], [2e6]]) {
    assert.deepEqual((await jobs.takeMany(99)).map(({ item }) => item.length), expected);
  }
});

redisTest(
  "a policy that evicts keys is pointed out once",
  async (server) => {
    const { warn } = console;
    const said: string[] = [];
    console.warn = (text) => said.push(text);
    await connect(server.url).then((redis) => redis.close()).then(() => connect(server.url))
      .then((redis) => redis.close()).finally(() => console.warn = warn);
    assert.match(said.join("\n"), /^Redis at .* allkeys-lru, .* noeviction$/);
  },
  "--maxmemory-policy",
  "allkeys-lru",
);

redisTest("a Redis object that is given to spawn or select says what to do", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue("jobs");
  for (const object of [redis, jobs, redis.fixedWindow("a", QUOTA)]) {
    await assert.rejects(
      async () => await spawn((given) => typeof given, { object }),
      /call connect\(\)/,
    );
  }
  await assert.rejects(async () => await select({ jobs } as never), /take\(/);
});
