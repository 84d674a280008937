/** What every limiter must do, whether its state is in shared memory or in Redis. */
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { TimeoutError } from "../core/errors.ts";
import type { WaitOptions } from "../core/waiting/wait_options.ts";
import { holds } from "./harness.ts";

export type Kind = "tokenBucket" | "leakyBucket" | "fixedWindow" | "slidingWindow";

export interface AnyLimiter {
  acquire(count?: number, options?: WaitOptions): Promise<void>;
  tryAcquire(count?: number): boolean | Promise<boolean>;
  waitTimeMs(count?: number): number | Promise<number>;
  readonly allowed: number | Promise<number>;
  readonly denied: number | Promise<number>;
}

export interface Form {
  /** Two users of one new limiter. */
  make(kind: Kind, options: object): [AnyLimiter, AnyLimiter];
  /** Moves on the clock of the limiter that was made last, and has been used. */
  skip(ms: number): unknown;
}

/** So long that the time that a test really takes is lost in rounding. */
const HOUR = 3_600_000;

type Grant = { at: number; count: number };
const sum = (grants: Grant[]): number => grants.reduce((total, { count }) => total + count, 0);

/** Each kind, and whether its definition lets the last grant follow the others. Times are in hours. */
const MODELS: [Kind, object, (log: Grant[], now: number) => boolean][] = [
  [
    "tokenBucket",
    { capacity: 5, perSecond: 1000 / (8 * HOUR) },
    (log, now) => log.every(({ at }, i) => sum(log.slice(i)) <= 5 + (now - at) / 8),
  ],
  [
    "leakyBucket",
    { capacity: 5, perSecond: 1000 / (8 * HOUR) },
    (log, now) => log.slice(0, -1).every(({ at, count }) => now >= at + 8 * count),
  ],
  [
    "fixedWindow",
    { limit: 5, windowMs: 32 * HOUR },
    (log, now) => sum(log.filter(({ at }) => at >> 5 === now >> 5)) <= 5,
  ],
  [
    "slidingWindow",
    { limit: 5, windowMs: 32 * HOUR },
    (log, now) => sum(log.filter(({ at }) => at > now - 32)) <= 5,
  ],
];

/** Each allows one permit at once, and one more every 20 ms. */
const QUICK: Record<Kind, object> = {
  tokenBucket: { capacity: 1, perSecond: 50 },
  leakyBucket: { perSecond: 50 },
  fixedWindow: { limit: 1, windowMs: 20 },
  slidingWindow: { limit: 1, windowMs: 20 },
};

async function followsItsDefinition(
  form: Form,
  [kind, options, allows]: typeof MODELS[number],
): Promise<void> {
  const steps = fc.array(fc.tuple(fc.nat(20), fc.integer({ min: 1, max: 5 })), {
    minLength: 12,
    maxLength: 20,
  });
  await holds(
    fc.asyncProperty(steps, async (steps) => {
      const users = form.make(kind, options);
      const log: Grant[] = [];
      let now = 0;
      await users[0].waitTimeMs();
      for (const [i, [pause, count]] of steps.entries()) {
        await form.skip(pause * HOUR);
        now += pause;
        const wait = Math.round(await users[i % 2].waitTimeMs(count) / HOUR);
        const fits = (at: number): boolean => allows([...log, { at, count }], at);
        assert.ok(fits(now + wait) && (wait === 0 || !fits(now + wait - 1)));
        assert.equal(await users[i % 2].tryAcquire(count), wait === 0);
        if (wait === 0) log.push({ at: now, count });
      }
      assert.deepEqual([await users[0].allowed, await users[1].denied], [
        log.length,
        steps.length - log.length,
      ]);
    }),
    15,
  );
}

export function limiterBehaviours(): [string, (form: Form) => Promise<void>][] {
  return MODELS.flatMap((model): [string, (form: Form) => Promise<void>][] => {
    const [kind, slow] = model;
    return [
      [
        `a ${kind} allows exactly what its definition does`,
        (form) => followsItsDefinition(form, model),
      ],
      [`a ${kind} lets waiters through in order, and no faster than its rate`, async (form) => {
        const began = performance.now();
        const [limiter] = form.make(kind, QUICK[kind]);
        const order: number[] = [];
        await Promise.all([0, 1, 2, 3].map((i) => limiter.acquire().then(() => order.push(i))));
        assert.deepEqual(order, [0, 1, 2, 3]);
        assert.ok(performance.now() - began >= 59);
      }],
      [`a ${kind}'s wait ends by its timeout or its signal, and takes nothing`, async (form) => {
        const [limiter] = form.make(kind, slow);
        const controller = new AbortController();
        await limiter.acquire(5);
        await assert.rejects(limiter.acquire(1, { timeoutMs: 5 }), TimeoutError);
        const aborted = limiter.acquire(1, { signal: controller.signal });
        controller.abort(new Error("enough"));
        await assert.rejects(aborted, /enough/);
        assert.deepEqual([await limiter.allowed, await limiter.denied], [1, 2]);
      }],
      [`a ${kind} refuses a count that it could never grant, and a wrong option`, async (form) => {
        await assert.rejects(form.make(kind, slow)[0].acquire(6), RangeError);
        assert.throws(() => form.make(kind, { ...slow, limt: 1 }), /unknown option limt/);
      }],
    ];
  }).concat([["a waiter's claim holds small requests back, until it gives up", async (form) => {
    const [waiter, other] = form.make(MODELS[0][0], MODELS[0][1]);
    const controller = new AbortController();
    await waiter.acquire(5);
    const large = waiter.acquire(5, { signal: controller.signal });
    // The first may overtake the claim, and the second follows it.
    await waiter.waitTimeMs();
    await waiter.waitTimeMs();
    await form.skip(16 * HOUR);
    assert.equal(await other.tryAcquire(), false);
    controller.abort();
    await assert.rejects(large);
    await waiter.denied;
    assert.equal(await other.tryAcquire(), true);
  }]]);
}
