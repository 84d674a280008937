import assert from "node:assert/strict";
import { Mutex, Queue, spawn, threadDump } from "../../../mod.ts";
import { systemTest, test, until } from "../../testing/harness.ts";
import { runProgram } from "../../testing/programs.ts";

const PRELUDE =
  `import { Mutex, onDeadlock, parallelMap, Queue, RwLock, Scope, select, SharedMap, spawn, WaitGroup, WorkerPool } from "@skein/skein";
onDeadlock((report) => { console.error(report); Deno.exit(3); });
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const a = new Mutex({ name: "a" }), b = new Mutex({ name: "b" }), jobs = new Queue({ name: "jobs" });
`;

/** Each program begins on line 5, and runs with no permission. */
async function runAll<T extends { program: string }>(cases: Record<string, T>) {
  return await Promise.all(
    Object.entries(cases).map(async ([name, each]) => ({
      name,
      ...each,
      ...await runProgram({ "main.ts": PRELUDE + each.program }, ["run"]),
    })),
  );
}

const TWO_LOCKS = `const cross = (first, second, met) => {
  first.lockSync(); met.done(); met.waitSync();
  second.lockSync();
};
const met = new WaitGroup(); met.add(2);`;

systemTest("each kind of deadlock is reported, with its objects, lines and remedy", async () => {
  const results = await runAll({
    "two locks, while a timer and a thread run": {
      program:
        `${TWO_LOCKS} setInterval(() => {}, 50); spawn(() => new Promise((r) => setTimeout(r, 1e6)));
        await Promise.all([spawn(cross, a, b, met), spawn(cross, b, a, met)]);`,
      says: [
        /Mutex "b", held by thread 3/,
        /Mutex "a", held by thread 2/,
        /same order/,
        /second.lockSync/,
      ],
    },
    "two locks in async functions of one thread, while a timer runs": {
      program: `setInterval(() => {}, 50);
        async function cross(first, second) {
          using _ = await first.lock();
          await sleep(10);
          await second.lock();
        }
        await Promise.all([cross(a, b), cross(b, a)]);`,
      says: [/main.ts:9:/, /same order/],
    },
    "a queue that nobody closes": {
      program:
        `await spawn((jobs) => jobs.pushSync(1), jobs);\nfor await (const job of jobs) console.log(job);`,
      says: [
        /Queue.pop\(\) for Queue "jobs"/,
        /main.ts:6:/,
        /Close Queue "jobs"/,
        /thread 1 \(spawn\) is idle/,
      ],
    },
    "a wait after many others, whose stack was not sampled": {
      program:
        `for (let i = 0; i < 2000; i++) { const popped = jobs.pop({ timeoutMs: 1e5 }); jobs.pushSync(1); await popped; }
        await select({ jobs });`,
      says: [/select\(\) for Queue "jobs"/, /main.ts:6:/],
    },
    "a function that waits, and an idle pool": {
      program:
        `const pool = new WorkerPool("data:text/javascript,export default () => 1", { threads: 1 });
        await pool.run();
        await spawn((jobs: Queue) => {

          const first: unknown = 1;
          return jobs.popSync() ?? first;
        }, jobs);`,
      says: [
        /waits for the result of thread 2 \(spawn\)\n.*main.ts:7:/,
        /popSync.*\n.*main.ts:10:/,
      ],
    },
    "a lock taken twice, while a server runs": {
      program: `Deno.addSignalListener("SIGUSR2", () => {}); a.lockSync();\na.lockSync();`,
      says: [/held by the main thread itself/, /main.ts:6:/, /taken again/],
    },
    "a lock taken twice by await": {
      program: `await a.lock();\nawait a.lock();`,
      says: [/Mutex "a", held by the main thread itself/, /main.ts:6:/],
    },
    "a holder that died": {
      program:
        `setInterval(() => {}, 50); await spawn((a) => { a.lockSync(); close(); }, a).catch(() => {}); await a.lock();`,
      says: [/Mutex "a", held by a thread that has died/],
    },
    "two readers that both want to write": {
      program:
        `const lock = new RwLock(), met = new WaitGroup(); met.add(2); setInterval(() => {}, 50);
        const upgrade = (lock, met) => { lock.readLockSync(); met.done(); met.waitSync(); lock.writeLockSync(); };
        await Promise.all([spawn(upgrade, lock, met), spawn(upgrade, lock, met)]);`,
      says: [/held for reading by thread 1 \(spawn\) itself and thread 2/],
    },
    "two keys of a map": {
      program: `const map = new SharedMap({ name: "stock" }), met = new WaitGroup(); met.add(2);
        const move = (map, met, x, y) => map.update(x, () => { met.done(); met.waitSync(); map.get(y); });
        await Promise.all([spawn(move, map, met, 1, 2), spawn(move, map, met, 2, 1)]);`,
      says: [/SharedMap "stock", held by thread/],
    },
    "a blocked thread whose producer has failed": {
      program: `new Scope().spawn(() => { throw new Error("no input"); }, jobs); jobs.popSync();`,
      says: [/its function threw Error: no input/],
    },
    "an item of a loop": {
      program:
        `await parallelMap([0, 1], (i, jobs) => i ? jobs.popSync() : Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300), jobs);`,
      says: [/popSync\(\) for Queue "jobs"/],
    },
  });
  for (const { name, code, stderr, says } of results) {
    assert.equal(code, 3, `${name}: ${stderr}`);
    for (const pattern of [/deadlock/, ...says]) {
      assert.match(stderr, pattern, `${name}: ${stderr}`);
    }
  }
});

systemTest("a wait that something may end is no deadlock", async () => {
  const block = "Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4000)";
  const programs = {
    "a timer": `setTimeout(() => jobs.close(), 4000); await jobs.pop();`,
    "an unreferenced timer":
      `Deno.unrefTimer(setTimeout(() => jobs.close(), 4000)); await jobs.pop();`,
    "a signal's timeout": `await jobs.pop({ signal: AbortSignal.timeout(4000) }).catch(() => {});`,
    "a timeout": `try { jobs.popSync({ timeoutMs: 4000 }); } catch {}`,
    "a timer that a function left behind":
      `await spawn((jobs) => void setTimeout(() => jobs.close(), 4000), jobs); jobs.popSync();`,
    "a thread that computes": `spawn((jobs) => { ${block}; jobs.close(); }, jobs); jobs.popSync();`,
    "a lock that another thread will release":
      `a.lockSync(); spawn((a) => { ${block}; a.unlock(); }, a); a.lockSync();`,
    "a Worker of one's own":
      `const code = "onmessage = ({ data }) => { ${block}; Atomics.store(data.state, 2, 1); }";
      new Worker("data:text/javascript," + code, { type: "module" }).postMessage(a.handle);
      a.lockSync(); a.lockSync(); Deno.exit(0);`,
    "a holder that is not the waiter": `
      async function hold() { using _ = await a.lock(); await sleep(4000); }
      async function wait() { await sleep(500); using _ = await b.lock(); }
      await Promise.all([hold(), wait(), spawn((a, b) => { using _ = b.lockSync(); a.lockSync(); }, a, b)]);`,
    "a signal listener": `Deno.addSignalListener("SIGUSR2", () => {}); jobs.pop();
      await spawn(() => Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4000).value); Deno.exit(0);`,
  };
  const cases = Object.fromEntries(
    Object.entries(programs).map(([name, program]) => [name, { program }]),
  );
  for (const { name, code, stderr } of await runAll(cases)) {
    assert.deepEqual([code, stderr], [0, ""], name);
  }
});

systemTest("by default a deadlock is reported once, and the program goes on waiting", async () => {
  const program = (setting: string) =>
    runProgram({
      "main.ts": `${PRELUDE}onDeadlock(${setting}); ${TWO_LOCKS} setTimeout(() => a.unlock(), 6000);
        await Promise.race([spawn(cross, a, b, met), spawn(cross, b, a, met)]); Deno.exit(0);`,
    }, ["run"]);
  const [on, off] = await Promise.all([program("true"), program("false")]);
  assert.deepEqual([on.code, on.stderr.match(/deadlock/g)?.length, off.code, off.stderr], [
    0,
    1,
    0,
    "",
  ]);
});

test("a thread dump shows blocked and async waits", async () => {
  const lock = new Mutex({ name: "accounts" });
  const jobs = new Queue({ name: "jobs" });
  const guard = lock.lockSync();
  const waits = [spawn((lock) => void lock.lockSync(), lock), spawn((jobs) => jobs.pop(), jobs)];
  await until(() =>
    /is blocked in Mutex.lockSync\(\) for Mutex "accounts", held by the main thread, for \d/.test(
      threadDump(),
    ) &&
    /waits in Queue.pop\(\) for Queue "jobs".*\n.*deadlock_test.ts:\d+/.test(threadDump())
  );
  guard.release();
  jobs.close();
  await Promise.all(waits);
  assert.doesNotMatch(threadDump(), /accounts|jobs/);
  assert.throws(() => new Mutex({ name: 1 as never }), /name must be a string/);
});
