import assert from "node:assert/strict";
import * as fc from "fast-check";
import { TimeoutError } from "../../core/errors.ts";
import type { TimedMemory } from "../locks/timed_state.ts";
import { fakeTime, holds, test } from "../../testing/harness.ts";
import { onThreads, stateOf, THREADS } from "../../testing/threads.ts";
import type { Limiter } from "./limiter.ts";
import {
  CombinedLimiter,
  FixedWindow,
  LeakyBucket,
  SlidingWindow,
  TokenBucket,
} from "./limiters.ts";

type Grant = { at: number; count: number };
const sum = (grants: Grant[]) => grants.reduce((total, { count }) => total + count, 0);
/** Each limiter, and whether its definition lets the last grant follow the others. */
const MODELS: [() => Limiter, (log: Grant[], now: number) => boolean][] = [
  [
    () => new TokenBucket({ capacity: 5, perSecond: 125 }),
    (log, now) => log.every(({ at }, i) => sum(log.slice(i)) <= 5 + (now - at) / 8),
  ],
  [
    () => new LeakyBucket({ perSecond: 125 }),
    (log, now) => log.slice(0, -1).every(({ at, count }) => now >= at + 8 * count),
  ],
  [
    () => new FixedWindow({ limit: 5, windowMs: 32 }),
    (log, now) => sum(log.filter(({ at }) => at >> 5 === now >> 5)) <= 5,
  ],
  [
    () => new SlidingWindow({ limit: 5, windowMs: 32 }),
    (log, now) => sum(log.filter(({ at }) => at > now - 32)) <= 5,
  ],
];

test("each limiter and each combination allows exactly what its definition does", () =>
  holds(
    fc.property(
      fc.subarray(MODELS, { minLength: 1 }),
      fc.array(fc.tuple(fc.nat(20), fc.integer({ min: 1, max: 5 })), { size: "medium" }),
      (models, steps) => {
        using clock = fakeTime();
        const parts = models.map(([make]) => make());
        const log: Grant[] = [];
        const limiter = parts.length === 1 ? parts[0] : new CombinedLimiter([...parts, parts[0]]);
        for (const [pause, count] of steps) {
          const now = clock.tick(pause);
          const waitMs = limiter.waitTimeMs(count);
          const fits = (at: number) =>
            models.every(([, allows]) => allows([...log, { at, count }], at));
          assert.ok(fits(now + waitMs) && (waitMs === 0 || !fits(now + waitMs - 1)));
          assert.equal(limiter.tryAcquire(count), waitMs === 0);
          if (waitMs === 0) log.push({ at: now, count });
        }
        assert.deepEqual([limiter.allowed, limiter.denied], [
          log.length,
          steps.length - log.length,
        ]);
      },
    ),
    300,
  ));

test("asking often loses no fraction of a token", () => {
  using clock = fakeTime();
  const bucket = new TokenBucket({ capacity: 2, perSecond: 3 });
  for (let ms = 0; ms <= 20_000; ms++, clock.tick(1)) while (bucket.tryAcquire());
  assert.equal(bucket.allowed, 62);
});

test("a waiter sleeps on one timer until its time, and small requests do not starve it", async () => {
  using clock = fakeTime();
  const bucket = new TokenBucket({ capacity: 5, perSecond: 1 });
  bucket.acquireSync(5);
  const large = bucket.acquire(5).then(() => clock.now);
  assert.equal(clock.next(), 5000);
  assert.equal(await large, 5000);
  const again = bucket.acquire(5);
  clock.tick(3000);
  assert.equal(TokenBucket.from(bucket.handle).tryAcquire(), false);
  clock.tick(2000);
  await again;
  assert.equal(clock.countTimers(), 0);
});

test("an aborted or timed-out wait takes nothing", async () => {
  const bucket = new TokenBucket({ capacity: 2, perSecond: 1e-3 });
  const controller = new AbortController();
  await bucket.acquire();
  const large = bucket.acquire(2, { signal: controller.signal });
  controller.abort();
  await assert.rejects(large, { name: "AbortError" });
  assert.throws(() => bucket.acquireSync(2, { timeoutMs: 1 }), TimeoutError);
  assert.deepEqual([bucket.tryAcquire(), bucket.allowed, bucket.denied], [true, 2, 2]);
  await assert.rejects(bucket.acquire(3), /count must be an integer from 1 to 2/);
  assert.throws(() => new TokenBucket({ capacity: 1, perSecond: 0 }), /perSecond .* but is 0/);
});

test("a thread whose clock is behind catches up instead of stalling", () => {
  using clock = fakeTime();
  const pace = new LeakyBucket({ perSecond: 1 });
  const [budget] = stateOf<{ timed: TimedMemory }[]>(pace);
  const timed = { ...budget.timed, timeOrigin: budget.timed.timeOrigin + 3_600_000 };
  const behind = LeakyBucket.from({ ...pace.handle, state: [{ ...budget, timed }] });
  pace.acquireSync();
  assert.equal(behind.waitTimeMs(), 1000);
  clock.tick(1000);
  assert.ok(behind.tryAcquire());
});

async function checkSharedBudget(broken: boolean) {
  const bucket = new TokenBucket({ capacity: 10, perSecond: 500 });
  const window = new SlidingWindow({ limit: 20, windowMs: 20 });
  const handles = [
    new CombinedLimiter([bucket, window]).handle,
    new CombinedLimiter([window, bucket]).handle,
  ];
  const runs = await onThreads(
    THREADS,
    { handles, broken },
    async ({ handles, broken }, thread) => {
      const limiter = broken
        ? new TokenBucket({ capacity: 10, perSecond: 500 })
        : CombinedLimiter.from(handles[thread >> 2]);
      const began = performance.timeOrigin + performance.now();
      for (let i = 0; i < 25; i++) thread % 2 ? await limiter.acquire(2) : limiter.acquireSync(2);
      return [began, performance.timeOrigin + performance.now()];
    },
  );
  const tookMs = Math.max(...runs.flat()) - Math.min(...runs.flat());
  assert.ok(400 <= 11 + tookMs / 2, "the limit was exceeded");
  assert.deepEqual([bucket.allowed, window.allowed], [200, 200]);
}

test("threads share one budget, through combinations in either order", () =>
  checkSharedBudget(false));

test("the budget check fails when each thread has a budget of its own", () =>
  assert.rejects(checkSharedBudget(true), /exceeded/));

test("a combination does not starve while its parts are used by themselves", async () => {
  using clock = fakeTime();
  const parts = [100, 50].map((perSecond) => new TokenBucket({ capacity: 10, perSecond }));
  for (const part of parts) part.tryAcquire(10);
  const large = new CombinedLimiter(parts).acquire(10);
  for (let ms = 0; ms < 200; ms++) {
    for (const part of parts) part.tryAcquire();
    clock.tick(1);
  }
  await large;
});

test("a combination that waits long for one part leaves the other in use", async () => {
  const [hourly, quick] = [
    new FixedWindow({ limit: 1, windowMs: 3.6e6 }),
    new TokenBucket({ capacity: 5, perSecond: 9 }),
  ];
  hourly.tryAcquire();
  const waiting = new CombinedLimiter([hourly, quick]).acquire(1, { timeoutMs: 1 });
  assert.ok(quick.tryAcquire());
  await assert.rejects(waiting, { name: "TimeoutError" });
});
