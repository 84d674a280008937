import assert from "node:assert/strict";
import { WorkerPool } from "../../mod.ts";
import { test } from "../testing/harness.ts";

test("a heap that runs out inside a promise job is noticed", async () => {
  const grows =
    "export default async () => { await 0; for (const all = []; ;) all.push(new Array(1e5).fill(1)); }";
  await using pool = new WorkerPool(`data:text/javascript,${grows}`, {
    threads: 1,
    maxHeapBytes: 2 ** 26,
  });
  await assert.rejects(pool.run(0), /went over maxHeapBytes/);
});
