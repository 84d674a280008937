import assert from "node:assert/strict";
import {
  Barrier,
  Condition,
  Mutex,
  Queue,
  Scope,
  selectSync,
  sharedArray,
  TokenBucket,
} from "../../../mod.ts";
import { test } from "../../testing/harness.ts";

function failAt(barrier: Barrier, message: string): never {
  barrier.waitSync();
  throw new Error(message);
}

test("the first failure cancels every kind of wait, and join throws it once", async () => {
  const shared = {
    queue: new Queue(),
    condition: new Condition(new Mutex()),
    bucket: new TokenBucket({ capacity: 1, perSecond: 1e-6 }),
  };
  shared.bucket.tryAcquire();
  const waits: ((given: typeof shared) => unknown)[] = [
    ({ queue }) => queue.popSync(),
    ({ queue }) => queue.pop(),
    ({ queue }) => selectSync({ queue }),
    ({ bucket }) => bucket.acquire(),
    ({ condition }) => {
      using _guard = condition.mutex.lockSync();
      condition.waitSync();
    },
  ];
  const barrier = new Barrier({ parties: waits.length + 1 });
  await using scope = new Scope();
  const waiting = waits.map((wait) =>
    scope.spawn(
      (barrier, wait, shared) => (barrier.waitSync(), wait(shared)),
      barrier,
      wait,
      shared,
    )
  );
  scope.spawn(failAt, barrier, "first");
  await assert.rejects(scope.join(), /first/);
  for (const each of waiting) await assert.rejects(each, { name: "AbortError" });
  assert.ok(!shared.condition.mutex.locked);
});

test("leaving the block cancels, and waits for the threads to end", async () => {
  const ended = sharedArray(Int32Array, 1);
  const barrier = new Barrier({ parties: 2 });
  {
    await using scope = new Scope();
    scope.spawn(
      (barrier, ended) => {
        try {
          barrier.waitSync();
          new Queue().popSync();
        } finally {
          ended[0] = 1;
        }
      },
      barrier,
      ended,
    );
    await barrier.wait();
  }
  assert.equal(ended[0], 1);
});

test("failures that no caller has seen come out of the block", async () => {
  const ready = sharedArray(Int32Array, 1);
  const failTogether = (ready: Int32Array, message: string) => {
    for (Atomics.add(ready, 0, 1); Atomics.load(ready, 0) < 2;);
    throw new Error(message);
  };
  const error = await (async () => {
    await using scope = new Scope();
    for (const message of ["a", "b"]) scope.spawn(failTogether, ready, message);
    await new Promise((resolve) => scope.signal.onabort = resolve);
  })().catch((error) => error);
  assert.deepEqual([error, ...error.otherFailures].map(({ message }) => message).sort(), [
    "a",
    "b",
  ]);
});

test("a failure that was awaited is not thrown again", async () => {
  await using scope = new Scope();
  await assert.rejects(scope.spawn(failAt, new Barrier({ parties: 1 }), "heard"), /heard/);
});

test("limit bounds how many run at once", async () => {
  await using scope = new Scope({ limit: 2 });
  const inside = sharedArray(Int32Array, 2);
  const counts = Array.from({ length: 12 }, () =>
    scope.spawn((inside) => {
      Atomics.add(inside, 0, 1);
      Atomics.wait(inside, 1, 0, 2);
      return Atomics.sub(inside, 0, 1);
    }, inside));
  assert.ok(Math.max(...await Promise.all(counts)) <= 2);
});

test("a signal cancels the scope, and what waits for its turn never starts", async () => {
  const controller = new AbortController();
  const ran = sharedArray(Int32Array, 1);
  await using scope = new Scope({ signal: controller.signal, limit: 1 });
  scope.spawn(() => new Queue().popSync());
  scope.spawn((ran) => ran[0] = 1, ran);
  controller.abort("enough");
  await assert.rejects(scope.join(), (reason) => reason === "enough");
  assert.equal(ran[0], 0);
});

test("a failure ends a loop over the failed function's queue, after the items before it", async () => {
  const seen: number[] = [];
  const run = async () => {
    const numbers = new Queue<number>();
    await using scope = new Scope();
    scope.spawn((numbers) => {
      numbers.pushManySync([1, 2]);
      throw new RangeError("the producer broke");
    }, numbers);
    for await (const n of numbers) seen.push(n);
  };
  await assert.rejects(run, RangeError);
  assert.deepEqual(seen, [1, 2]);
});

test("a failure that has come through the scope's signal leaves the block as itself", async () => {
  const run = async () => {
    await using scope = new Scope();
    scope.spawn(() => {
      throw new RangeError("no such row");
    });
    await new Queue().pop({ signal: scope.signal });
  };
  await assert.rejects(run, RangeError);
});

test("a failure leaves alone a reader that was there before the scope", async () => {
  const log = new Queue<string>();
  const lines = Array.fromAsync(log);
  await new Promise((resolve) => setTimeout(resolve));
  const scope = new Scope();
  scope.spawn((log) => {
    log.pushSync("failing");
    throw new RangeError("failed");
  }, log);
  await new Promise((resolve) => scope.signal.onabort = () => setTimeout(resolve, 150));
  log.close();
  assert.deepEqual(await lines, ["failing"]);
  await assert.rejects(scope.join(), RangeError);
});
