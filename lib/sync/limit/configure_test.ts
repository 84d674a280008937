import assert from "node:assert/strict";
import {
  CombinedLimiter,
  FixedWindow,
  LeakyBucket,
  type Limiter,
  SlidingWindow,
  spawn,
  TokenBucket,
} from "../../../mod.ts";
import { fakeTime, test, until } from "../../testing/harness.ts";

function drain(limiter: Limiter) {
  let count = 0;
  while (limiter.tryAcquire()) count++;
  return count;
}

test("configure keeps what has been used", () => {
  using clock = fakeTime();
  const bucket = new TokenBucket({ capacity: 10, perSecond: 1 });
  bucket.tryAcquire(7);
  bucket.configure({ capacity: 20, perSecond: 10 });
  assert.equal(drain(bucket), 3);
  clock.tick(500);
  assert.equal(drain(bucket), 5);
  const leaky = new LeakyBucket({ perSecond: 1 });
  leaky.tryAcquire(2);
  leaky.configure({ perSecond: 4 });
  assert.equal(leaky.waitTimeMs(), 500);
  for (const Window of [FixedWindow, SlidingWindow]) {
    const window = new Window({ limit: 5, windowMs: 1000 });
    window.tryAcquire(4);
    window.configure({ limit: 3 });
    assert.equal(drain(window), 0);
    window.configure({ limit: 8, windowMs: 2000 });
    assert.equal(drain(window), 4);
    assert.equal(window.waitTimeMs(), 2000);
  }
});

test("a sliding window that is raised far never goes over its limit, and nearly reaches it", () => {
  using clock = fakeTime();
  const window = new SlidingWindow({ limit: 2, windowMs: 1000 });
  window.configure({ limit: 2000 });
  const times: number[] = [];
  for (; clock.now < 5000; clock.tick(1)) {
    for (let i = 0; i < 3; i++) if (window.tryAcquire()) times.push(clock.now);
  }
  assert.ok(times.every((time, i) => i < 2000 || time - times[i - 2000] >= 1000));
  assert.ok(times.length > 9900, `${times.length}`);
});

test("a wrong option changes nothing", () => {
  const bucket = new TokenBucket({ capacity: 2, perSecond: 0.001 });
  assert.throws(() => bucket.configure({ capacity: 9, perSecond: -1 }), /perSecond must be/);
  assert.throws(() => bucket.configure({ limit: 1 } as never), /unknown option limit/);
  assert.throws(() => bucket.tryAcquire(3), RangeError);
  assert.equal(drain(bucket), 2);
});

test("waiters on any thread see a new rate, also through a combination", async () => {
  const bucket = new TokenBucket({ capacity: 5, perSecond: 1e-6 });
  const both = new CombinedLimiter([bucket, new FixedWindow({ limit: 9, windowMs: 1e9 })]);
  drain(bucket);
  const tooLarge = assert.rejects(bucket.acquire(5), /count must be an integer from 1 to 2/);
  const started = new Int32Array(new SharedArrayBuffer(4));
  const waiting = [bucket, both].map((limiter) =>
    spawn(
      (limiter, started) => {
        Atomics.add(started, 0, 1);
        limiter.acquireSync();
      },
      limiter,
      started,
    )
  );
  waiting.push(both.acquire());
  await until(() => Atomics.load(started, 0) === 2);
  await spawn((bucket) => bucket.configure({ capacity: 2, perSecond: 1000 }), bucket);
  await Promise.all([tooLarge, ...waiting]);
});
