import assert from "node:assert/strict";
import { serve } from "../../../testing/feed_server.ts";
import { test } from "../../../testing/harness.ts";
import { generateWorkload, parseMix } from "../../workload.ts";

const workload = [
  ...generateWorkload(20_000, parseMix("add=600,remove=200,contains=200,feed=0.5"), 1),
].join("");
const input = `${
  workload.replace('"id":9000,', '"id":9000,,')
}{"command":"FEED","id":"after DONE"}\n`;

test("one rwlock consumer answers as the sequential server does", async () => {
  assert.ok(
    (await serve(input, { sync: "rwlock", threads: 1, block: 7 })).output ===
      (await serve(input)).output,
  );
});

test("several rwlock consumers answer every id once, in whole lines", async () => {
  const { output, firstError, threads } = await serve(input, {
    sync: "rwlock",
    threads: 4,
    block: 50,
  });
  const ids = output.trimEnd().split("\n").map((line) => JSON.parse(line).id).sort((a, b) => a - b);
  assert.deepEqual(ids, Array.from({ length: 20_000 }, (_, i) => i + 1));
  assert.match(firstError!, /^line 9000: /);
  assert.ok(threads.every(({ requests, blocks }) => requests <= 50 * blocks));
});
