import assert from "node:assert/strict";
import { Queue } from "../../mod.ts";
import { test } from "../testing/harness.ts";
import { checkCancelled, currentTask, runAsTask, Task } from "./task.ts";

test("a task survives await and timers, while another runs in between", async () => {
  const tasks = [0, 1].map(() => new Task(new Int32Array(1)));
  const seen = await Promise.all(tasks.map((task) =>
    runAsTask(task, async () => {
      await new Promise((resolve) => setTimeout(resolve));
      return currentTask();
    })
  ));
  assert.ok(seen[0] === tasks[0] && seen[1] === tasks[1] && currentTask() === undefined);
});

test("cancelling a task ends its own waits, and no other's on the same queue", async () => {
  const queue = new Queue<number>();
  const words = new Int32Array(2);
  const [first, second] = [new Task(words, 0), new Task(words, 1)];
  const pops = [first, second].map((task) => runAsTask(task, () => queue.pop()));
  words[0] = 1;
  first.endWaits();
  await assert.rejects(pops[0], { name: "AbortError" });
  queue.pushSync(7);
  assert.equal(await pops[1], 7);
});

test("what a task leaves behind is cancelled only if the task was, whatever becomes of its word", () => {
  const words = new Int32Array(1);
  const [finished, cancelled] = [new Task(words), new Task(words)];
  finished.end("finished");
  cancelled.end("cancelled");
  assert.throws(() => runAsTask(cancelled, checkCancelled), { name: "AbortError" });
  words[0] = 1;
  runAsTask(finished, checkCancelled);
});
