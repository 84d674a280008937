import assert from "node:assert/strict";
import { until } from "../testing/harness.ts";
import { clusterTest, type TestRedis } from "../testing/redis_server.ts";
import { slotOf } from "./link/nodes.ts";
import { connect } from "./mod.ts";

const numbers = (length: number) => Array.from({ length }, (_, i) => i);
const idOf = (node: TestRedis) => node.command<string>("CLUSTER", "MYID");
const slotOfQueue = (name: string) => slotOf(`{queue:${name}}`);
const ON_FIRST = numbers(99).map(String).filter((name) => slotOfQueue(name) < 5000);

clusterTest("a cluster serves from any node, through resharding and a failover", async (nodes) => {
  const [first, second, , replica] = nodes;
  assert.equal(await first.command("CLUSTER", "KEYSLOT", "a:{queue:b}:c"), slotOfQueue("b"));
  await using viaReplica = await connect(replica.url);
  const limiters = numbers(30).map((i) =>
    viaReplica.fixedWindow(`${i}`, { limit: 1, windowMs: 1e6 })
  );
  for (const expected of [true, false]) {
    const answers = await Promise.all(limiters.map((each) => each.tryAcquire()));
    assert.deepEqual(new Set(answers), new Set([expected]));
  }

  // Its seed is the node that dies.
  await using redis = await connect(first.url, { retryMs: 60_000 });
  const [moved, kept] = ON_FIRST.slice(0, 2).map((name) => redis.queue<number>(name));
  const seen: number[][] = [[], []];
  const consumers = [moved, kept].map((queue, i) => queue.consume((n) => seen[i].push(n)));
  await moved.pushMany(numbers(50));
  await moved.push(100, { delayMs: 300 });
  const slot = `${slotOfQueue(ON_FIRST[0])}`;
  await second.command("CLUSTER", "SETSLOT", slot, "IMPORTING", await idOf(first));
  await first.command("CLUSTER", "SETSLOT", slot, "MIGRATING", await idOf(second));
  const pushes = Promise.all(numbers(50).map((n) => moved.push(50 + n)));
  for (
    let key;
    ([key] = await first.command<string[]>("CLUSTER", "GETKEYSINSLOT", slot, "1"), key);
  ) {
    await first.command("MIGRATE", "127.0.0.1", `${second.port}`, key, "0", "5000");
  }
  for (const node of [second, first]) {
    await node.command("CLUSTER", "SETSLOT", slot, "NODE", await idOf(second));
  }
  await pushes;
  await moved.close();
  await consumers[0];
  assert.deepEqual(seen[0].sort((a, b) => a - b), numbers(101));

  const waiting = redis.queue<number>(ON_FIRST[2]);
  await waiting.pushMany([1, 2]);
  const ready = `skein:v1:{queue:${ON_FIRST[2]}}:ready`;
  await until(async () => (await replica.command<string[]>("KEYS", ready)).length > 0);
  await first.kill();
  await kept.push(7);
  await kept.close();
  await consumers[1];
  assert.deepEqual([seen[1], (await waiting.takeMany(9)).map(({ item }) => item)], [[7], [1, 2]]);
});
