import assert from "node:assert/strict";
import { batch, Batcher, Pipeline } from "../../../mod.ts";
import { finish, ROOT, startDeno, test, until } from "../../testing/harness.ts";
import { redisTest } from "../../testing/redis_server.ts";
import { connect, type Delivery } from "../mod.ts";
import { backoffOf } from "./consume.ts";

const numbers = (length: number) => Array.from({ length }, (_, i) => i);
const triesOf = (deliveries: Delivery<number>[]) =>
  deliveries.map(({ item, tries }) => [item, tries]);
const EMPTY = { ready: 0, leased: 0, dead: 0 };

test("delays double, vary, and stop at their maximum", () => {
  const delayAfter = backoffOf({ firstMs: 100, maxMs: 900 });
  for (const [tries, least] of [[1, 100], [2, 200], [3, 400], [4, 600], [5000, 600]]) {
    const delays = numbers(50).map(() => delayAfter(tries));
    assert.ok(delays.every((ms) => ms >= least && ms <= 1.5 * least) && new Set(delays).size > 1);
  }
});

redisTest(
  "consume keeps its concurrency, and retries a failure later each time",
  async (server) => {
    await using redis = await connect(server.url);
    const jobs = redis.queue<number>("jobs", { maxTries: 3 });
    await Promise.all([jobs.pushMany(numbers(20)), jobs.close()]);
    const failedAt: number[] = [];
    const errors: unknown[] = [];
    let running = 0;
    let most = 0;
    await jobs.consume(async (n) => {
      if (n === 7 && failedAt.push(performance.now())) throw "bad";
      most = Math.max(most, ++running);
      await jobs.counts();
      running--;
    }, {
      concurrency: 4,
      backoff: { firstMs: 40 },
      onError: (e, each) => errors.push([e, each!.tries]),
    });
    assert.deepEqual([most, errors], [4, [["bad", 1], ["bad", 2], ["bad", 3]]]);
    assert.ok(failedAt[1] - failedAt[0] >= 39 && failedAt[2] - failedAt[1] >= 79);
    assert.deepEqual(await jobs.counts(), { ...EMPTY, dead: 1 });
  },
);

redisTest("an abort lets running handlers finish, and costs the rest nothing", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue<number>("jobs");
  await jobs.pushMany(numbers(3));
  const stop = new AbortController();
  await jobs.consume(() => jobs.counts().then(() => stop.abort()), { signal: stop.signal });
  assert.deepEqual(triesOf(await jobs.takeMany(9)), [[1, 1], [2, 1]]);
  const idle = jobs.consume(() => {});
  await Promise.all([idle, redis.close()]);
});

redisTest(
  "consume outlasts an outage, and then finishes what it had handled",
  async (server) => {
    await using redis = await connect(server.url, { retryMs: 200 });
    await using other = await connect(server.url, { retryMs: 20_000 });
    const jobs = other.queue<number>("jobs");
    await jobs.push(1);
    const seen: number[] = [];
    let errors = 0;
    const consumed = redis.queue<number>("jobs").consume(
      (n) => seen.push(n) === 1 && server.kill(),
      { concurrency: 2, onError: () => errors++ },
    );
    await until(() => errors >= 5);
    await server.restart();
    await Promise.all([jobs.push(2), jobs.close(), consumed]);
    assert.deepEqual([seen, await jobs.counts()], [[1, 2], EMPTY]);
  },
  ..."--appendonly yes --appendfsync always".split(" "),
);

redisTest("delayed items wait, take room, and keep a closed queue going", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue<number>("jobs", { capacity: 3 });
  const began = performance.now();
  await jobs.pushMany([1, 1], { delayMs: 60 });
  await jobs.push(2, { delayMs: 1e9 });
  assert.deepEqual([await jobs.tryPush(3), await jobs.length], [false, 3]);
  await jobs.close();
  const taken = [(await jobs.take())!, (await jobs.take())!];
  assert.ok(performance.now() - began >= 59);
  await Promise.all([taken[0].done(), taken[1].retry("busy", { delayMs: 1e9 })]);
  await assert.rejects(jobs.take({ timeoutMs: 30 }), { name: "TimeoutError" });
  assert.deepEqual([triesOf(taken), await jobs.length], [[[1, 1], [1, 1]], 2]);
  await assert.rejects(jobs.push(1, { delayMs: -1 }), RangeError);
});

redisTest("a closed queue releases each consumer's short batch", async (server) => {
  await using redis = await connect(server.url);
  const [one, other] = [1, 2].map(() => redis.queue<number>("jobs"));
  const seen: number[] = [];
  const loops = [one, other].map(async (jobs) => {
    for await (const some of batch(jobs, { minItems: 3, maxItems: 3 })) {
      for (const each of some) await each.done().then(() => seen.push(each.item));
    }
  });
  for (const n of numbers(4)) await one.push(n);
  await Promise.all([one.close(), ...loops]);
  assert.deepEqual(seen.sort(), numbers(4));
});

redisTest("batches end though their deliveries are finished only afterwards", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue<number>("jobs");
  await Promise.all([jobs.pushMany(numbers(3)), jobs.close()]);
  const all = (await Array.fromAsync(batch(jobs, { minItems: 2, maxItems: 2 }))).flat();
  assert.deepEqual(await Promise.all(all.map(({ done }) => done())), [true, true, true]);
});

redisTest("a failure in a pipeline or a batcher costs its own items a try", async (server) => {
  await using redis = await connect(server.url);
  const work = ({ item, done }: Delivery<number>) => item === 1 ? Promise.reject("bad") : done();
  const [piped, batched] = ["a", "b"].map((name) => redis.queue<number>(name, { maxTries: 2 }));
  for (const jobs of [piped, batched]) await Promise.all([jobs.pushMany(numbers(3)), jobs.close()]);
  await Pipeline.from(piped, { onError() {} }).stage((each) => each).consume(work);
  await new Batcher(batched, {
    processors: [async ([{ value }]) => void await work(value)],
    limits: { maxItems: 1 },
    onError() {},
  }).done;
  for (const jobs of [piped, batched]) {
    const dead = (await jobs.deadLetters()).map(({ item, tries }) => [item, tries]);
    assert.deepEqual([dead, await jobs.counts()], [[[1, 2]], { ...EMPTY, dead: 1 }]);
  }
});

redisTest("an aborted pipeline or batcher gives back what it holds, at no cost", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue<number>("jobs");
  await jobs.pushMany(numbers(3));
  const isHeld = async () => (await jobs.counts()).leased === 3;
  const first = new AbortController();
  const batcher = new Batcher(jobs, {
    processors: [() => assert.fail()],
    limits: { minItems: 9 },
    signal: first.signal,
  });
  await until(isHeld);
  first.abort();
  await batcher.done;
  const second = new AbortController();
  await Pipeline.from(jobs, { signal: second.signal })
    .stage((each) => each, { concurrency: 2 })
    .consume(({ done }) => until(isHeld).then(() => second.abort()).then(done));
  assert.deepEqual(triesOf(await jobs.takeMany(9)), [[1, 1], [2, 1]]);
});

/** Runs a worker that dies once it has `count` items. */
async function crashWith(url: string, options: object, concurrency: number, count: number) {
  const program = `import { connect } from ${JSON.stringify(import.meta.resolve("../mod.ts"))};
    let count = 0;
    await (await connect(${JSON.stringify(url)})).queue("jobs", ${JSON.stringify(options)})
      .consume(() => ++count === ${count} ? Deno.exit(3) : new Promise(() => {}), { concurrency: ${concurrency} });`;
  const { code, stderr } = await finish(
    startDeno(["eval", "--config", `${ROOT}/deno.json`, program]),
  );
  assert.equal(code, 3, stderr);
}

redisTest("an item whose lease ran out is tried alone, and only then set aside", async (server) => {
  await using redis = await connect(server.url);
  const options = { leaseMs: 200, maxTries: 1 };
  const jobs = redis.queue<number>("jobs", options);
  await jobs.pushMany([0, 1, 1, 2]);
  await crashWith(server.url, options, 4, 4);
  await until(async () => (await jobs.counts()).ready === 4);
  await Promise.all([jobs.pushMany([3, 4, 5]), jobs.close()]);
  await crashWith(server.url, options, 4, 1);
  await until(async () => (await jobs.counts()).leased === 0);
  const seen: number[][] = [];
  let running = 0;
  await jobs.consume(async (n) => {
    running++;
    await jobs.counts();
    seen.push([n, running--]);
  }, { concurrency: 4 });
  assert.deepEqual(seen, [[1, 1], [1, 1], [2, 1], [3, 3], [4, 2], [5, 1]]);
  assert.deepEqual((await jobs.deadLetters()).map(({ item }) => item), [0]);
  assert.deepEqual(await server.command("KEYS", "*:leased"), []);
});

redisTest("batch gets an item whose lease ran out by itself", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue<number>("jobs", { leaseMs: 200 });
  await jobs.pushMany([0, 1]);
  await crashWith(server.url, { leaseMs: 200 }, 2, 2);
  await until(async () => (await jobs.counts()).ready === 2);
  await Promise.all([jobs.pushMany([2, 3]), jobs.close()]);
  const batches = [];
  for await (const deliveries of batch(jobs, { minItems: 10, maxItems: 10 })) {
    batches.push(deliveries.map(({ item }) => item));
    await Promise.all(deliveries.map((each) => each.done()));
  }
  assert.deepEqual(batches, [[0], [1], [2, 3]]);
});

redisTest(
  "a handler that outlasts timeoutMs is aborted, and its item is retried",
  async (server) => {
    await using redis = await connect(server.url);
    const jobs = redis.queue<number>("jobs");
    await Promise.all([jobs.pushMany([0]), jobs.close()]);
    const deliveries: Delivery<number>[] = [];
    const errors: unknown[] = [];
    await jobs.consume((_, delivery) => deliveries.push(delivery) === 1 && new Promise(() => {}), {
      timeoutMs: 30,
      backoff: { firstMs: 1 },
      onError: (error) => errors.push(error),
    });
    assert.deepEqual(deliveries.map(({ signal }) => signal.reason?.name), [
      "TimeoutError",
      undefined,
    ]);
    assert.deepEqual([errors, await deliveries[0].done(), await jobs.counts()], [
      [deliveries[0].signal.reason],
      false,
      EMPTY,
    ]);
    await assert.rejects(jobs.consume(() => {}, { timeoutMs: -1 }), /timeoutMs/);
  },
);

redisTest("a delivery's signal aborts when its lease is lost", async (server) => {
  await using redis = await connect(server.url);
  const jobs = redis.queue<number>("jobs", { leaseMs: 60 });
  await jobs.push(0);
  const { signal } = (await jobs.take())!;
  await jobs.destroy();
  await until(() => signal.aborted);
  assert.match(signal.reason.message, /lease has run out/);
});

redisTest(
  "a replica is called one, and the call is known to have had no effect",
  async (server) => {
    await using redis = await connect(server.url, { retryMs: 2000 });
    await server.command("REPLICAOF", "127.0.0.1", `${server.port}`);
    await assert.rejects(redis.queue("jobs").push(1), {
      kind: "refused",
      message: /read-only replica.*had no effect/,
    });
  },
);
