import assert from "node:assert/strict";
import * as fc from "fast-check";
import { TimeoutError } from "../../core/errors.ts";
import { holds, test } from "../../testing/harness.ts";
import { startNear } from "../../testing/queue_edge.ts";
import { PartialPushError, QueueClosedError } from "./errors.ts";
import { Queue } from "./queue.ts";

test("a Queue behaves as a bounded array, for each codec and policy, across the wrap", () =>
  holds(
    fc.property(
      fc.constantFrom("int32", "float64", "json"),
      fc.constantFrom("wait", "drop", "overwrite"),
      fc.integer({ min: 1, max: 9 }),
      fc.constantFrom(0, 2 ** 31, 2 ** 32),
      fc.array(fc.tuple(fc.nat(9), fc.integer({ min: 1, max: 12 })), { size: "medium" }),
      (codec, whenFull, capacity, edge, steps) => {
        const queue = new Queue<number>({ codec, whenFull, capacity });
        const model: number[] = [];
        if (codec !== "json") startNear(queue, edge);
        let next = 0;
        let dropped = 0;
        const put = (item: number) => {
          const full = model.length === capacity;
          if (full && whenFull !== "wait") dropped++;
          if (full && whenFull === "overwrite") model.shift();
          return model.length < capacity && model.push(item) > 0;
        };
        for (const [action, count] of steps) {
          if (action < 3) assert.equal(queue.tryPush(++next), put(next));
          else if (action < 5) {
            const items = Array.from({ length: count }, () => ++next);
            assert.equal(queue.tryPushMany(items), items.filter(put).length);
          } else if (action < 7) assert.equal(queue.tryPop(), model.shift());
          else if (action < 9) assert.deepEqual(queue.tryPopMany(count), model.splice(0, count));
          else assert.equal(model.length, queue.clear((item) => assert.equal(item, model.shift())));
          assert.deepEqual([queue.peekAll(), queue.length, queue.dropped], [
            model,
            model.length,
            dropped,
          ]);
        }
      },
    ),
    300,
  ));

test("items of any size come back as they went in", () => {
  const text = fc.oneof(
    fc.string({ unit: "binary", size: "large" }),
    fc.constantFrom("\ud800", "\ufeffx", ""),
  );
  const values = {
    string: text,
    bytes: fc.uint8Array({ size: "large" }),
    float64: fc.double(),
    json: fc.jsonValue().map((value) => JSON.parse(JSON.stringify(value))),
  };
  return holds(
    fc.property(
      fc.constantFrom(...Object.keys(values) as (keyof typeof values)[])
        .chain((codec) =>
          fc.tuple(fc.constant(codec), fc.array<unknown>(values[codec], { minLength: 30 }))
        ),
      ([codec, items]) => {
        const queue = new Queue({ codec, capacity: 1, whenFull: "grow", maxBytes: 2 ** 20 });
        const popped = items.flatMap((
          item,
          i,
        ) => (queue.pushSync(item), i % 3 ? [] : [queue.popSync()]));
        assert.deepEqual([...popped, ...queue.tryPopMany(Infinity)], items);
      },
    ),
    40,
  );
});

test("a codec of one's own is passed to from() again", () => {
  for (const size of [2, undefined]) {
    const codec = {
      size,
      encode: (pair: number[]) => Uint8Array.from(pair),
      decode: (b: Uint8Array) => [...b],
    };
    const queue = new Queue({ codec });
    queue.pushSync([1, 2]);
    assert.throws(() => Queue.from(queue.handle), /pass it to from/);
    assert.deepEqual(Queue.from(queue.handle, codec).popSync(), [1, 2]);
  }
});

test("what can never be stored is refused at once", async () => {
  await assert.rejects(
    new Queue({ codec: "string", maxBytes: 16 }).push("x".repeat(13)),
    /never fit/,
  );
  assert.throws(() => new Queue({ codec: "int32" }).tryPushMany([1, 1.5]), /but is 1.5/);
  assert.throws(() => new Queue().tryPush(undefined), TypeError);
  assert.throws(() => new Queue({ capacity: -1 }), /capacity must be .* but is -1/);
  assert.throws(() => new Queue({ whenFull: "grow" }), /maxBytes/);
});

test("a growing queue stops at its byte limit", () => {
  const queue = new Queue({ codec: "int32", capacity: 2, whenFull: "grow", maxBytes: 80 });
  assert.equal(queue.tryPushMany(Array(20).fill(1)), 10);
});

test("close() wakes every waiter, and consumers drain what is left", async () => {
  const empty = new Queue();
  const full = new Queue({ capacity: 1 });
  full.pushSync("kept");
  const waits = Promise.all([
    empty.pop(),
    empty.popMany(5),
    assert.rejects(full.push(1), QueueClosedError),
  ]);
  empty.close();
  full.close();
  assert.deepEqual(await waits, [undefined, [], undefined]);
  assert.deepEqual(await Array.fromAsync(full), ["kept"]);
});

test("aborted and timed-out calls neither take nor add an item", async () => {
  const queue = new Queue({ capacity: 2 });
  const controller = new AbortController();
  const { signal } = controller;
  const pops = [queue.pop({ signal }), queue.pop({ signal })];
  const last = queue.pop();
  queue.pushSync(1);
  controller.abort();
  for (const pop of pops) await assert.rejects(pop, { name: "AbortError" });
  assert.equal(await last, 1);
  queue.pushSync(2);
  assert.throws(() => queue.pushManySync([3, 4], { timeoutMs: 1 }), TimeoutError);
  assert.throws(
    () => queue.pushManySync([5, 6, 7], { timeoutMs: 1 }),
    (error) => error instanceof PartialPushError && error.pushed === 1,
  );
  assert.deepEqual(queue.peekAll(), [2, 5]);
});
