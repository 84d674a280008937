import assert from "node:assert/strict";
import { test } from "../../testing/harness.ts";
import { mayBeHandedOver, unlockingIn } from "./hand_overs.ts";

test("an unlock belongs to the taker only if no function begins between them", () => {
  const cases = {
    "none": ["using _ = await a.lock();", "a.lockSync(); // never unlock\n/** unlock */"],
    "by the taker": [
      "await a.lock(); try { await f(() => { g(); }); } finally { a.unlock(); }",
      "rw.readLockSync(); const f = () => 1; if (f()) { rw.readUnlock(); }",
      "if (a.tryLock()) { work(); a.unlock(); }",
    ],
    "by others": [
      "a.unlock();",
      "a.lockSync(); setTimeout(() => a.unlock(), 5);",
      "class Db { async begin() { await a.lock(); } commit(): void { a.unlock(); } }",
      "function begin() { a.lockSync(); }\nfunction end() { if (open) { a.unlock(); } }",
    ],
  };
  for (const [verdict, texts] of Object.entries(cases)) {
    for (const text of texts) assert.equal(unlockingIn(text), verdict, text);
  }
});

test("a guard may be handed over if it leaves the function that took it", () => {
  const cases: [string, boolean][] = [
    ["using _ = await a.@lock(); await f();", false],
    ["const guard: Guard = await this.#a.@lock(); if (bad) { guard.release(); return; }", false],
    ["await a.@lock(); await f(); a.unlock();", false],
    ["using _ = a.@lockSync(); setTimeout(() => b.unlock());", false],
    ["using guard = await a.@lock(); setTimeout(() => guard.release(), 5);", true],
    ["const guard = await a.@lock(); leases.set(id, guard);", true],
    ["this.guard = await a.@lock();", true],
    ["a.@lockSync(); setTimeout(() => a.unlock());", true],
  ];
  for (const [code, expected] of cases) {
    const [before, after] = code.split("@");
    assert.equal(mayBeHandedOver(before, after, before + after), expected, code);
  }
});
