import assert from "node:assert/strict";
import { test } from "../testing/harness.ts";
import { FORCED, GRACE_MS, loadWatchdog, runWatched } from "./watchdog.ts";

test("the timeout of node:vm stops code that only computes", () => {
  loadWatchdog();
  assert.equal(runWatched(() => 1, performance.now() + 60_000), 1);
  const began = performance.now();
  assert.equal(
    runWatched(() => {
      while (performance.now() - began < 100 * GRACE_MS);
    }, 0),
    FORCED,
  );
});
