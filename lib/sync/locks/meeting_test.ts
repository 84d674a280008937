import assert from "node:assert/strict";
import { TimeoutError } from "../../core/errors.ts";
import { sharedWords } from "../../core/memory.ts";
import { test } from "../../testing/harness.ts";
import { onThreads, stateOf, THREADS } from "../../testing/threads.ts";
import { Barrier } from "./barrier.ts";
import { Once } from "./once.ts";
import { WaitGroup } from "./wait_group.ts";

test("a Barrier keeps threads in step with one leader a round, while its round wraps", async () => {
  const barrier = new Barrier({ parties: THREADS });
  const arrived = sharedWords(200);
  stateOf<{ words: Int32Array }>(barrier).words[1] = 2 ** 31 - 50;
  const led = await onThreads(
    THREADS,
    { handle: barrier.handle, arrived },
    async (input, thread) => {
      const barrier = Barrier.from(input.handle);
      let led = 0;
      for (let round = 0; round < 200; round++) {
        Atomics.add(input.arrived, round, 1);
        led += Number(thread % 2 ? await barrier.wait() : barrier.waitSync());
        if (Atomics.load(input.arrived, round) !== 8) throw new Error(`left round ${round} early`);
      }
      return led;
    },
  );
  assert.equal(led.reduce((a, b) => a + b), 200);
});

test("a Barrier forgets a caller that gave up, unless the round was already full", async () => {
  const barrier = new Barrier({ parties: 2 });
  const controller = new AbortController();
  assert.throws(() => barrier.waitSync({ timeoutMs: 1 }), TimeoutError);
  assert.equal(barrier.tryWait(), false);
  const waiting = barrier.wait({ signal: controller.signal });
  assert.equal(barrier.tryWait(), true);
  controller.abort();
  assert.deepEqual([await waiting, barrier.waiting], [false, 0]);
});

test("a WaitGroup waits for all threads, and sees a count of 0 that did not last", async () => {
  const group = new WaitGroup();
  const finished = sharedWords(1);
  stateOf<Int32Array>(group)[1] = -1;
  group.add(THREADS);
  const threads = onThreads(THREADS, { handle: group.handle, finished }, (input) => {
    const group = WaitGroup.from(input.handle);
    Atomics.add(input.finished, 0, 1);
    group.done();
    group.waitSync();
    return Atomics.load(input.finished, 0);
  });
  assert.deepEqual(await threads, Array(THREADS).fill(THREADS));
  assert.throws(() => group.done(), RangeError);
  group.add();
  const waiting = group.wait();
  group.done();
  group.add();
  await waiting;
  assert.equal(group.tryWait(), false);
});

test("Once runs one action, and tells every thread of its failure", async () => {
  const runs = sharedWords(2);
  const input = { good: new Once().handle, bad: new Once().handle, runs };
  const seen = await onThreads(THREADS, input, async ({ good, bad, runs }, thread) => {
    const run = thread % 2 ? "run" : "runSync";
    await Once.from(good)[run](() => (Atomics.wait(runs, 1, 0, 20), Atomics.add(runs, 0, 1)));
    try {
      await Once.from(bad)[run](() => {
        throw new RangeError("no luck");
      });
    } catch (error) {
      return `${Atomics.load(runs, 0)} ${(error as Error).message}`;
    }
  });
  const late = Array(THREADS - 1).fill("1 the action of a Once failed: RangeError: no luck");
  assert.deepEqual(seen.sort(), ["1 no luck", ...late]);
});

test("Once refuses to wait for its own thread", () => {
  const once = new Once();
  assert.throws(
    () => once.runSync(() => Once.from(once.handle).runSync(() => {})),
    /its own thread/,
  );
});

test("Once ends even if its error cannot be described", () => {
  const once = new Once();
  const error = Object.defineProperty(new Error(), "message", { get: () => JSON.parse("{") });
  const fail = () => {
    throw error;
  };
  assert.throws(() => once.runSync(fail), (thrown) => thrown === error);
  assert.throws(() => Once.from(once.handle).runSync(fail), /cannot be described/);
});
