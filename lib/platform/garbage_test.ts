import assert from "node:assert/strict";
import { test } from "../testing/harness.ts";
import { collectGarbage } from "./garbage.ts";

test("this Deno collects in full before an allocation fails", async () => {
  const dropped = new WeakRef(new SharedArrayBuffer(8));
  await new Promise((resolve) => setTimeout(resolve));
  collectGarbage();
  assert.equal(dropped.deref(), undefined);
});
