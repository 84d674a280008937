import assert from "node:assert/strict";
import * as fc from "fast-check";
import { ClosedError } from "../../core/errors.ts";
import { Queue } from "../../sync/queue/queue.ts";
import { type ProcessorError, SourceError } from "../../sync/stream/errors.ts";
import { fakeTime, holds, test } from "../../testing/harness.ts";
import { runUntil, sleep, timedSource } from "../../testing/time.ts";
import { Accumulator } from "./accumulator.ts";
import { batch } from "./batch.ts";
import { Batcher } from "./batcher.ts";
import { RequestBatcher } from "./request_batcher.ts";

test("batches are released when the rules say, for any limits and arrivals", () =>
  holds(fc.asyncProperty(
    // Items come at even times and limits fall at odd ones, so that no two events tie.
    fc.array(fc.integer({ min: 1, max: 9 }).map((n) => 2 * n)),
    fc.record({
      minItems: fc.nat(5),
      maxItems: fc.nat(6),
      minTimeMs: fc.constantFrom(0, 5, 21),
      maxTimeMs: fc.constantFrom(3, 15, Infinity),
    }),
    async (gaps, limits) => {
      using clock = fakeTime();
      const times = gaps.map((_, i) => gaps.slice(0, i + 1).reduce((a, b) => a + b));
      const wanted = [];
      let next;
      for (let first = 0; first < times.length; first = next) {
        const nth = (count: number) => times[first + Math.max(1, count) - 1] ?? Infinity;
        const at = Math.min(
          Math.max(nth(limits.minItems), times[first] + limits.minTimeMs),
          nth(Math.max(limits.maxItems, limits.minItems)),
          times[first] + Math.max(limits.maxTimeMs, limits.minTimeMs),
          times.at(-1)!,
        );
        next = times.findLastIndex((time) => time <= at) + 1;
        wanted.push({ at, items: [...times.keys()].slice(first, next) });
      }
      const got = Array.fromAsync(
        batch(timedSource(gaps), limits),
        (items) => ({ at: clock.now, items }),
      );
      assert.deepEqual(await runUntil(clock, got), wanted);
      assert.equal(clock.countTimers(), 0);
    },
  )));

test("batch reads arrays, streams and queues, and asks its function before each batch", async () => {
  const queue = new Queue<number>({ codec: "int32" });
  const items = [1, 2, 3, 4, 5, 6, 7];
  queue.pushManySync(items);
  queue.close();
  for (const source of [items, ReadableStream.from(items), queue]) {
    let size = 0;
    const sized = batch(source, () => ({ minItems: ++size, maxItems: size }));
    assert.deepEqual(await Array.fromAsync(sized), [[1], [2, 3], [4, 5, 6], [7]]);
  }
  assert.deepEqual(await Array.fromAsync(batch(items, { maxItems: 5 })), [[1, 2, 3, 4, 5], [6, 7]]);
  assert.throws(() => batch(items, { maxItems: -1 }), /maxItems .* but is -1/);
});

test("leaving the loop closes a silent source, and a queue loses no item", async () => {
  let cancelled = false;
  const stream = new ReadableStream({
    start: (c) => c.enqueue(1),
    cancel: () => void (cancelled = true),
  });
  for await (const _ of batch(stream, { minItems: 2, maxTimeMs: 1 })) break;
  assert.ok(cancelled);
  const queue = new Queue();
  queue.pushSync(1);
  for await (const _ of batch(queue, { minItems: 2, maxTimeMs: 1 })) {
    queue.pushSync(2);
    await sleep(1);
    break;
  }
  assert.deepEqual([queue.peekAll(), queue.closed], [[2], true]);
});

test("a Batcher accounts for every item, under failures, aborts and closing", () =>
  holds(fc.asyncProperty(
    fc.array(fc.nat(5), { size: "medium" }),
    fc.record({
      maxInFlight: fc.integer({ min: 1, max: 3 }),
      stopAt: fc.nat(150),
      abort: fc.boolean(),
      breaks: fc.boolean(),
    }),
    async (gaps, { maxInFlight, stopAt, abort, breaks }) => {
      using clock = fakeTime();
      const controller = new AbortController();
      const given: number[] = [];
      const saved: number[] = [];
      const errors: (SourceError | ProcessorError)[] = [];
      let inFlight = 0;
      let most = 0;
      const batcher = new Batcher(timedSource(gaps, given, breaks), {
        limits: { minItems: 3, maxTimeMs: 4 },
        maxInFlight,
        signal: controller.signal,
        onError: (error) => errors.push(error),
        processors: [async (items) => {
          most = Math.max(most, ++inFlight);
          await sleep(9);
          inFlight--;
          if (items[0].id % 5 === 4) throw new Error("no");
          return items.filter(({ id }) => id % 7 !== 6);
        }, (items) => void saved.push(...items.map(({ id }) => id))],
      });
      setTimeout(() => abort ? controller.abort() : batcher.close(), stopAt);
      const counts = await runUntil(clock, batcher.done);
      const failed = errors.flatMap(({ ids }) => ids);
      assert.equal(new Set([...saved, ...failed]).size, saved.length + failed.length);
      const dropped = given.length - saved.length - failed.length;
      assert.deepEqual(counts, {
        accepted: given.length,
        processed: saved.length,
        failed: failed.length,
        dropped,
      });
      assert.ok(most <= maxInFlight && (abort || dropped <= 1 + given.length / 7));
      if (stopAt > clock.now) {
        assert.equal(errors.some((error) => error instanceof SourceError), breaks);
      }
    },
  )));

test("errors that nobody handles are printed, after the items before them", async () => {
  const { error } = console;
  const printed: unknown[] = [];
  console.error = (each) => printed.push(each);
  const batcher = new Batcher(timedSource([0, 0], [], true), {
    limits: { minItems: 9 },
    processors: [() => {}],
  });
  console.error = error;
  assert.equal((await batcher.done).processed, 2);
  assert.match(`${printed}`, /SourceError: the source failed: broken/);
});

test("an Accumulator releases by size, time and close, in order, with no timer while empty", async () => {
  using clock = fakeTime();
  const seen: unknown[] = [];
  const accumulator = new Accumulator<number>(async (items) => {
    seen.push([clock.now, items]);
    await sleep(10);
    if (items[0] === 3) throw new Error("no");
  }, { maxSize: 2, timeoutMs: 50, onError: (error) => seen.push(error.ids) });
  assert.equal(clock.countTimers(), 0);
  await runUntil(
    clock,
    (async () => {
      for (const item of [1, 2, 3, 4, 5]) await accumulator.add(item);
      await sleep(100);
      assert.equal(clock.countTimers(), 0);
      accumulator.add(6);
      await accumulator.close();
    })(),
  );
  assert.deepEqual(seen, [[0, [1, 2]], [10, [3, 4]], [2, 3], [60, [5]], [110, [6]]]);
  assert.throws(() => accumulator.add(7), ClosedError);
});

test("Accumulator.flush waits for every earlier batch, and for no later one", async () => {
  using clock = fakeTime();
  const accumulator = new Accumulator<number>(([ms]) => sleep(ms), { maxSize: 1, maxInFlight: 3 });
  const ends = [[30, 10], [5, 100], []].map((durations) => {
    for (const ms of durations) accumulator.add(ms);
    return accumulator.flush().then(() => clock.now);
  });
  await runUntil(clock, Promise.all(ends));
  assert.deepEqual(await Promise.all(ends), [30, 105, 105]);
  await accumulator.close();
});

test("a RequestBatcher gives each caller its own result or error", async () => {
  const calls: number[][] = [];
  await using batcher = new RequestBatcher((ids: number[]) => {
    calls.push(ids);
    return ids[0] === 9 ? [] : ids.map((id) => id === 2 ? new Error("no 2") : 10 * id);
  });
  const later = Promise.resolve().then(() => {}).then(() => batcher.request(3));
  const results = await Promise.all([batcher.request(1), batcher.request(2).catch(String), later]);
  assert.deepEqual([results, calls], [[10, "Error: no 2", 30], [[1, 2, 3]]]);
  await assert.rejects(batcher.request(9), /must give 1 results, but gave 0/);
});

test("a RequestBatcher with a key asks once for equal requests", async () => {
  const asked: string[][] = [];
  const batcher = new RequestBatcher((names: string[]) => asked[asked.push(names) - 1], {
    key: (name) => name.toLowerCase(),
  });
  assert.deepEqual(await Promise.all(["a", "b", "A"].map((name) => batcher.request(name))), [
    "a",
    "b",
    "a",
  ]);
  assert.deepEqual(asked, [["a", "b"]]);
});
