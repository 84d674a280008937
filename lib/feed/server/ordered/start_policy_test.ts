import assert from "node:assert/strict";
import { test } from "../../../testing/harness.ts";
import { StartPolicy } from "./start_policy.ts";

/** How many threads run after `reads` reads, each of which waits and then works for some time. */
function threadsAfter(
  { reads = 400, bytes = 65536, waitMs = 0, workMs = 1, size = 0, answer = 0 },
) {
  let now = 0;
  let running = 1;
  const streams = { readSync: () => (now += waitMs, bytes), write() {} };
  const policy = new StartPolicy(streams, size || undefined, () => now);
  for (let i = 0; i < reads; i++) {
    policy.readSync(new Uint8Array(0));
    policy.write(new Uint8Array(answer));
    now += workMs;
    if (policy.wantsAnother(running)) running++;
  }
  return running;
}

test("a short input starts no thread", () => assert.equal(threadsAfter({ reads: 1500 }), 1));

test("a lasting backlog starts threads one by one", () => {
  assert.deepEqual([1540, 1740].map((reads) => threadsAfter({ reads })), [2, 3]);
});

test("a client that sends little at a time starts no thread", () => {
  assert.equal(threadsAfter({ reads: 100_000, bytes: 500 }), 1);
});

test("a client slower than the server starts no thread", () => {
  assert.equal(threadsAfter({ reads: 10_000, waitMs: 9 }), 1);
});

test("a large file starts threads at once, as many as it has work for", () => {
  assert.equal(threadsAfter({ reads: 9, size: 100e6 }), 2);
  assert.equal(threadsAfter({ reads: 9, size: 500e6 }), 4);
});

test("a file that ends before a thread has paid starts none", () => {
  assert.equal(threadsAfter({ reads: 500, size: 500 * 65536 }), 1);
});

test("a small file whose answers are long starts a thread", () => {
  assert.equal(threadsAfter({ reads: 9, size: 5e6, answer: 1e6 }), 2);
});
