import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as timers from "node:timers";
import { types } from "node:util";
import { parallel, parallelFor, Queue, RwLock, Semaphore, sharedArray } from "../../mod.ts";
import { systemTest, test } from "../testing/harness.ts";
import { explore, ExploreError, type ExploreOptions } from "./mod.ts";

const words = () => sharedArray(Int32Array, 16);
const bytes = () => Buffer.from(new SharedArrayBuffer(8));

/** The kind of failure, "complete", or why it is not. */
function verdictOf<Shared>(options: ExploreOptions<Shared>) {
  return explore(options).then(
    ({ complete, reason }) => (assert.equal(complete, reason === undefined), reason ?? "complete"),
    (error) => error instanceof ExploreError ? error.kind : Promise.reject(error),
  );
}

test("a Buffer over shared memory is watched, however it is made", async () => {
  const add = (buffer: Buffer) => void buffer.writeInt32LE(buffer.readInt32LE(0) + 1);
  const addOwn = (buffer: Buffer, i: number) =>
    void buffer.writeInt32LE(buffer.readInt32LE(4 * i) + 1, 4 * i);
  const write = (memory: SharedArrayBuffer) =>
    void globalThis.Buffer.from(memory).write(`${Math.random()}`);
  assert.equal(await verdictOf({ setup: bytes, threads: [add, add] }), "race");
  assert.equal(await verdictOf({ setup: bytes, threads: [addOwn, addOwn] }), "complete");
  assert.equal(
    await verdictOf({ setup: () => new SharedArrayBuffer(8), threads: [write, write] }),
    "race",
  );
  assert.match(
    await verdictOf({ setup: bytes, threads: [(buffer) => buffer.indexOf(1)] }),
    /read shared memory unwatched/,
  );
});

test("a write through a view that cannot be watched is noticed", async () => {
  const hidden = (array: Int32Array) =>
    void new (Reflect.get(Int32Array, Symbol.species))(array.buffer)[0]++;
  assert.match(await verdictOf({ setup: words, threads: [hidden] }), /written through a view/);
});

test("a loop is cut between every two items, or the result says so", async () => {
  const pairs = (sums: Int32Array) => parallelFor(12, (i, sums) => void sums[i >> 1]++, sums);
  const own = (sums: Int32Array) => parallelFor(6, (i, sums) => void sums[i]++, sums);
  assert.equal(await verdictOf({ setup: words, threads: [pairs] }), "race");
  assert.equal(await verdictOf({ setup: words, threads: [own], preemptions: 1 }), "complete");
  const long = () => parallelFor(99, () => {});
  assert.match(
    await verdictOf({ setup: words, threads: [long], preemptions: 0 }),
    /more than 26 items/,
  );
  const stream = () => parallel([1, 2].values()).forEach(() => {});
  assert.match(await verdictOf({ setup: words, threads: [stream] }), /stream/);
});

test("what a function leaves behind goes on", async () => {
  const later = (count: Int32Array) => void setTimeout(() => count[0]++, 1).unref();
  assert.equal(await verdictOf({ setup: words, threads: [later, later] }), "race");
  const feed = (queue: Queue) => void setTimeout(() => queue.pushSync(1), 5);
  const leavePop = (queue: Queue) => void queue.pop();
  const setup = () => new Queue();
  assert.equal(
    await verdictOf({ setup, threads: [feed, (queue) => queue.popSync()], preemptions: 1 }),
    "complete",
  );
  assert.equal(await verdictOf({ setup, threads: [leavePop] }), "complete");
  assert.match(
    await verdictOf({ setup: words, threads: [() => void setInterval(() => {}, 5)] }),
    /timers went on/,
  );
});

test("a check fails by returning false, also later", async () => {
  for (const check of [() => false, () => Promise.resolve(false)]) {
    assert.equal(await verdictOf({ setup: words, threads: [() => {}], check }), "check");
  }
});

test("a right program is not blamed for what cannot be modelled", async () => {
  const encode = (array: Uint8Array) => new TextEncoder().encodeInto("ab", array).written;
  const setup = () => sharedArray(Uint8Array, 4);
  assert.equal(
    await verdictOf({ setup, threads: [encode], check: (array) => array[1] === 98 }),
    "complete",
  );
  assert.equal(await verdictOf({ setup, threads: [encode, encode] }), "race");
  const grow = (buffer: SharedArrayBuffer) => buffer.grow(buffer.byteLength + 4);
  assert.match(
    await verdictOf({
      setup: () => new SharedArrayBuffer(4, { maxByteLength: 64 }),
      threads: [grow, grow],
      check: ({ byteLength }) => byteLength === 12,
    }),
    /grew/,
  );
  const count = (array: Int32Array) => {
    for (let i = 0; i < 12_000; i++) Atomics.add(array, 0, 1);
  };
  assert.match(
    await verdictOf({ setup: words, threads: [count, count], check: ([n]) => n === 24_000 }),
    /took 24000 steps/,
  );
});

systemTest("assert.deepEqual on a shared array fails only if they differ", async () => {
  const isZero = (array: Int32Array) => assert.deepEqual(array, new Int32Array(16));
  const isShort = (array: Int32Array) => assert.deepEqual(array, new Int32Array(1));
  assert.match(
    await verdictOf({ setup: words, threads: [isZero], races: false }),
    /could not be watched/,
  );
  assert.equal(await verdictOf({ setup: words, threads: [isShort], races: false }), "threw");
});

test("a read guard that is held across an await deadlocks behind a writer", async () => {
  const read = async (lock: RwLock) => {
    using _first = await lock.readLock();
    await new Promise((resolve) => setTimeout(resolve, 1));
    using _second = await lock.readLock();
  };
  const write = async (lock: RwLock) => (await lock.writeLock()).release();
  await assert.rejects(explore({ setup: () => new RwLock(), threads: [read, write] }), {
    kind: "deadlock",
    message: /nothing is left that could end the waiting[^]*second one/,
  });
});

test("a schedule of an older version is refused as one", () =>
  assert.rejects(
    explore({ setup: words, threads: [() => {}], replay: "a5b" }),
    /older or a newer version/,
  ));

test("a failure that needs a switch between plain accesses is not put down to watching", async () => {
  const publishEarly = (array: Int32Array) => {
    Atomics.store(array, 0, 1);
    array[1] = 7;
  };
  const read = (array: Int32Array) => Atomics.load(array, 0) === 1 ? Atomics.load(array, 1) : 7;
  assert.equal(
    await verdictOf({
      setup: words,
      threads: [publishEarly, read],
      races: false,
      check: (_, [, seen]) => seen === 7,
    }),
    "check",
  );
});

test("a waiter behind another's claim waits as long as it must, in few steps", async () => {
  const hold = async (permits: Semaphore) => {
    using _ = await permits.acquire();
    await new Promise((resolve) => setTimeout(resolve, 3_600_000));
  };
  const pairs = [
    [
      (permits: Semaphore) => permits.acquireSync(2).release(),
      (permits: Semaphore) => permits.acquireSync().release(),
    ],
    [
      async (permits: Semaphore) => (await permits.acquire(2)).release(),
      async (permits: Semaphore) => (await permits.acquire()).release(),
    ],
  ];
  for (const pair of pairs) {
    const setup = () => new Semaphore({ permits: 2 });
    assert.equal(await verdictOf({ setup, threads: [hold, ...pair], preemptions: 0 }), "complete");
  }
});

test("a race is found through a clone, a buffer's slice, and a write of equal bytes", async () => {
  const write = (array: Int32Array) => void (array[0] = 1);
  const readers = [
    (array: Int32Array) => structuredClone(array)[0],
    (array: Int32Array) => new Int32Array(structuredClone(array.buffer))[0],
    (array: Int32Array) => void array.buffer.slice(0, 4),
    (array: Int32Array) => void globalThis.Buffer.from(array.buffer).write("\x01"),
    (array: Int32Array) => void globalThis.Buffer.from(array.buffer).fill(0, 1, 2),
  ];
  for (const other of readers) {
    assert.equal(await verdictOf({ setup: words, threads: [write, other] }), "race", `${other}`);
  }
});

test("work that was not awaited ends before the check, and a watchdog is not blamed", async () => {
  const hash = (array: Int32Array) =>
    void crypto.subtle.digest("SHA-256", new Uint8Array(1e6)).then(() => Atomics.add(array, 0, 1));
  const check = (array: Int32Array) => array[0] === 1;
  assert.equal(await verdictOf({ setup: words, threads: [hash], check }), "complete");
  const watchdog = () => void setTimeout(() => JSON.parse("{"), 60_000).unref();
  assert.match(await verdictOf({ setup: words, threads: [watchdog] }), /unreferenced timer/);
  assert.equal(await verdictOf({ setup: words, threads: [() => Deno.exit(1)] }), "threw");
});

systemTest("node:timers and node:util/types are named as the cause, and not blamed", async () => {
  const later = (array: Int32Array) => void timers.setTimeout(() => Atomics.add(array, 0, 1), 5);
  const check = (array: Int32Array) => array[0] === 1;
  assert.match(await verdictOf({ setup: words, threads: [later], check }), /real time/);
  const isTyped = (array: Int32Array) => assert.ok(types.isInt32Array(array));
  assert.match(
    await verdictOf({ setup: words, threads: [isTyped], races: false }),
    /could not be watched/,
  );
});
