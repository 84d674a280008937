import assert from "node:assert/strict";
import { Mutex, sharedArray } from "../../mod.ts";
import { systemTest, test } from "../testing/harness.ts";
import { explore, ExploreError, type ExploreOptions } from "./mod.ts";

const words = () => sharedArray(Int32Array, 4);
async function failureOf<Shared>(options: ExploreOptions<Shared>) {
  const error = await explore(options).catch((error) => error);
  assert.ok(error instanceof ExploreError, `${error}`);
  return error;
}

function increment(count: Int32Array) {
  const seen = Atomics.load(count, 0);
  Atomics.store(count, 0, seen + 1);
}
const RACE = {
  setup: words,
  threads: [increment, increment],
  check: (count: Int32Array) => assert.equal(count[0], 2),
};

test("a lost update needs one preemption, and is found with one", async () => {
  assert.deepEqual(await explore({ ...RACE, preemptions: 0 }), {
    schedules: 2,
    complete: true,
    preemptions: 0,
  });
  assert.equal((await failureOf({ ...RACE, preemptions: 1 })).kind, "check");
});

test("a failure lists its steps by their source lines, and replays exactly", async () => {
  const { message, schedule } = await failureOf(RACE);
  const again = await failureOf({ ...RACE, replay: schedule });
  assert.match(
    message,
    /thread 1, explore_test\.ts.*const seen = Atomics\.load\(count, 0\); +-> Atomics\.load\(\[0\]\) finds 0/,
  );
  assert.equal(again.message.replace("the replay", ""), message.replace(/schedule \d+/, ""));
});

systemTest("with the permission to read, a step names its line in the file", async () => {
  const line = Deno.readTextFileSync(import.meta.filename!).split("\n").indexOf(
    "  const seen = Atomics.load(count, 0);",
  ) + 1;
  assert.ok((await failureOf(RACE)).message.includes(`explore_test.ts:${line}: const seen`));
});

test("with no bound, every order of the calls comes up", async () => {
  const orders = new Set<string>();
  const three = (count: Int32Array) => [0, 0, 0].map(() => Atomics.add(count, 0, 1));
  await explore({
    setup: words,
    threads: [three, three],
    preemptions: Infinity,
    check: (_, [own]) => orders.add(`${own}`),
  });
  assert.equal(orders.size, 20);
});

test("a search that is cut short says so", async () => {
  const { setup, threads } = RACE;
  assert.deepEqual(await explore({ setup, threads, maxSchedules: 3 }), {
    schedules: 3,
    complete: false,
    preemptions: 0,
    reason: "it stopped at maxSchedules, 3",
  });
});

test("a lost wake-up is a deadlock, blocking or async", async () => {
  const waker = (words: Int32Array) => {
    Atomics.store(words, 0, 1);
    Atomics.notify(words, 1);
  };
  const sleepers = [
    (words: Int32Array) => Atomics.load(words, 0) === 0 && Atomics.wait(words, 1, 0),
    async (words: Int32Array) =>
      Atomics.load(words, 0) === 0 && await Atomics.waitAsync(words, 1, 0).value,
  ];
  for (const sleeper of sleepers) {
    assert.match(
      (await failureOf({ setup: words, threads: [sleeper, waker] })).message,
      /^deadlock: thread 0 has/,
    );
  }
});

test("locks taken in two orders are a deadlock", async () => {
  const both = (locks: Mutex[], thread: number) => {
    using _first = locks[thread].lockSync();
    using _second = locks[1 - thread].lockSync();
  };
  const error = await failureOf({ setup: () => [new Mutex(), new Mutex()], threads: [both, both] });
  assert.equal(error.kind, "deadlock");
  assert.match(
    error.message,
    /is blocked in Mutex.lockSync\(\) for Mutex, held by thread 1[^]*same order/,
  );
  assert.equal(error.message.match(/ -> /g)!.length, 4, error.message);
});

test("a throw comes with its cause", async () => {
  const error = await failureOf({ setup: words, threads: [() => JSON.parse("{")] });
  assert.ok(error.kind === "threw" && error.cause instanceof SyntaxError);
});

test("a timeout may come before or after the notify, and takes no real time", async () => {
  const seen = new Set();
  await explore({
    setup: words,
    threads: [
      (words) => [Atomics.wait(words, 0, 0, 1e9), performance.now() >= 1e9],
      (words) => Atomics.notify(words, 0),
    ],
    check: (_, [result]) => seen.add(`${result}`),
  });
  assert.deepEqual([...seen].sort(), ["ok,false", "timed-out,true"]);
});

test("a spin lock is explored to the end", async () => {
  const locked = (words: Int32Array) => {
    while (Atomics.exchange(words, 1, 1) === 1);
    Atomics.store(words, 0, Atomics.load(words, 0) + 1);
    Atomics.store(words, 1, 0);
  };
  assert.ok((await explore({ ...RACE, threads: [locked, locked] })).complete);
});

test("a schedule that spins for ever is ended", async () => {
  const spin = (words: Int32Array) => {
    while (Atomics.load(words, 0) === 0);
  };
  const error = await failureOf({ setup: words, threads: [spin, spin], maxSteps: 500 });
  assert.ok(error.kind === "deadlock" && /spin for ever/.test(error.message));
});

test("threads that do not repeat themselves are refused", async () => {
  const erratic = (words: Int32Array) => {
    const calls = Reflect.get(globalThis, "calls") ?? 0;
    Reflect.set(globalThis, "calls", calls + 1);
    if (calls % 2 === 0) Atomics.add(words, 0, 1);
  };
  await assert.rejects(explore({ setup: words, threads: [erratic, erratic] }), /did not repeat/);
});
