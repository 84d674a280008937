import assert from "node:assert/strict";
import { Mutex, parallelFor, parallelMap, parallelReduce, sharedArray } from "../../../mod.ts";
import { fakeTime, test } from "../../testing/harness.ts";

/** Takes long enough that threads pay. */
function slowly<T>(value: T) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  return value;
}
const numbers = (length: number) => Array.from({ length }, (_, i) => i);

test("parallelFor visits each index once, and sees Skein's exports", async () => {
  for (const count of [0, 3, 400]) {
    const visits = sharedArray(Int32Array, count);
    await parallelFor(
      count,
      (i, visits, slowly) => new Mutex().locked || Atomics.add(visits, slowly(i), 1),
      visits,
      slowly,
    );
    assert.ok(visits.every((times) => times === 1));
  }
});

test("long work leaves the calling thread", async () => {
  const onWorker = await parallelMap(
    numbers(400),
    (_, slowly) => slowly("WorkerGlobalScope" in globalThis),
    slowly,
  );
  assert.equal(onWorker.at(-1), navigator.hardwareConcurrency > 1);
});

test("cheap work stays on the calling thread, even if that thread is held up once", async () => {
  for (const heldUpAt of [1, 2, 3, 50]) {
    using _clock = fakeTime();
    let looks = 0;
    performance.now = () => looks++ < heldUpAt ? 0 : 20;
    const moved = await parallelMap(numbers(100), () => "WorkerGlobalScope" in globalThis);
    assert.deepEqual(moved, Array(100).fill(false));
  }
});

test("parallelMap gives the kind of array that it got", async () => {
  const plain = numbers(300);
  for (const items of [Uint8Array.from(plain), sharedArray(Float32Array, plain)]) {
    assert.deepEqual(
      await parallelMap(items, (x, slowly) => slowly(x * 1.5), slowly),
      items.map((x) => x * 1.5),
    );
  }
  const objects = plain.map((n) => ({ n }));
  assert.deepEqual(
    await parallelMap(objects, ({ n }, slowly) => slowly([n]), slowly),
    plain.map((n) => [n]),
  );
});

test("a reduction keeps the order, and returns the same float however it is shared out", async () => {
  const floats = Float64Array.from(numbers(2100), (i) => Math.sin(i) * 10 ** (i % 9));
  const quick = await parallelReduce(floats, (a, b) => a + b, 0.1);
  assert.equal(
    await parallelReduce(floats, (a, b, slowly) => (b > 1e6 ? slowly(a) : a) + b, 0.1, slowly),
    quick,
  );
  const words = numbers(1100).map(String);
  assert.equal(
    await parallelReduce(words, (a, b, slowly) => (b.length < 4 ? slowly(a) : a) + b, ">", slowly),
    `>${words.join("")}`,
  );
  assert.equal(await parallelReduce(new Uint8Array(5000).fill(200), (a, b) => a + b, 0), 1e6);
});

test("a throw stops the rest", async () => {
  const calls = sharedArray(Int32Array, 1);
  const loop = parallelFor(
    100_000,
    (i, calls, slowly) => {
      Atomics.add(calls, 0, slowly(1));
      if (i === 50) throw new RangeError("fifty");
    },
    calls,
    slowly,
  );
  await assert.rejects(loop, RangeError);
  assert.ok(calls[0] < 5000, `${calls[0]}`);
});

test("parallelFor refuses memory that is not shared", async () => {
  await assert.rejects(
    parallelFor(1, (i, { out }) => out[i] = 1, { out: new Int32Array(1) }),
    /Int32Array that is not shared.*sharedArray/,
  );
});
