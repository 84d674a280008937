import assert from "node:assert/strict";
import {
  Mutex,
  parallelFold,
  parallelFor,
  parallelMap,
  Queue,
  sharedArray,
  spawn,
  WorkerPool,
} from "../../mod.ts";
import { systemTest, test } from "../testing/harness.ts";
import { programPasses } from "../testing/programs.ts";
import { explore } from "./mod.ts";

const setup = () => sharedArray(Int32Array, 8);
type Body = (words: Int32Array) => unknown;
const outcomeOf = (...threads: Body[]) =>
  explore({ setup, threads }).then(
    ({ complete }) => complete,
    (error) => error.kind ?? error.message,
  );

test("a race names both lines and the index, and replays", async () => {
  const options = {
    setup,
    threads: [(words: Int32Array) => words[3]++, (words: Int32Array) => words[3] = 7],
  };
  const error = await explore(options).catch((error) => error);
  assert.match(
    error.message,
    /index 3 of a shared Int32Array[^]*thread 0 .*words\[3\]\+\+\n.*thread 1 writes .*= 7/,
  );
  await assert.rejects(explore({ ...options, replay: error.schedule }), { kind: "race" });
  assert.ok((await explore({ ...options, races: false })).complete);
});

test("methods and other views race where their ranges meet, and only there", async () => {
  const writesThird: Body = (words) => words[2] = 1;
  const cases: [Body, "race" | true][] = [
    [(words) => void words.fill(1, 2, 3), "race"],
    [(words) => void words.fill(1, 3).slice(0, 2), true],
    [(words) => words.set([1, 2], 1), "race"],
    [(words) => words.subarray(3).sort().length, true],
    [(words) => words.subarray(1)[1], "race"],
    [(words) => [...words].length, "race"],
    [(words) => words.indexOf(0), true],
    [(words) => void words.copyWithin(4, 2, 3), "race"],
    [(words) => new Uint8Array(words.buffer)[11], "race"],
    [(words) => new DataView(words.buffer).getFloat64(12), true],
    [(words) => new Int32Array(8).set(words), "race"],
  ];
  for (const [body, outcome] of cases) {
    assert.equal(await outcomeOf(writesThird, body), outcome, `${body}`);
  }
});

test("data that is locked, queued or handed to a thread is no race", async () => {
  const { complete } = await explore({
    setup: () => ({
      words: sharedArray(Int32Array, 50_000),
      lock: new Mutex(),
      done: new Queue<Int32Array>(),
    }),
    threads: [
      ({ words, lock, done }) => {
        for (let i = 1; i < words.length; i++) words[i] = i;
        done.pushSync(words.subarray(1, 3));
        using _guard = lock.lockSync();
        words[0]++;
      },
      async ({ words, lock, done }) => {
        const [first] = done.popSync()!;
        await spawn((words) => words[2]++, words);
        using _guard = await lock.lock();
        words[0] += words[2] + first;
      },
    ],
    check: ({ words }) => assert.equal(words[0], 5),
    preemptions: 1,
  });
  assert.ok(complete);
});

test("a plain read of an atomic flag is a point of choice, and a plain flag is a race", async () => {
  const spin: Body = (words) => {
    while (words[0] === 0);
  };
  assert.equal(await outcomeOf(spin, (words) => Atomics.store(words, 0, 1)), true);
  assert.equal(await outcomeOf(spin, (words) => words[0] = 1), "race");
});

test("threads that spawn and the loops start are explored", async () => {
  assert.equal(
    await outcomeOf((words) => parallelFor(2, (_, words) => void words[0]++, words)),
    "race",
  );
  assert.equal(
    await outcomeOf(async () => {
      const own = sharedArray(Int32Array, 1);
      const done = spawn((own) => own[0]++, own);
      own[0]++;
      await done;
    }),
    "race",
  );
  await explore({
    setup,
    threads: [async (words) => {
      await parallelFor(4, (i, words) => void (words[i] = i), words);
      const doubled = await parallelMap(words.slice(0, 4), (n) => 2 * n);
      return await parallelFold(doubled, () => "", (text, n) => text + n, (a, b) => a + b);
    }],
    check: (_, [text]) => assert.equal(text, "0246"),
    preemptions: 0,
  });
});

test("what cannot be followed is refused with its cause", async () => {
  assert.match(
    await outcomeOf(() => void new WorkerPool("data:text/javascript,")),
    /cannot follow a WorkerPool/,
  );
  assert.equal(
    await outcomeOf(async () => void await crypto.subtle.digest("SHA-256", new Uint8Array(1))),
    true,
  );
});

systemTest("an explored thread uses imports, helpers and the user's classes", async () => {
  const output = await programPasses({
    "counter.ts": `import { Mutex, sharedArray } from "@skein/skein";
      export class Counter {
        lock = new Mutex();
        count = sharedArray(Int32Array, 1);
        add() {
          using _guard = this.lock.lockSync();
          this.count[0]++;
        }
        read() {
          return this.count[0];
        }
      }`,
    "main.ts": `import { explore } from "@skein/skein/explore";
      import { Counter } from "./counter.ts";
      const twice = (action) => [action(), action()];
      const add = (counter) => twice(() => counter.add());
      console.log((await explore({ setup: () => new Counter(), threads: [add, add] })).complete);
      await explore({ setup: () => new Counter(), threads: [add, (counter) => counter.read()] })
        .catch((error) => console.log(error.message));`,
  });
  assert.match(
    output,
    /^true\n[^]*writes \[0\] at counter.ts:7: this.count\[0\]\+\+;\n.*reads \[0\] at counter.ts:10/,
  );
});
