import assert from "node:assert/strict";
import { sharedWords } from "../../core/memory.ts";
import { test } from "../../testing/harness.ts";
import { startNear } from "../../testing/queue_edge.ts";
import { onDoomedThread, onThreads, THREADS } from "../../testing/threads.ts";
import { Barrier } from "../locks/barrier.ts";
import { PartialPushError, QueueClosedError } from "./errors.ts";
import { Queue } from "./queue.ts";

type Fault = "none" | "doubles" | "reorders" | "accepts after close";

/** Four producers and four consumers, in every form, until a consumer closes each queue mid-stream. */
async function checkDelivery(queues: Queue<number>[], fault: Fault = "none") {
  const input = { handles: queues.map((queue) => queue.handle), fault };
  const results = await onThreads(THREADS, input, async ({ handles, fault }, thread) => {
    const all: number[][] = [];
    for (const queue of handles.map((handle) => Queue.from<number>(handle))) {
      const items: number[] = [];
      all.push(items);
      for (let next = thread; thread < 4;) {
        const batch = Array.from({ length: thread < 2 ? 1 : 3 }, () => next += 4);
        try {
          if (thread === 0) queue.pushSync(batch[0]);
          else if (thread === 1) await queue.push(batch[0]);
          else if (thread === 2) {
            queue.pushManySync(fault === "reorders" ? batch.toReversed() : batch);
          } else await queue.pushMany(batch);
        } catch (error) {
          if (error instanceof PartialPushError) items.push(...batch.slice(0, error.pushed));
          else if (!(error instanceof QueueClosedError)) throw error;
          if (fault === "accepts after close") items.push(...batch);
          break;
        }
        items.push(...batch);
      }
      const pops = [
        () => [queue.popSync()],
        async () => [await queue.pop()],
        () => queue.popManySync(5),
        () => queue.popMany(5),
      ];
      for (let got; thread >= 4 && (got = await pops[thread - 4]())[0] !== undefined;) {
        items.push(...got as number[]);
        if (fault === "doubles" && items.length < 9) items.push(got[0]);
        if (items.length > 4000 && items.some((item) => item % 4 === 2)) queue.close();
      }
    }
    return all;
  });
  for (const [q, queue] of queues.entries()) {
    const [pushed, popped] = [results.slice(0, 4), results.slice(4)].map((r) =>
      r.map((each) => each[q])
    );
    const unseen = new Set(pushed.flat());
    for (const item of popped.flat()) assert.ok(unseen.delete(item), "an item came twice");
    assert.equal(unseen.size, queue.dropped, "an item was lost");
    for (const items of popped) {
      const last = [0, 0, 0, 0];
      for (const item of items) {
        assert.ok(item > last[item % 4], "items came out of order");
        last[item % 4] = item;
      }
    }
  }
}

test("every item arrives once and in its producer's order, with close racing both sides", () => {
  const wrapping = [2 ** 31, 2 ** 32].map((edge, i) => {
    const queue = new Queue<number>({ codec: i ? "float64" : "int32", capacity: i ? 64 : 37 });
    startNear(queue, edge);
    return queue;
  });
  return checkDelivery([
    ...wrapping,
    new Queue({ codec: "json", capacity: 50 }),
    new Queue({ codec: "int32", whenFull: "grow", maxBytes: 9000 }),
    new Queue({ codec: "int32", capacity: 512, whenFull: "overwrite" }),
    new Queue({ codec: "int32", capacity: 512, whenFull: "drop" }),
  ]);
});

test("the delivery check fails on a queue that doubles, reorders or loses items", async () => {
  const faults = { "doubles": /twice/, "reorders": /out of order/, "accepts after close": /lost/ };
  for (const [fault, message] of Object.entries(faults)) {
    await assert.rejects(checkDelivery([new Queue({ codec: "int32" })], fault as Fault), message);
  }
});

interface Call {
  began: number;
  ended: number;
  pushed?: number;
  result: number | boolean | undefined;
}

/** Searches for an order of the calls that an array would answer alike: Wing and Gong's method. */
function linearizable(
  calls: Call[],
  capacity: number,
  model: number[] = [],
  dead = new Set<string>(),
): boolean {
  const key = `${calls.map((call) => call.began)}/${model}`;
  if (calls.length === 0 || dead.has(key)) return calls.length === 0;
  dead.add(key);
  const firstEnd = Math.min(...calls.map((call) => call.ended));
  return calls.some((call, i) => {
    const next = [...model];
    const result = call.pushed === undefined
      ? next.shift()
      : next.length < capacity && next.push(call.pushed) > 0;
    return call.began < firstEnd && result === call.result &&
      linearizable(calls.toSpliced(i, 1), capacity, next, dead);
  });
}

async function histories(lastInFirstOut: boolean) {
  const queues = Array.from(
    { length: 150 },
    (_, i) => new Queue({ codec: i % 4 ? "int32" : "json", capacity: 3, maxBytes: 64 }),
  );
  const input = {
    handles: queues.map((queue) => queue.handle),
    barrier: new Barrier({ parties: THREADS }).handle,
    clock: sharedWords(301),
    lastInFirstOut,
  };
  const calls = await onThreads(
    THREADS,
    input,
    ({ handles, clock, ...input }, thread) =>
      handles.map((handle, round) => {
        const queue = Queue.from<number>(handle);
        Barrier.from(input.barrier).waitSync();
        // Threads leave a barrier one by one. Going on in pairs makes their calls overlap.
        const pair = Atomics.add(clock, 1 + round, 1) | 1;
        for (let spins = 0; spins < 20_000 && Atomics.load(clock, 1 + round) <= pair;) spins++;
        return [0, 1, 2, 3].map((i) => {
          const pushed = (round >> i ^ thread) & 1 ? 10 * thread + i : undefined;
          const began = Atomics.add(clock, 0, 1);
          const pop = () => input.lastInFirstOut ? queue.tryPopMany(3).at(-1) : queue.tryPop();
          const result = pushed === undefined ? pop() : queue.tryPush(pushed);
          return { began, pushed, result, ended: Atomics.add(clock, 0, 1) };
        });
      }),
  );
  return queues.map((_, round) => calls.flatMap((each) => each[round]));
}

test("short concurrent histories are linearizable", async () => {
  for (const calls of await histories(false)) {
    assert.ok(linearizable(calls, 3), JSON.stringify(calls));
  }
});

test("the linearizability check fails on a queue that pops the newest item", async () => {
  assert.ok((await histories(true)).some((calls) => !linearizable(calls, 3)));
});

test("a terminated consumer does not stop the others from waking", async () => {
  const queue = new Queue();
  await onDoomedThread(queue.handle, (handle) => void Queue.from(handle).pop());
  const popped = queue.pop();
  queue.close();
  assert.equal(await popped, undefined);
});
