import assert from "node:assert/strict";
import {
  CombinedLimiter,
  FixedWindow,
  LeakyBucket,
  type Limiter,
  sharedArray,
  SlidingWindow,
  TokenBucket,
} from "../../../mod.ts";
import { exploration } from "../../testing/explorations.ts";

/** Each allows one permit at once, and the next after 100 ms. */
const LIMITERS: Record<string, () => Limiter> = {
  TokenBucket: () => new TokenBucket({ capacity: 1, perSecond: 10 }),
  LeakyBucket: () => new LeakyBucket({ perSecond: 10 }),
  FixedWindow: () => new FixedWindow({ limit: 1, windowMs: 100 }),
  SlidingWindow: () => new SlidingWindow({ limit: 1, windowMs: 100 }),
};

for (const [name, setup] of Object.entries(LIMITERS)) {
  exploration(`a ${name} lets one waiter through at once, and the other in its time`, {
    setup,
    threads: [
      (limiter) => [limiter.acquireSync(), performance.now()][1],
      (limiter) => limiter.acquire().then(() => performance.now()),
    ],
    check: (limiter, times) =>
      assert.ok(Math.max(...times) >= 100 && limiter.allowed === 2, `${times}`),
  });
}

exploration("a waiter that times out takes nothing, and leaves no claim", {
  setup: LIMITERS.TokenBucket,
  threads: [
    (limiter) => limiter.acquire(1, { timeoutMs: 5 }).then(() => 1, () => 0),
    (limiter) => Number(limiter.tryAcquire()),
  ],
  check: (limiter, [one, other]) =>
    assert.deepEqual([one + other, limiter.allowed, limiter.denied], [1, 1, 1]),
});

exploration("combinations in opposite orders take from both parts or from none", {
  setup() {
    const parts = [LIMITERS.TokenBucket(), LIMITERS.SlidingWindow()];
    return { parts, both: [new CombinedLimiter(parts), new CombinedLimiter(parts.toReversed())] };
  },
  threads: [({ both }) => both[0].acquireSync(), ({ both }) => both[1].tryAcquire()],
  check: ({ parts }, [, got]) =>
    assert.deepEqual(parts.map(({ allowed }) => allowed), got ? [2, 2] : [1, 1]),
  preemptions: 1,
});

/** A decision has no atomic call in it, so this makes a point of choice of its look at the clock. */
function decideWatched({ limiter, inside }: { limiter: Limiter; inside: Int32Array }) {
  const { now } = performance;
  let looks = 0;
  let company = 0;
  performance.now = () => {
    // A wait for the lock looks at the clock too.
    if (!new Error().stack!.split("\n")[2].includes(".enter ")) return now.call(performance);
    looks++;
    company += Atomics.add(inside, 0, 1);
    Atomics.sub(inside, 0, 1);
    return now.call(performance);
  };
  try {
    limiter.tryAcquire();
  } finally {
    performance.now = now;
  }
  return { looks, company };
}

exploration("no two threads decide on one limiter at once", {
  setup: () => ({ limiter: LIMITERS.TokenBucket(), inside: sharedArray(Int32Array, 1) }),
  threads: [decideWatched, decideWatched],
  check: (_, seen) => assert.deepEqual(seen, [{ looks: 1, company: 0 }, { looks: 1, company: 0 }]),
});

exploration("a waiter sees a rate that is configured at any moment", {
  setup() {
    const bucket = new TokenBucket({ capacity: 1, perSecond: 1e-9 });
    bucket.tryAcquire();
    return bucket;
  },
  threads: [
    (bucket) => bucket.acquireSync(),
    (bucket) => {
      bucket.configure({ perSecond: 1000 });
      return performance.now();
    },
  ],
  check: (bucket, [, changedAt]) => {
    assert.equal(bucket.allowed, 2);
    assert.ok(
      changedAt > 1e6 || performance.now() < 1e6,
      "it slept until the time of the old rate",
    );
  },
  preemptions: 1,
});
