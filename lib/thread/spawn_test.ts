import assert from "node:assert/strict";
import { test } from "../testing/harness.ts";
import { spawnThread, ThreadError } from "./spawn.ts";

test("a thread runs while its parent is blocked, and gives its result", async () => {
  const word = new Int32Array(new SharedArrayBuffer(4));
  const source = "function f(word) { word[0] = 1; Atomics.notify(word, 0); return 'é'; }";
  const thread = spawnThread(source, "f", word);
  assert.notEqual(Atomics.wait(word, 0, 0, 30_000), "timed-out");
  assert.equal(await thread.result, "é");
});

test("a throw and a script that cannot load both reject", async () => {
  await assert.rejects(spawnThread("function f() { throw 'oh'; }", "f", 0).result, /oh/);
  await assert.rejects(spawnThread("function (", "f", 0).result, ThreadError);
});
