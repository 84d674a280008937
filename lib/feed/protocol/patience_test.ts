import assert from "node:assert/strict";
import { test } from "../../testing/harness.ts";
import { Patience } from "./patience.ts";

test("a single request waits 2 ms for others", () => {
  const patience = new Patience();
  patience.noteRead(64, 0);
  assert.equal(Math.round(patience.leftMs), 2);
});

test("a stream through a pipe may have gaps of many milliseconds", () => {
  const patience = new Patience();
  for (let read = 0; read < 100; read++) {
    patience.noteRead(65_536, read === 0 ? 0 : 30);
    assert.ok(patience.leftMs > 30);
  }
});

test("a trickle with no gap of 2 ms is not kept waiting for a full block", () => {
  const patience = new Patience();
  for (let read = 0; read < 3; read++) patience.noteRead(64, 1);
  assert.equal(patience.leftMs, 0);
});

test("a client that sends large batches and waits for each soon waits only 2 ms", () => {
  const patience = new Patience();
  const waits = Array.from({ length: 9 }, () => {
    patience.noteRead(2 ** 20, 0);
    const { leftMs } = patience;
    patience.noteTimeout(true);
    return leftMs;
  });
  assert.deepEqual(waits, [256, 128, 64, 32, 16, 8, 4, 2, 2]);
});
