import assert from "node:assert/strict";
import { Queue, select, selectSync, spawn, ThrottleQueue, trySelect } from "../../../mod.ts";
import { settle, test } from "../../testing/harness.ts";

const unbuffered = <T = number>() => new Queue<T>({ capacity: 0 });

test("a push to a queue of capacity 0 ends only when a pop has its item", async () => {
  const queue = unbuffered();
  let hasEnded = false;
  const pushed = queue.push(1).then(() => hasEnded = true);
  await settle();
  assert.deepEqual([hasEnded, queue.length, queue.peekAll(), queue.clear()], [false, 0, [], 0]);
  assert.equal(queue.tryPop(), 1);
  await pushed;
  assert.equal(queue.tryPush(2), false);
  const popped = [queue.pop(), queue.pop(), queue.pop()];
  assert.equal(queue.tryPush(3), true);
  assert.equal(queue.pushSync(4), true);
  assert.deepEqual(trySelect({ sent: { to: queue, item: 5 } }), { name: "sent", item: 5 });
  assert.deepEqual(await Promise.all(popped), [3, 4, 5]);
});

test("a push that fails has delivered nothing", async () => {
  const queue = unbuffered();
  assert.throws(() => queue.pushSync(1, { timeoutMs: 1 }), { name: "TimeoutError" });
  await assert.rejects(queue.push(2, { timeoutMs: 1 }), { name: "TimeoutError" });
  const controller = new AbortController();
  const aborted = queue.push(3, { signal: controller.signal });
  controller.abort();
  assert.equal(queue.tryPop(), undefined);
  await assert.rejects(aborted, { name: "AbortError" });
  const many = queue.pushMany([4, 5]);
  assert.equal(await queue.pop(), 4);
  await settle();
  queue.close();
  assert.equal(await queue.pop(), undefined);
  await assert.rejects(many, { name: "PartialPushError", pushed: 1 });
  assert.throws(() => queue.tryPush(6), { name: "QueueClosedError" });
});

test("a push that is aborted after its item was taken has succeeded", async () => {
  const queue = unbuffered();
  const controller = new AbortController();
  const pushed = queue.push(1, { signal: controller.signal });
  assert.equal(queue.tryPop(), 1);
  controller.abort();
  assert.equal(await pushed, true);
});

test("capacity 0 is refused where an item would have to be held", () => {
  assert.throws(() => new Queue({ capacity: 0, whenFull: "drop" }), /holds no item/);
  assert.throws(() => new ThrottleQueue({ capacity: 0, limit: 1 }), /at least 1/);
});

test("a select never hands an item to itself", async () => {
  const queue = unbuffered();
  const cases = { got: queue, sent: { to: queue, item: 1 } };
  await assert.rejects(select(cases, { timeoutMs: 20 }), { name: "TimeoutError" });
  assert.throws(() => selectSync(cases, { timeoutMs: 20 }), { name: "TimeoutError" });
  const names = (await Promise.all([select(cases), select(cases)])).map(({ name }) => name);
  assert.deepEqual(names.sort(), ["got", "sent"]);
});

test("selects and plain calls on more threads than cores deliver each item once", async () => {
  const [a, b] = [unbuffered(), unbuffered()];
  const producers = [0, 1, 2].map((id) =>
    spawn(
      async (a, b, id) => {
        for (let i = 0; i < 300;) {
          const item = 300 * id + i;
          const cases = { a: { to: a, item }, b: { to: b, item } };
          try {
            if (i % 3 === 0) a.pushSync(item, { timeoutMs: 1 });
            else if (i % 3 === 1) selectSync(cases, { timeoutMs: 2 });
            else await select(cases, { timeoutMs: 2 });
            i++;
          } catch (error) {
            if ((error as Error).name !== "TimeoutError") throw error;
          }
        }
      },
      a,
      b,
      id,
    )
  );
  const consumers = [0, 1, 2].map((id) =>
    spawn(
      async (a, b, id) => {
        const got = [];
        while (true) {
          const item = id === 0
            ? b.popSync()
            : (id === 1 ? selectSync({ a, b }) : await select({ a, b })).item;
          if (item === undefined) return got;
          got.push(item);
        }
      },
      a,
      b,
      id,
    )
  );
  await Promise.all(producers);
  a.close();
  b.close();
  const got = (await Promise.all(consumers)).flat().sort((x, y) => x - y);
  assert.deepEqual(got, [...Array(900).keys()]);
});
