import assert from "node:assert/strict";
import { finish, ROOT, startDeno } from "../../testing/harness.ts";
import { limiterBehaviours } from "../../testing/limiter_behaviour.ts";
import { redisTest } from "../../testing/redis_server.ts";
import { connect } from "../mod.ts";
import { LINGER_MS } from "./script.ts";

const SKIP = `local origin = struct.unpack('<d', redis.call('GET', KEYS[1]))
  return redis.call('SETRANGE', KEYS[1], 0, struct.pack('<d', origin - ARGV[1]))`;

for (const [name, check] of limiterBehaviours()) {
  redisTest(`in Redis, ${name}`, async (server) => {
    await using one = await connect(server.url);
    await using other = await connect(server.url);
    let made = 0;
    await check({
      make: (
        kind,
        options,
      ) => [one[kind](`${++made}`, options as never), other[kind](`${made}`, options as never)],
      skip: (ms) => server.command("EVAL", SKIP, "1", `skein:v1:{limit:${made}}:state`, `${ms}`),
    });
  });
}

redisTest("processes whose clocks differ share one budget exactly", async (server) => {
  const client = (offset: number) =>
    `import { connect } from "${ROOT}/lib/redis/mod.ts";
    const { now } = Date;
    Date.now = () => now() + ${offset};
    await using redis = await connect("${server.url}");
    const quota = redis.slidingWindow("api", { limit: 2500, windowMs: 3_600_000 });
    console.log((await Promise.all(Array.from({ length: 2000 }, () => quota.tryAcquire()))).filter(Boolean).length);`;
  const runs = await Promise.all(
    [-1e9, 0, 1e9].map((offset) => finish(startDeno(["eval", client(offset)], { cwd: ROOT }))),
  );
  assert.equal(runs.reduce((sum, { stdout }) => sum + Number(stdout), 0), 2500);
});

redisTest(
  "every key of a limiter expires, soon after the limiter is as good as new",
  async (server) => {
    await using redis = await connect(server.url, { retryMs: 1000 });
    await redis.slidingWindow("a", { limit: 1, windowMs: 60_000 }).acquire();
    const keys = (await server.command<string[]>("KEYS", "*")).sort();
    const lives = await Promise.all(keys.map((key) => server.command<number>("PTTL", key)));
    assert.deepEqual(keys.map((key) => key.split(":")[4]), ["log", "receipt", "state"]);
    assert.ok(
      lives.every((ms) => ms !== -1 && ms <= 60_000 + LINGER_MS) && lives[0] > 30_000,
      `${lives}`,
    );
  },
);

redisTest("a user with other options is told both, and changes nothing", async (server) => {
  await using redis = await connect(server.url);
  const first = redis.tokenBucket("api", { capacity: 2, perSecond: 0.001 });
  await first.acquire();
  const others = [
    redis.tokenBucket("api", { capacity: 3, perSecond: 0.001 }),
    redis.slidingWindow("api", { limit: 2, windowMs: 9 }),
  ];
  for (const other of others) {
    await assert.rejects(other.tryAcquire(), {
      kind: "options differ",
      message: /^"api" is in use with .*"capacity":2/,
    });
  }
  assert.deepEqual([await first.tryAcquire(), await first.tryAcquire()], [true, false]);
});

redisTest("names stay data, and an object's keys share a hash tag", async (server) => {
  await using redis = await connect(server.url, { prefix: "{shop}" });
  const names = [
    "",
    "a",
    "a}:state",
    "{a}",
    "%007ba%007d",
    "\ud800",
    "\ud801",
    "*",
    "') redis.call('FLUSHALL",
    "a\r\nb",
  ];
  for (const name of names) {
    assert.ok(await redis.fixedWindow(name, { limit: 1, windowMs: 1e6 }).tryAcquire(), name);
  }
  const keys = await server.command<string[]>("KEYS", "*");
  const byTag = Map.groupBy(keys, (key) => /^[^{]*:v1:\{([^}]+)\}/.exec(key)![1]);
  assert.deepEqual(Array.from(byTag.values(), ({ length }) => length), names.map(() => 2));
});
