import assert from "node:assert/strict";
import * as fc from "fast-check";
import { SharedMap } from "../../../mod.ts";
import { fakeTime, holds, test } from "../../testing/harness.ts";
import { onThreads, stateOf, THREADS } from "../../testing/threads.ts";
import { type EntryStoreMemory, USES } from "./entry_store.ts";

const memoryOf = (map: SharedMap<string, unknown>) =>
  stateOf<{ store: EntryStoreMemory }>(map).store;
const key = fc.oneof(
  fc.constantFrom<string | number>(
    0,
    -0,
    NaN,
    1,
    "1",
    "",
    "\0",
    "\0\0",
    "é",
    "\ud800",
    "k".repeat(16),
    "k".repeat(17),
    "日".repeat(99),
  ),
  fc.string({ unit: "binary", maxLength: 90 }),
  fc.double(),
);
const value = fc.oneof(
  fc.double(),
  fc.string({ maxLength: 200, size: "max" }),
  fc.jsonValue().map((each) => structuredClone(each)),
);

test("a SharedMap behaves as a Map", () =>
  holds(fc.property(fc.array(fc.tuple(fc.nat(40), key, value), { size: "large" }), (steps) => {
    const map = new SharedMap({ maxBytes: 2 ** 20 });
    const model = new Map();
    for (const [action, key, value] of steps) {
      assert.deepEqual([map.has(key), map.get(key)], [model.has(key), model.get(key)]);
      for (const each of [map, model]) {
        if (action === 0) each.clear();
        else if (action < 12) each.delete(key);
        else each.set(key, value);
      }
    }
    assert.deepEqual([new Map(map), map.size], [model, model.size]);
  })));

test("threads count together while the map grows", async () => {
  const counts = new SharedMap<string, number>();
  await onThreads(THREADS, counts, (counts, thread) => {
    for (let i = 0; i < 20_000; i++) {
      counts.update(`word ${i}`, (n) => (n ?? 0) + 1);
      if (
        counts.set(`own ${thread}`, i).get(`own ${thread}`) !== i || !counts.delete(`own ${thread}`)
      ) throw new Error("lost");
    }
  });
  assert.deepEqual([counts.size, new Set(counts.values())], [20_000, new Set([THREADS])]);
});

test("memory stays flat under churn on many threads", async () => {
  const map = new SharedMap<string, unknown>();
  await onThreads(THREADS, map, (map, thread) => {
    for (let i = 0; i < 5000; i++) {
      map.set(`${thread} ${i}`, "x".repeat(i % 500)).delete(`${thread} ${i - 9}`);
    }
  });
  const { entries, chains } = memoryOf(map).table;
  assert.ok(4 * (entries[0] + chains[0]) < 2 ** 18, `${entries[0]} ${chains[0]}`);
});

test("an update that throws changes nothing", () => {
  const map = new SharedMap({ maxEntries: 1 }).set("a", 1);
  for (const key of ["a", "b"]) {
    assert.throws(() => map.update(key, () => JSON.parse("{")), SyntaxError);
  }
  assert.deepEqual([...map], [["a", 1]]);
});

test("an update may use other keys, but not its own", () => {
  const map = new SharedMap<string, number>().set("a", 1);
  assert.equal(map.update("b", () => map.get("a")! + [...map].length), 2);
  assert.throws(() => map.update("a", () => map.get("a")), /within its own update/);
});

test("at maxBytes a set throws and changes nothing, and freed room is used again", () => {
  const map = new SharedMap({ maxBytes: 256 }).set("a", "short").set("b", 1);
  assert.throws(() => map.set("a", "long".repeat(30)), /maxBytes of 256/);
  assert.deepEqual(new Map(map), new Map<string, unknown>([["a", "short"], ["b", 1]]));
  map.delete("b");
  assert.equal(map.set("a", "long".repeat(30)).size, 1);
});

test("a cache evicts what was used least lately, while its count of uses wraps", () => {
  const map = new SharedMap<string, unknown>({ maxEntries: 3 });
  memoryOf(map).counters[USES] = 2 ** 31 - 2;
  map.set("a", 1).set("b", 2).set("c", 3).get("a");
  assert.deepEqual([...map.set("d", 4).keys()].sort(), ["a", "c", "d"]);
});

test("a cache that threads fill never has more than its entries", async () => {
  const map = new SharedMap({ maxEntries: 20 });
  const sizes = await onThreads(
    THREADS,
    map,
    (map, thread) => Array.from({ length: 2000 }, (_, i) => map.set(i * 8 + thread, `${i}`).size),
  );
  assert.deepEqual([Math.max(...sizes.flat()), [...map].length], [20, 20]);
});

test("entries expire, and their memory is used again unasked", () => {
  using clock = fakeTime();
  const map = new SharedMap<string, unknown>({ ttlMs: 10 });
  for (let i = 0; i < 5000; i++) {
    map.set(`${i}`, i);
    clock.tick(1);
  }
  assert.ok(memoryOf(map).table.entries[0] < 2000);
  assert.deepEqual([map.get("4990"), map.get("4991"), map.size], [undefined, 4991, 9]);
});
