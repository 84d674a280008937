import assert from "node:assert/strict";
import { TimeoutError } from "../../core/errors.ts";
import { sharedWords } from "../../core/memory.ts";
import { test } from "../../testing/harness.ts";
import { onDoomedThread, onThreads, stateOf, THREADS } from "../../testing/threads.ts";
import { Condition, CONDITION_NOTIFICATIONS } from "./condition.ts";
import { Mutex } from "./mutex.ts";

function waitOn(condition: Condition, signal?: AbortSignal) {
  const guard = condition.mutex.tryLock()!;
  return condition.wait({ signal }).finally(() => guard.release());
}

test("notifyOne loses no wake-up between threads, while its count wraps", async () => {
  const condition = new Condition(new Mutex());
  const stock = sharedWords(1);
  stateOf<{ words: Int32Array }>(condition).words.fill(2 ** 31 - 99, CONDITION_NOTIFICATIONS);
  await onThreads(THREADS, { handle: condition.handle, stock }, async (input, thread) => {
    const condition = Condition.from(input.handle);
    const { stock } = input;
    for (let i = 0; i < 500; i++) {
      if (thread < 4) Atomics.wait(stock, 0, 0, 0.05);
      using _guard = condition.mutex.lockSync();
      if (thread < 4) {
        stock[0]++;
        condition.notifyOne();
        continue;
      }
      while (stock[0] === 0) thread % 2 ? await condition.wait() : condition.waitSync();
      stock[0]--;
    }
  });
  assert.equal(stock[0], 0);
});

test("notifyOne wakes exactly one, and only one that was waiting", async () => {
  const condition = new Condition(new Mutex());
  condition.notifyOne();
  let woken = 0;
  const waits = Array.from({ length: 600 }, () => waitOn(condition).then(() => woken++));
  for (let i = 0; i < 590; i++) {
    condition.notifyOne();
    await waits[i];
    assert.equal(woken, i + 1);
  }
  condition.notifyAll();
  await Promise.all(waits);
});

test("an aborted or terminated waiter swallows no notice", async () => {
  const condition = new Condition(new Mutex());
  const controller = new AbortController();
  await onDoomedThread(condition.handle, (handle) => {
    const condition = Condition.from(handle);
    condition.mutex.lockSync();
    condition.wait();
  });
  const [aborted, next] = [waitOn(condition, controller.signal), waitOn(condition)];
  condition.notifyOne();
  controller.abort();
  await assert.rejects(aborted, { name: "AbortError" });
  await next;
});

test("a wait needs the mutex, and holds it again after a timeout", () => {
  const condition = new Condition(new Mutex());
  assert.throws(() => condition.waitSync(), /not locked/);
  using _guard = condition.mutex.lockSync();
  assert.throws(() => condition.waitSync({ timeoutMs: 1 }), TimeoutError);
  assert.ok(condition.mutex.locked);
});
