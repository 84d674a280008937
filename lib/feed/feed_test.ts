import assert from "node:assert/strict";
import * as fc from "fast-check";
import { holds, test } from "../testing/harness.ts";
import { onThreads, stateOf, THREADS } from "../testing/threads.ts";
import { Feed, type Post } from "./feed.ts";
import { HEADER_FRESH_CELLS } from "./kernel/layout.ts";
import type { StoreState } from "./store/store.ts";

test("Feed behaves as a sorted array", () => {
  const step = fc.tuple(fc.nat(2), fc.string({ unit: "binary", maxLength: 30 }), fc.nat(40));
  return holds(fc.property(fc.array(step, { size: "large" }), (steps) => {
    const feed = new Feed({ maxBytes: 2 ** 20 });
    const model: Post[] = [];
    for (const [action, body, n] of steps) {
      const timestamp = n / 4 - 5;
      const at = model.findIndex((post) => post.timestamp === timestamp);
      assert.equal(feed.contains(timestamp), at >= 0);
      if (action > 0) {
        feed.add(body, timestamp);
        model.unshift({ body, timestamp });
      } else if (feed.remove(timestamp)) model.splice(at, 1);
    }
    assert.deepEqual([...feed], model.sort((a, b) => b.timestamp - a.timestamp));
    assert.equal(feed.size, model.length);
  }));
});

test("Feed grows, shrinks, and reuses the memory of removed posts", () => {
  const feed = new Feed();
  const { memory } = stateOf<{ store: StoreState }>(feed).store.near;
  const made = [0, 1, 2].map((round) => {
    for (let i = 0; i < 20_000; i++) feed.add("x".repeat(i % 70), round * 1e6 + i);
    for (let i = 19_999; i > 0; i--) assert.ok(feed.remove(round * 1e6 + i));
    return new DataView(memory.buffer).getUint32(HEADER_FRESH_CELLS, true);
  });
  assert.ok(made[2] <= made[0] + 2 ** 14, `${made}`);
  assert.deepEqual(feed.list().map((post) => post.timestamp), [2e6, 1e6, 0]);
});

test("a Feed fills to its limit with patterned timestamps", () => {
  for (const step of [1, 2 ** 20, 2 ** -1074, 1e-9, -1000]) {
    const feed = new Feed({ maxBytes: 64 * 37_000 });
    for (let i = 0; i < 37_000; i++) feed.add("", i * step);
    for (let i = 0; i < 37_000; i += 2) assert.ok(feed.remove(i * step));
    for (let i = 0; i < 37_000; i++) assert.equal(feed.contains(i * step), i % 2 === 1);
  }
});

test("Feed keeps a long body whole", () => {
  const feed = new Feed({ maxBytes: 2 ** 32 });
  const body = "\ufeffé\ud83d\n".repeat(50_000);
  feed.add(body, 1);
  assert.deepEqual(feed.list(), [{ body, timestamp: 1 }]);
});

test("Feed refuses wrong arguments and a full feed, and stays whole", () => {
  const feed = new Feed({ maxBytes: 64 });
  feed.add("kept", -0);
  assert.throws(() => feed.add("more", 1), /memory limit of 64 bytes/);
  assert.throws(() => feed.contains(NaN), /timestamp must be a finite number, but is NaN/);
  assert.throws(() => new Feed({ maxBytes: 1 }), RangeError);
  assert.deepEqual(feed.list(), [{ body: "kept", timestamp: 0 }]);
});
test("threads share a Feed", async () => {
  const feed = new Feed();
  await onThreads(THREADS, feed, (feed, thread) => {
    for (let i = 0; i < 2000; i++) {
      feed.add(`${thread} ${i}`, i * 8 + thread);
      if (i % 2 && !feed.remove(i * 8 + thread)) throw new Error("a post went missing");
    }
  });
  assert.equal(feed.size, THREADS * 1000);
  assert.ok(feed.list().every(({ body, timestamp: t }) => body === `${t % 8} ${t >> 3}`));
});
