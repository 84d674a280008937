import * as fc from "fast-check";
import assert from "node:assert/strict";
import * as rwLock from "../sync/rw_lock.ts";
import { holds, test } from "../testing/harness.ts";
import { onThreads, stateOf, THREADS } from "../testing/threads.ts";
import { LISTS_MADE } from "./cells.ts";
import * as feedModule from "./feed.ts";
import { Feed, type Post } from "./feed.ts";
import { hashKey, type StoreState, TimestampKey } from "./store.ts";
import { FEED_MODULES } from "./worker_source.ts";

test("Feed behaves as a sorted array", () => {
  const step = fc.tuple(fc.nat(2), fc.string({ unit: "binary", maxLength: 30 }), fc.nat(40));
  return holds(fc.property(fc.array(step, { size: "large" }), (steps) => {
    const feed = new Feed({ maxBytes: 2 ** 20 }), model: Post[] = [];
    for (const [action, body, n] of steps) {
      const timestamp = n / 4 - 5, at = model.findIndex((post) => post.timestamp === timestamp);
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
  const feed = new Feed(), { ledger } = stateOf<{ store: StoreState }>(feed).store.cells;
  const made = [0, 1, 2].map((round) => {
    for (let i = 0; i < 20_000; i++) feed.add("x".repeat(i % 70), round * 1e6 + i);
    for (let i = 19_999; i > 0; i--) assert.ok(feed.remove(round * 1e6 + i));
    return ledger[LISTS_MADE];
  });
  assert.ok(made[2] <= made[0] + 1, `${made}`);
  assert.deepEqual(feed.list().map((post) => post.timestamp), [2e6, 1e6, 0]);
});

test("patterned timestamps spread evenly over shards and slots", () => {
  const key = new TimestampKey();
  for (const step of [1, 2 ** 20, 2 ** -1074, 1e-9, 1000]) {
    const counts = new Int32Array(2 ** 16);
    for (let i = 0; i < 2 ** 16; i++) {
      key.set(i * step, 0);
      const hash = hashKey(key.words[0], key.words[1], 12345);
      counts[hash >>> 22 << 6 | hash & 63]++;
    }
    assert.ok(counts.every((count) => count < 12), `step ${step}`);
  }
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
  await onThreads([...FEED_MODULES, rwLock, feedModule], THREADS, feed.handle, (handle, thread) => {
    const feed = Feed.from(handle);
    for (let i = 0; i < 2000; i++) {
      feed.add(`${thread} ${i}`, i * 8 + thread);
      if (i % 2 && !feed.remove(i * 8 + thread)) throw new Error("a post went missing");
    }
  });
  assert.equal(feed.size, THREADS * 1000);
  assert.ok(feed.list().every(({ body, timestamp: t }) => body === `${t % 8} ${t >> 3}`));
});
