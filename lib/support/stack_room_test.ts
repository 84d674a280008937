import assert from "node:assert/strict";
import { systemTest } from "../testing/harness.ts";
import { programPasses } from "../testing/programs.ts";

systemTest("a stack overflow leaves every object usable", async () => {
  const output = await programPasses({
    "main.ts": `
      import assert from "node:assert/strict";
      import { EventBus, Mutex, Queue, SharedMap, TokenBucket } from "@skein/skein";
      const memo = new SharedMap(), queue = new Queue({ capacity: 1e6 }), mutex = new Mutex();
      const bucket = new TokenBucket({ capacity: 1e9, perSecond: 1 }), bus = new EventBus();
      const total = (n) => n === 0 ? 0 : memo.getOrInsertComputed(n, () => n + total(n - 1));
      const calls = [() => queue.pushSync({}), () => memo.set("a", {}), () => bucket.tryAcquire(),
        () => bus.tryPublish("t", 1)];
      const locking = () => { mutex.lockSync().release(); locking(); };
      assert.throws(locking, RangeError);
      assert.equal(mutex.locked, false);
      for (let round = 0; round < 3; round++) {
        assert.throws(() => total(50_000), RangeError);
        for (const call of calls) {
          const down = () => { call(); down(); };
          // On the way back up, it is called with every amount of stack from none on.
          const up = () => { try { up(); } catch { call(); } };
          assert.throws(down, RangeError);
          up();
          call();
        }
        for (let n = 1; n <= 50_000; n++) assert.equal(memo.has(n), false);
        assert.equal(queue.length, queue.clear());
      }
      console.log("usable");`,
  }, ["run"]);
  assert.equal(output, "usable\n");
});

systemTest("threads have different ids under --seed", async () => {
  const output = await programPasses({
    "main.ts": `
      import { spawn } from "@skein/skein";
      const id = () => new Promise((resolve) => setTimeout(resolve, 200, globalThis[Symbol.for("skein.thread.v3")].thread.id));
      console.log(new Set(await Promise.all([id(), spawn(id), spawn(id), spawn(id)])).size);`,
  }, ["run", "--seed=1"]);
  assert.equal(output, "4\n");
});
