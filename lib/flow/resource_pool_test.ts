import assert from "node:assert/strict";
import { ClosedError, TimeoutError } from "../core/errors.ts";
import { settle, test } from "../testing/harness.ts";
import { ResourcePool } from "./resource_pool.ts";

test("no more than max resources exist, each with one user, and all are destroyed", async () => {
  const alive = new Set<object>();
  const inUse = new Set<object>();
  let made = 0;
  const create = () => [...alive.add({ id: made++ })].at(-1)!;
  const pool = new ResourcePool({
    max: 3,
    create,
    destroy: async (each) => (await settle(), alive.delete(each)),
  });
  await Promise.all(Array.from({ length: 100 }, async (_, i) => {
    await using lease = await pool.acquire();
    assert.ok(alive.size <= 3 && alive.has(lease.value) && !inUse.has(lease.value));
    inUse.add(lease.value);
    await settle();
    inUse.delete(lease.value);
    if (i % 10 === 0) lease.discard();
  }));
  await pool.close();
  assert.ok(made > 10 && made <= 13 && alive.size === 0);
});

test("a failed or slow creation loses no place, and close rejects those who wait", async () => {
  const slow = Promise.withResolvers<string>();
  const makers = [() => Promise.reject(new Error("down")), () => slow.promise];
  const pool = new ResourcePool<string>({ max: 1, create: () => makers.shift()!() });
  await assert.rejects(pool.acquire(), /down/);
  await assert.rejects(pool.acquire({ timeoutMs: 1 }), TimeoutError);
  slow.resolve("late");
  const lease = await pool.acquire();
  const waiting = pool.acquire();
  const closed = pool.close();
  assert.equal(lease.value, "late");
  await assert.rejects(waiting, ClosedError);
  lease.release();
  await closed;
});

test("a released resource goes to the oldest waiter, whose own create is still running", async () => {
  const makers = [() => "quick", () => new Promise<string>(() => {})];
  const pool = new ResourcePool<string>({ max: 2, create: () => makers.shift()!() });
  const first = await pool.acquire();
  const second = pool.acquire();
  pool.acquire();
  first.release();
  assert.equal((await second).value, "quick");
});
