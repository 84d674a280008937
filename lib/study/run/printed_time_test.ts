import assert from "node:assert/strict";
import { test } from "../../testing/harness.ts";
import { printedTime } from "./printed_time.ts";

test("a unit in or after a printed time counts", () => {
  const times = {
    "400 ms": 0.4,
    "1.5s": 1.5,
    "2e3µs": 0.002,
    "3 minutes": 180,
    "7 more": 7,
    "7\nms": 7,
    "5 [ns]": 5e-9,
  };
  for (const [text, seconds] of Object.entries(times)) {
    assert.equal(printedTime("took ([\\d.e]+)", `it took ${text}`, true)!.seconds, seconds, text);
  }
  assert.deepEqual(["4 ms", "4 furlongs"].map((text) => printedTime("(.+)", text, true)!.seconds), [
    0.004,
    NaN,
  ]);
  assert.equal(printedTime("(\\d+)", "400 ms", false)!.seconds, 400);
});
