import { thisThread } from "../../core/thread.ts";
import { test } from "../../testing/harness.ts";
import { limiterBehaviours } from "../../testing/limiter_behaviour.ts";
import { FixedWindow, LeakyBucket, SlidingWindow, TokenBucket } from "./limiters.ts";

const CLASSES = {
  tokenBucket: TokenBucket,
  leakyBucket: LeakyBucket,
  fixedWindow: FixedWindow,
  slidingWindow: SlidingWindow,
};

for (const [name, check] of limiterBehaviours()) {
  test(`in shared memory, ${name}`, () =>
    check({
      make(kind, options) {
        const limiter = new CLASSES[kind](options as never);
        return [limiter, CLASSES[kind].from(limiter.handle)];
      },
      skip: (ms) => thisThread.clockOffsetMs += ms,
    }));
}
