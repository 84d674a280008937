import assert from "node:assert/strict";
import { fakeTime, test } from "../../testing/harness.ts";
import { onThreads, THREADS } from "../../testing/threads.ts";
import type { ThrottleQueueOptions } from "./options.ts";
import { Queue } from "./queue.ts";
import { ThrottleQueue } from "./throttle_queue.ts";

function filled(options: ThrottleQueueOptions<number>) {
  const queue = new ThrottleQueue<number>({ codec: "int32", ...options });
  queue.pushManySync(Array.from({ length: 400 }, (_, i) => i));
  return queue;
}
const drain = (queue: Queue<number>) => queue.tryPopMany(Infinity).length;

test("the allowance comes back every 4 s, and does not carry over", async () => {
  using clock = fakeTime();
  const queue = filled({ limit: 3 });
  assert.deepEqual([queue.tryPop(), drain(queue), drain(queue)], [0, 2, 0]);
  const next = queue.pop().then((item) => [item, clock.now]);
  await clock.tickAsync(4000);
  assert.deepEqual(await next, [3, 4000]);
  clock.tick(40_000);
  assert.equal(drain(queue), 3);
});

test("a limit function is asked once a period, a throw keeps the limit, and close ends it", async () => {
  using clock = fakeTime();
  const answers = [1, 5, NaN, 0];
  const errors: unknown[] = [];
  const queue = filled({
    limit: () => answers.shift()!,
    periodMs: 100,
    onError: (e) => errors.push(e),
  });
  const other = ThrottleQueue.from<number>(queue.handle);
  const popped = [drain(other)];
  while (answers.length > 0) popped.push((await clock.tickAsync(100), drain(other)));
  assert.deepEqual(popped, [1, 5, 5, 0]);
  assert.match(errors.join(), /^RangeError: the result of the limit function .* NaN$/);
  queue.close();
  assert.equal(clock.countTimers(), 0);
});

test("when the limit function's thread is blocked, others go on with the last limit", async () => {
  let asked = 0;
  const queue = filled({ limit: () => (asked++, 2), periodMs: 20 });
  const done = new Queue<number>();
  const thread = onThreads(1, [queue.handle, done.handle], ([from, to]) => {
    const queue = ThrottleQueue.from(from);
    for (let i = 0; i < 7; i++) queue.popSync();
    Queue.from(to).pushSync(queue.length);
  });
  assert.deepEqual([done.popSync({ timeoutMs: 30_000 }), asked], [393, 1]);
  queue.close();
  await thread;
});

test("a limit of 0 pauses until another thread sets one", async () => {
  const queue = filled({ limit: () => 0, periodMs: 1e9 });
  const paused = queue.popMany(9);
  await onThreads(1, queue.handle, (handle) => ThrottleQueue.from(handle).setLimit(2));
  assert.deepEqual([await paused, queue.limit], [[0, 1], 2]);
  assert.throws(() => Queue.from(queue.handle), /that of a ThrottleQueue/);
  queue.close();
});

async function checkThrottle(broken: boolean) {
  const queue = filled({ limit: 0, periodMs: 20 });
  queue.close();
  const runs = await onThreads(THREADS, { handle: queue.handle, broken }, async (input, thread) => {
    const queue = ThrottleQueue.from<number>(input.handle);
    const items = [];
    const began = performance.timeOrigin + performance.now();
    queue.setLimit(input.broken ? 400 : 10);
    for (
      let item;
      (item = thread % 2 ? await queue.pop() : queue.popSync()) !== undefined;
    ) items.push(item);
    return { began, items, ended: performance.timeOrigin + performance.now() };
  });
  assert.equal(new Set(runs.flatMap((run) => run.items)).size, 400);
  const tookMs = Math.max(...runs.map((run) => run.ended)) -
    Math.min(...runs.map((run) => run.began));
  assert.ok(400 <= 10 * (tookMs / 20 + 2), "the limit was exceeded");
}

test("all consumers together keep to the limit", () => checkThrottle(false));

test("the limit check fails on a throttle that lets everything by", () =>
  assert.rejects(checkThrottle(true), /exceeded/));
