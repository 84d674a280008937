import assert from "node:assert/strict";
import { test } from "../../testing/harness.ts";
import { SharedBlocks } from "./buffers.ts";

test("a block's room is used again, but only once that block is reclaimed", () => {
  const shared = new SharedBlocks(2 ** 16);
  const lend = (length: number, value: number) =>
    shared.lend(new Uint8Array(length).fill(value)) as Uint8Array;
  const long = lend(2 ** 20, 1);
  const second = lend(2, 2);
  shared.reclaimOldest();
  const third = lend(3, 3);
  assert.deepEqual([long.length, [...second], [...third]], [2 ** 20, [2, 2], [3, 3, 3]]);
  shared.reclaimOldest();
  assert.equal(lend(4, 4).buffer, second.buffer);
  assert.deepEqual([...third], [3, 3, 3]);
});
