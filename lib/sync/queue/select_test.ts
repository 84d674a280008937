import assert from "node:assert/strict";
import {
  Queue,
  QueueClosedError,
  select,
  selectSync,
  spawn,
  ThrottleQueue,
  TimeoutError,
  trySelect,
} from "../../../mod.ts";
import { channelOf } from "./shared_queue.ts";
import { test } from "../../testing/harness.ts";
import { onThreads, THREADS } from "../../testing/threads.ts";

test("ready cases get an equal chance", () => {
  const [a, b, empty] = [0, 1, 2].map(() => new Queue({ codec: "int32", capacity: 4000 }));
  for (const queue of [a, b]) queue.pushManySync(new Int32Array(4000));
  for (let i = 0; i < 4000; i++) trySelect({ empty, a, b });
  assert.ok(a.length + b.length === 4000 && Math.abs(a.length - 2000) < 250, `${a.length}`);
});

test("a closed queue is ready, to give undefined or to refuse", async () => {
  const closed = new Queue<number>();
  closed.close();
  assert.deepEqual(await select({ closed, never: undefined }), { name: "closed", item: undefined });
  await assert.rejects(select({ sent: { to: closed, item: 1 } }), QueueClosedError);
});

test("a ThrottleQueue is ready only when it would allow a pop", async () => {
  const paced = new ThrottleQueue({ codec: "int32", limit: 0 });
  paced.pushSync(1);
  await assert.rejects(select({ paced }, { timeoutMs: 5 }), TimeoutError);
  const chosen = select({ paced });
  paced.setLimit(1);
  assert.equal((await chosen).item, 1);
});

test("a blocking select wakes for queues of unrelated threads", async () => {
  const foreign = await spawn(() => {
    Reflect.get(globalThis, Symbol.for("skein.thread.v3")).thread.hub = undefined;
    return new Queue({ codec: "int32" });
  });
  const pushed = spawn(
    (queue) => new Promise((resolve) => setTimeout(() => resolve(queue.pushSync(5)), 20)),
    foreign,
  );
  assert.equal(selectSync({ own: new Queue(), foreign }, { timeoutMs: 30_000 }).item, 5);
  await pushed;
});

test("selects on many threads deliver each item once", async () => {
  const queues = {
    a: new Queue<number>({ capacity: 2 }),
    b: new Queue({ codec: "int32", capacity: 2 }),
  };
  const taken = await onThreads(THREADS, queues, async ({ a, b }, thread) => {
    const choose = thread % 2 ? select : selectSync;
    const items = [];
    for (let item = thread; item < 4000 + thread; item += 4) {
      if (thread < 4) await choose({ a: { to: a, item }, b: { to: b, item } });
      else items.push((await choose({ a, b })).item);
    }
    return items;
  });
  assert.equal(new Set(taken.flat()).size, 4000);
});

test("a select that waits is served before a later pop", async () => {
  const [jobs, quits] = [new Queue<number>(), new Queue()];
  const selected = select({ jobs, quits });
  const popped = jobs.pop();
  jobs.pushManySync([1, 2]);
  assert.deepEqual([await selected, await popped], [{ name: "jobs", item: 1 }, 2]);
});

test("serving one of 10,000 selects tries only that one and the next", async () => {
  const [jobs, quits] = [new Queue<number>(), new Queue()];
  const { signal } = new AbortController();
  let listeners = 0;
  const { addEventListener } = signal;
  signal.addEventListener = (...args: Parameters<typeof addEventListener>) => {
    listeners++;
    addEventListener.apply(signal, args);
  };
  const all = Array.from({ length: 10_000 }, () => select({ jobs, quits }, { signal }));
  const channel = channelOf(jobs);
  const { take } = channel;
  let attempts = 0;
  channel.take = () => (attempts++, take.call(channel));
  jobs.pushSync(7);
  assert.equal((await all[0]).item, 7);
  assert.ok(attempts <= 4 && listeners === 1, `${attempts} attempts, ${listeners} listeners`);
  quits.close();
  await Promise.all(all);
});
