import assert from "node:assert/strict";
import { test } from "../../testing/harness.ts";
import { areFew, chunkSize, intervalMs, nextRangeSize, savingMs, START_MS } from "./policy.ts";

const costs = (
  itemMs: number,
  copyMs: number,
  threads: number,
  chunkMs = 0,
  setUpMs = START_MS,
) => (
  { itemMs, copyMs, threads, chunkMs, setUpMs }
);

test("the saving, in ms, on 1, 2, 4, 16 and 64 cores", () => {
  const table: [string, number, number, number, number, number[]][] = [
    // What, count, item, copying, check, savings.
    ["slow items", 1000, 1, 0, 0, [-30, 470, 720, 907, 954]],
    ["copying is a fifth", 1000, 1, 0.2, 0, [-30, 370, 636, 769, 769]],
    ["copying costs as much", 1000, 1, 1, 0, [-30, -30, -30, -30, -30]],
    ["too short", 1000, 0.02, 0, 0, [-30, -20, -15, -12, -11]],
    ["two items", 2, 500, 0, 0, [-30, 470, 470, 470, 470]],
    ["one item", 1, 5000, 0, 0, [-30, -30, -30, -30, -30]],
    ["a large world", 1000, 0.2, 0, 30, [-120, -20, 30, 67, 77]],
  ];
  for (const [what, count, itemMs, copyMs, checkMs, expected] of table) {
    const savings = [1, 2, 4, 16, 64].map((cores) =>
      Math.round(savingMs(costs(itemMs, copyMs, cores, checkMs), count))
    );
    assert.deepEqual(savings, expected, what);
  }
});

test("running helpers pay for a loop of a millisecond, and not for a tenth of that", () => {
  assert.deepEqual([1e-3, 1e-4].map((itemMs) => savingMs(costs(itemMs, 0, 2, 0, 0), 1000) > 0), [
    true,
    false,
  ]);
});

test("a few items are up to four for each thread", () => {
  const table = [[1, 2], [2, 1], [2, 2], [8, 2], [9, 2], [64, 16], [257, 64]];
  assert.deepEqual(table.map(([count, threads]) => areFew(count, threads)), [
    false,
    false,
    true,
    true,
    false,
    true,
    false,
  ]);
});

test("a chunk is bounded by its copying, or by its time if it is wanted soon, and outweighs its overhead", () => {
  assert.equal(chunkSize(costs(1, 1 / 64, 2), false), 192);
  assert.equal(chunkSize(costs(1, 1 / 64, 2), true), 8);
  assert.equal(chunkSize(costs(1, 1 / 64, 2, 1.9), true), 60);
  assert.equal(chunkSize(costs(1, 1 / 64, 2, 1000), true), 200);
  assert.equal(chunkSize(costs(500, 50, 2), false), 1);
});

test("a range grows by at most four times, to a millisecond, and stays a small part of the loop", () => {
  assert.equal(nextRangeSize(10, 0, 0, 1e6), 40);
  assert.equal(nextRangeSize(100, 2, 0, 1e6), 50);
  assert.equal(nextRangeSize(100, 0.01, 0, 25_600), 100);
  assert.equal(nextRangeSize(100, 50, 2, 1000), 120);
  assert.equal(nextRangeSize(1, 500, 0, 10), 1);
  assert.deepEqual([0, 1, 100].map((overheadMs) => intervalMs(8, overheadMs)), [8, 30, 200]);
});
