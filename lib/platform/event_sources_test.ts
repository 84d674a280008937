import { systemTest } from "../testing/harness.ts";
import { programPasses } from "../testing/programs.ts";

systemTest("Deno's operations, handles and timers can be counted", () =>
  programPasses({
    "main.ts": `import assert from "node:assert/strict";
      import * as sources from ${JSON.stringify(import.meta.resolve("./event_sources.ts"))};
      const pause = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3);
      let state = 0;
      const all = () => (pause(), [sources.hasPendingOps(0), sources.hasActiveResources(), sources.hasTimers({ running: [], cancelled: [] }, state++)]);
      assert.deepEqual(all(), [false, false, false]);
      const watcher = Deno.watchFs("deno.json"), reading = watcher[Symbol.asyncIterator]().next();
      assert.deepEqual(all(), [true, false, false]);
      watcher.close();
      await reading;
      const timer = setTimeout(() => {}, 1e6);
      assert.deepEqual(all(), [false, true, true]);
      Deno.unrefTimer(timer);
      assert.deepEqual(all(), [false, false, true]);
      const worker = new Worker("data:text/javascript,onmessage = () => {}", { type: "module" });
      assert.equal(sources.hasPendingOps(sources.OPS_OF_A_CHILD), false);
      worker.terminate();`,
  }));
