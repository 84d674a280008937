import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Mutex, Queue, selectSync, sharedArray, SharedMap } from "../../mod.ts";
import { holds, test } from "../testing/harness.ts";
import { INTERNAL } from "./explorer.ts";
import { explore, type ExploreOptions } from "./mod.ts";

async function outcomesOf<Shared>(options: ExploreOptions<Shared>, describe = (_: Shared) => "") {
  const outcomes = new Set<string>();
  const { schedules, complete } = await explore({
    ...options,
    check: (shared, results) => outcomes.add(`${results.join(" ")}${describe(shared)}`),
  });
  assert.ok(complete);
  return { outcomes: [...outcomes].sort(), schedules };
}

type Step = [kind: number, index: number];
interface Program {
  words: Int32Array;
  lock: Mutex;
  scripts: Step[][];
}

function follow({ words, lock, scripts }: Program, thread: number) {
  let last = thread + 1;
  return scripts[thread].map(([kind, index]) => {
    if (kind === 0) return last = Atomics.load(words, index);
    if (kind === 1) return Atomics.store(words, index, last + 1);
    if (kind === 2) return last = Atomics.compareExchange(words, index, last % 2, thread + 5);
    if (kind === 3) return Atomics.wait(words, index, 0, 5);
    if (kind === 4) return Atomics.notify(words, index, 1);
    if (kind === 5) return last = words[index];
    using guard = lock.tryLock();
    return guard && words[3]++;
  });
}

test("the reduction loses no outcome of a random program, at any bound", async () => {
  const script = fc.array(fc.tuple(fc.nat(6), fc.nat(2)), { minLength: 1, maxLength: 3 });
  const counts = { reduced: 0, whole: 0 };
  await holds(
    fc.asyncProperty(
      fc.array(script, { minLength: 2, maxLength: 3 }),
      fc.nat(2),
      async (scripts, preemptions) => {
        const run = (isReduced: boolean) =>
          outcomesOf<Program>({
            setup: () => ({ words: sharedArray(Int32Array, 4), lock: new Mutex(), scripts }),
            threads: scripts.map(() => follow),
            preemptions,
            ...{ [INTERNAL]: { isReduced } },
          }, ({ words }) => ` ${words}`);
        const [reduced, whole] = [await run(true), await run(false)];
        assert.deepEqual(reduced.outcomes, whole.outcomes);
        counts.reduced += reduced.schedules;
        counts.whole += whole.schedules;
      },
    ),
    25,
  );
  assert.ok(counts.reduced < 0.7 * counts.whole, JSON.stringify(counts));
});

test("each ready case of a select is taken", async () => {
  const { outcomes } = await outcomesOf({
    setup: () => Object.fromEntries(["a", "b", "c"].map((name) => [name, new Queue()])),
    threads: [({ a, b, c }) => (a.pushSync(1), c.close(), selectSync({ a, b, c }).name)],
    preemptions: 0,
  });
  assert.deepEqual(outcomes, ["a", "c"]);
});

test("timers fire in every order that a slow thread could see", async () => {
  const { outcomes } = await outcomesOf({
    setup: () => ({}),
    threads: [async () => {
      let order = "";
      await Promise.all(
        [20, 10, 30].map((ms) =>
          new Promise((resolve) => setTimeout(() => resolve(order += ms / 10), ms))
        ),
      );
      return order;
    }],
  });
  assert.deepEqual(outcomes, ["123", "213"]);
});

test("chance takes its telling values, and an entry may expire between two calls", async () => {
  const chance = await outcomesOf({
    setup: () => ({}),
    threads: [() => Math.floor(100 * Math.random())],
  });
  for (const value of ["0", "50", "99"]) assert.ok(chance.outcomes.includes(value));
  const { outcomes } = await outcomesOf({
    setup: () => new SharedMap({ ttlMs: 5 }).set("user", 1),
    threads: [(cache) => `${cache.has("user")},${cache.has("user")}`],
  });
  assert.deepEqual(outcomes, ["false,false", "true,false", "true,true"]);
});

test("a loop that ends by itself can be interrupted at any of its steps", async () => {
  const { outcomes } = await outcomesOf({
    setup: () => sharedArray(Int32Array, 1),
    threads: [(words) => {
      let spins = 0;
      while (spins < 30 && Atomics.load(words, 0) === 0) spins++;
      return spins;
    }, (words) => void Atomics.store(words, 0, 1)],
    preemptions: 1,
  });
  assert.equal(outcomes.length, 31);
});

test("five philosophers deadlock with one preemption", async () => {
  const dine = (forks: Mutex[], seat: number) => {
    using _left = forks[seat].lockSync();
    using _right = forks[(seat + 1) % 5].lockSync();
  };
  const setup = () => Array.from({ length: 5 }, () => new Mutex());
  await assert.rejects(explore({ setup, threads: Array(5).fill(dine), maxSchedules: 2000 }), {
    kind: "deadlock",
  });
});

test("what setup has queued is there in every schedule, also zeros, and among many objects", async () => {
  const rotate = ({ queue }: { queue: Queue<Uint8Array> }) => {
    const item = queue.popSync()!;
    queue.pushSync(new Uint8Array(20_000).fill(9));
    return `${item.length}:${item.at(-1)}`;
  };
  const { outcomes } = await outcomesOf({
    setup() {
      const locks = Array.from({ length: 600 }, () => new Mutex());
      const queue = new Queue({ codec: "bytes" });
      queue.pushManySync([new Uint8Array(10_000), Uint8Array.of(7)]);
      return { locks, queue };
    },
    threads: [rotate, rotate],
    preemptions: 0,
  });
  assert.deepEqual(outcomes, ["10000:0 1:7", "1:7 10000:0"]);
});
