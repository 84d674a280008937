import assert from "node:assert/strict";
import { ClosedError, PartialPushError, QueueClosedError, TimeoutError } from "../../../mod.ts";
import { ROOT, startDeno, until } from "../../testing/harness.ts";
import { redisTest, type TestRedis } from "../../testing/redis_server.ts";
import { connect } from "../mod.ts";

const numbers = (count: number) => Array.from({ length: count }, (_, i) => i);
const LEASED = { leaseMs: 300 };

/** A process that takes an item, says so, and on a line of input says whether its `done` held. */
async function startHolder(server: TestRedis) {
  const child = startDeno([
    "eval",
    `import { connect } from "${ROOT}/lib/redis/mod.ts";
    await using redis = await connect("${server.url}");
    const delivery = await redis.queue("jobs", ${JSON.stringify(LEASED)}).take();
    console.log("taken");
    await Deno.stdin.read(new Uint8Array(1));
    console.log(await delivery.done() ? "held" : "lost");`,
  ], { cwd: ROOT, stderr: "inherit" });
  const lines = child.stdout.pipeThrough(new TextDecoderStream()).values();
  assert.equal((await lines.next()).value, "taken\n");
  return {
    child,
    async done() {
      await new Blob(["\n"]).stream().pipeTo(child.stdin);
      return (await Promise.all([Array.fromAsync(lines), child.status]))[0].join("").trim();
    },
  };
}

redisTest("items come out in order, as they went in", async (server) => {
  await using redis = await connect(server.url);
  const items = ["", "\ud800\r\n$-1", 0, null, new Date(5), new Set([1n]), Uint8Array.of(0, 255), {
    big: "x".repeat(5e6),
  }];
  const queue = redis.queue("any");
  await Promise.all([...items.map((item) => queue.push(item)), queue.close()]);
  const got = [];
  for await (const { item, done } of queue) got.push([item, await done()]);
  assert.deepEqual(got, items.map((item) => [item, true]));
  await assert.rejects(queue.push(1), QueueClosedError);
});

redisTest(
  "many producers and consumers pass each item once through a small queue",
  async (server) => {
    await using cleanup = new AsyncDisposableStack();
    const queues = await Promise.all(
      numbers(6).map(async () =>
        cleanup.use(await connect(server.url)).queue<number>("jobs", { capacity: 7 })
      ),
    );
    const seen: number[] = [];
    const consumers = queues.slice(3).map(async (queue, i) => {
      for (let some; (some = await queue.takeMany(1 + 2 * i)).length > 0;) {
        seen.push(...some.map(({ item }) => item));
        await Promise.all(some.map(({ done }) => done()));
      }
    });
    await Promise.all([
      queues[0].pushMany(numbers(500)),
      ...numbers(500).map((i) => queues[1].push(500 + i)),
      ...numbers(100).map((i) => queues[2].pushMany(numbers(5).map((k) => 1000 + 5 * i + k))),
    ]);
    await queues[0].close();
    await Promise.all(consumers);
    assert.deepEqual(seen.sort((a, b) => a - b), numbers(1500));
  },
);

redisTest("a full queue holds a push back, and a wait that ends adds nothing", async (server) => {
  await using redis = await connect(server.url);
  const queue = redis.queue("jobs", { capacity: 2 });
  await queue.push(1);
  await assert.rejects(queue.pushMany([2, 3], { timeoutMs: 20 }), TimeoutError);
  await assert.rejects(queue.pushMany([2, 3, 4], { timeoutMs: 20 }), {
    name: PartialPushError.name,
    pushed: 1,
  });
  assert.deepEqual([await queue.tryPush(5), await queue.length], [false, 2]);
  const refused = assert.rejects(queue.push(6), QueueClosedError);
  await redis.queue("jobs", { capacity: 2 }).close();
  await refused;
});

redisTest("a waiting consumer sends nothing, and an aborted one takes nothing", async (server) => {
  await using redis = await connect(server.url);
  const queue = redis.queue("jobs");
  const controller = new AbortController();
  await assert.rejects(queue.take({ timeoutMs: 500 }), TimeoutError);
  assert.ok(await server.callsTo("evalsha") <= 2);
  const aborted = assert.rejects(queue.take({ signal: controller.signal }), { name: "AbortError" });
  const next = queue.take();
  await until(() => server.listeners());
  controller.abort();
  await aborted;
  await queue.push("x");
  assert.equal((await next)!.item, "x");
});

redisTest("a killed consumer's item comes back, also to a closed queue", async (server) => {
  await using redis = await connect(server.url);
  const queue = redis.queue("jobs", LEASED);
  await Promise.all([queue.push("x"), queue.close()]);
  const holder = await startHolder(server);
  const next = queue.take();
  holder.child.kill("SIGKILL");
  await holder.child.status;
  const { item, tries, done } = (await next)!;
  assert.deepEqual([item, tries, await done(), await queue.take()], ["x", 2, true, undefined]);
});

redisTest("a live consumer keeps its lease through long work", async (server) => {
  await using redis = await connect(server.url);
  await using other = await connect(server.url);
  const options = { leaseMs: 900 };
  const queue = redis.queue("jobs", options);
  await queue.push("x");
  const delivery = (await queue.take())!;
  await assert.rejects(other.queue("jobs", options).take({ timeoutMs: 2000 }), TimeoutError);
  assert.deepEqual([await delivery.done(), await delivery.done()], [true, false]);
});

redisTest("a late done cannot finish another consumer's delivery", async (server) => {
  await using redis = await connect(server.url);
  const queue = redis.queue("jobs", LEASED);
  await queue.push("x");
  const holder = await startHolder(server);
  holder.child.kill("SIGSTOP");
  const second = (await queue.take())!;
  holder.child.kill("SIGCONT");
  assert.deepEqual([await holder.done(), await second.done()], ["lost", true]);
});

redisTest("an item that keeps failing is set aside, where it can be read", async (server) => {
  await using redis = await connect(server.url);
  const queue = redis.queue("jobs", { maxTries: 3, codec: "string" });
  const tries = [];
  await Promise.all([queue.push("bad"), queue.close()]);
  for await (const delivery of queue) {
    tries.push(delivery.tries, await delivery.retry(new Error("no luck")));
  }
  assert.deepEqual([tries, await queue.counts()], [[1, true, 2, true, 3, true], {
    ready: 0,
    leased: 0,
    dead: 1,
  }]);
  const letter = {
    item: "bad",
    bytes: new TextEncoder().encode("bad"),
    tries: 3,
    reason: "Error: no luck",
  };
  assert.deepEqual([
    await queue.deadLetters(),
    await queue.popDeadLetters(),
    await queue.deadLetters(),
  ], [[letter], [letter], []]);
});

redisTest("an item that the codec cannot read costs no other", async (server) => {
  await using redis = await connect(server.url);
  const codec = {
    encode: (n: number) => Uint8Array.of(n),
    decode: ([n]: Uint8Array) => n || JSON.parse("{"),
  };
  const queue = redis.queue("jobs", { codec });
  await queue.pushMany([1, 0, 2]);
  assert.deepEqual((await queue.takeMany(9)).map(({ item }) => item), [1, 2]);
  await until(async () => (await queue.deadLetters())[0]?.reason.startsWith("SyntaxError"));
});

redisTest(
  "closing a connection ends its waits, and gives its items back at once",
  async (server) => {
    await using redis = await connect(server.url);
    await using other = await connect(server.url);
    const queue = redis.queue("jobs");
    await queue.pushMany(["finished", "held"]);
    const [first] = await queue.takeMany(2);
    const waiting = assert.rejects(queue.take(), ClosedError);
    await Promise.all([first.done(), redis.close(), waiting]);
    assert.deepEqual((await other.queue("jobs").takeMany(9)).map(({ item }) => item), ["held"]);
    await assert.rejects(queue.push(1), ClosedError);
  },
);

redisTest("a block that throws retries its delivery", async (server) => {
  await using redis = await connect(server.url);
  const queue = redis.queue("jobs");
  await queue.push("x");
  await assert.rejects(async () => {
    await using _delivery = await queue.take();
    throw new Error("failed");
  });
  assert.equal((await queue.tryTake())!.tries, 2);
});

redisTest("a queue's options must agree, until it is destroyed", async (server) => {
  await using redis = await connect(server.url);
  await redis.queue("jobs").close();
  for (
    const other of [redis.queue("jobs", { capacity: 1 }), redis.throttleQueue("jobs", { limit: 1 })]
  ) {
    await assert.rejects(other.take(), { kind: "options differ" });
  }
  await redis.queue("jobs").destroy();
  assert.equal(await redis.queue("jobs", { capacity: 1 }).push(1), true);
});

redisTest(
  "a throttle queue has one pace for all consumers, which can change while they wait",
  async (server) => {
    await using one = await connect(server.url);
    await using other = await connect(server.url);
    const options = { limit: 3, periodMs: 3_600_000 };
    const [a, b] = [one, other].map((redis) => redis.throttleQueue<number>("jobs", options));
    await a.pushMany(numbers(9));
    assert.deepEqual([
      (await a.takeMany(2)).length,
      (await b.takeMany(9)).length,
      await a.tryTake(),
    ], [2, 1, undefined]);
    const waiting = b.takeMany(9);
    await until(() => server.listeners());
    await a.setLimit(5);
    assert.deepEqual((await waiting).map(({ item }) => item), [3, 4]);
    assert.equal(await one.throttleQueue("jobs", { ...options, limit: 5 }).limit, 5);
  },
);

redisTest("a throttle queue's allowance comes again with each period", async (server) => {
  await using redis = await connect(server.url);
  const began = performance.now();
  const queue = redis.throttleQueue("jobs", { limit: 2, periodMs: 40 });
  await Promise.all([queue.pushMany(numbers(7)), queue.close()]);
  for await (const { done } of queue) await done();
  assert.ok(performance.now() - began >= 119);
});
