import assert from "node:assert/strict";
import { seededRandom } from "../../support/cli/random.ts";
import { systemTest } from "../../testing/harness.ts";
import { runProgram } from "../../testing/programs.ts";

/** Runs scenes side by side in one server, each with locks of its own, and returns those that are reported. */
async function reportedOf(scenes: string[], command: string[]) {
  const { stdout, stderr, code } = await runProgram({
    "main.ts":
      `import { Mutex, onDeadlock, parallel, parallelMap, RwLock, Scope, spawn, WorkerPool } from "@skein/skein";
      const reported = new Set();
      onDeadlock((report) => reported.add(+/scene (\\d+)/.exec(report.split("\\n").find((line) => /^It involves/.test(line)))[1]));
      const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
      const lockOf = (scene, Class = Mutex) => new Class({ name: "scene " + scene });
      const needs = (lock) => lock.lockSync().release();
      setInterval(() => {}, 100);
      ${
        scenes.map((scene, i) =>
          `(async (a, b, rw) => {\n${scene}\n})(lockOf(${i}), lockOf(${i}), lockOf(${i}, RwLock));`
        ).join("\n")
      }
      await sleep(3500);
      for (let i = 0; i < 100 && reported.size < ${
        scenes.filter((scene) => scene.includes("// hangs")).length
      }; i++) await sleep(200);
      console.log(JSON.stringify([...reported].sort((a, b) => a - b)));
      Deno.exit(0);`,
  }, command);
  assert.equal(code, 0, stderr);
  return (JSON.parse(stdout) as number[]).map((i) => scenes[i]);
}

async function assertVerdicts(scenes: string[], command = ["run"]) {
  assert.deepEqual(
    await reportedOf(scenes, command),
    scenes.filter((scene) => scene.includes("// hangs")),
  );
}

const HOLDS = [
  (lock: string) => `using _ = await ${lock}.lock();`,
  (lock: string) => `const guard = await ${lock}.lock();`,
];
const SIGNAL = "{ signal: AbortSignal.timeout(1e6) }";
const POOL =
  `new WorkerPool("data:text/javascript,export default (a) => void a.lockSync()", { threads: 1 })`;
const NEVER = "await sleep(1e6);";

systemTest(
  "generated servers: a cycle is reported if its calls must wait, and not if one can go on",
  async () => {
    const random = seededRandom(36);
    const pick = <T>(options: T[]) => options[Math.floor(random() * options.length)];
    const sure = [
      "await second.lock();",
      "await need(second);",
      "await Promise.all([second.lock()]);",
    ];
    const unsure = [
      "await Promise.race([second.lock(), sleep(1e6)]);",
      "await Promise.race([need(second), sleep(1e6)]);",
      "await within(need(second));",
      "await new Promise((resolve) => { need(second).then(resolve); setTimeout(resolve, 1e6); });",
      "await second.lock({ timeoutMs: 1e6 });",
      "await second.lock({ signal: AbortSignal.timeout(1e6) });",
      `second.lock(); ${NEVER}`,
      `need(second); ${NEVER}`,
      `(async () => { await second.lock(); })(); ${NEVER}`,
    ];
    const sceneOf = (wait: string, hold: (lock: string) => string) => `
    const need = async (lock) => { await lock.lock(); };
    const within = async (work) => { await Promise.race([work, sleep(1e6)]); };
    const one = async (first, second) => {
      ${hold("first")}
      await sleep(${pick([1, 20, 300])});
      ${wait}
    };
    const other = async () => { using _ = await b.lock(); await sleep(${
      pick([1, 50])
    }); await a.lock(); };
    ${
      pick([
        "one(a, b); other();",
        "await Promise.all([other(), one(a, b)]);",
        "setTimeout(() => (other(), one(a, b)));",
      ])
    }`;
    const scenes = [
      ...sure.map((wait) => `// hangs${sceneOf(wait, HOLDS[0])}`),
      ...unsure.map((wait) => sceneOf(wait, pick(HOLDS))),
      ...HOLDS.flatMap((hold) =>
        ["", "await sleep(5);"].map((pause) => `
        const handle = async (route) => {
          if (route === 1) { ${hold("a")} ${NEVER} } else { ${pause} await b.lock(); }
        };
        (async () => { using _ = await b.lock(); await sleep(50); await a.lock(); })();
        handle(1);
        ${pick(["", "await sleep(1);"])}
        handle(2);`)
      ),
      `const tick = async () => { using _ = await a.lock(); setTimeout(tick); ${NEVER} }; tick();`,
      `(async () => { using _ = await b.lock(); await sleep(50); await a.lock(); })();
      using _ = await a.lock(); setTimeout(async () => { await b.lock(); }); ${NEVER}`,
      `(async () => { await a.lock(); a.unlock(); (async () => { await a.lock(); ${NEVER} })(); await sleep(20); await b.lock(); })();
      using _ = await b.lock(); await sleep(50); await a.lock();`,
    ];
    await Promise.all([assertVerdicts(scenes), assertVerdicts(scenes, ["run", "-RS"])]);
  },
);

systemTest(
  "a server's deadlocks through spawn, loops, read locks and leaks are reported",
  async () => {
    const withThreads = [
      "// hangs\n const guard = await a.lock();\n await spawn(needs, a);",
      `const guard = await a.lock(); await Promise.race([spawn(needs, a), sleep(1e6)]);`,
      `using _ = await a.lock(); spawn(needs, a); ${NEVER}`,
      "// hangs\n await null; using _ = a.lockSync();\n await spawn(async (a) => void await a.lock(), a);",
      "// hangs\n using _ = await a.lock();\n await parallel([a]).map(async (a) => { await a.lock(); });",
      "// hangs\n using _ = await a.lock();\n await parallelMap([a], (a) => void a.lockSync(), { background: true });",
      "// hangs\n using _ = await rw.readLock(); rw.writeLock();\n await rw.readLock();",
      "using _ = await rw.readLock(); rw.writeLock({ timeoutMs: 1e6 }); await rw.readLock();",
    ];
    const withOthers = [
      "// hangs\n using _ = await a.lock(); const scope = new Scope(); scope.spawn(needs, a);\n await scope.join();",
      `// hangs\n using _ = await a.lock(); const pool = ${POOL};\n await pool.run(a);`,
      `using _ = await a.lock(); const pool = ${POOL};\n await pool.run(a, ${SIGNAL});`,
      `using _ = await a.lock(); const scope = new Scope(${SIGNAL}); scope.spawn(needs, a);\n await scope.join();`,
      `await parallel([[a, b], [b, a]], ${SIGNAL}).forEach(async ([first, second]) => {
        using _ = await first.lock(); await new Promise((resolve) => setTimeout(resolve, 200));
        await second.lock();
      });`,
    ];
    const dropped = [
      "// hangs\n await (async () => { await a.lock(); throw 1; })().catch(() => {}); await a.lock();",
      "// hangs\n await (async () => void await rw.readLock())(); await rw.writeLock();",
      "// hangs\n await null; (() => void a.lockSync())(); await sleep(1); await a.lock();",
      `// hangs\n const guard = await a.lock(); await Promise.race([a.lock(), sleep(1)]);
      guard.release(); await sleep(1); await a.lock();`,
      "await (async () => { const { release } = await a.lock(); setTimeout(release, 1e6); })(); await a.lock();",
      `(async () => { using _ = await a.lock(); ${NEVER} })(); await a.lock();`,
      "using guard = await a.lock(); setTimeout(() => guard.release(), 1e6); await a.lock();",
    ];
    const handedOver = [
      "await spawn((a) => void a.lockSync(), a); setTimeout(() => a.unlock(), 1e6); await a.lock();",
      "await (async () => void await a.lock())(); setTimeout(() => a.unlock(), 1e6); await a.lock();",
      "await a.lock(); setTimeout(() => a.unlock(), 1e6);\n await spawn(needs, a);",
    ];
    const leaks = [
      "// hangs\n await spawn((a) => void a.lockSync(), a); await a.lock();",
      "// hangs\n await spawn((rw) => void rw.readLockSync(), rw); await rw.writeLock();",
    ];
    const mended = [
      "await spawn((a) => void setTimeout((guard) => guard.release(), 1e6, a.lockSync()), a); await a.lock();",
    ];
    await Promise.all([
      ...[[...withThreads, ...withOthers], leaks, mended].map((scenes) => assertVerdicts(scenes)),
      ...[dropped, handedOver].map((scenes) => assertVerdicts(scenes, ["run", "-R"])),
    ]);
  },
);

systemTest("an unlock in a module that only the import map leads to is a hand-over", async () => {
  const { stdout, stderr } = await runProgram({
    "session.ts": "export function end(lock) { lock.unlock(); }",
    "main.ts": `import { Mutex, onDeadlock } from "@skein/skein";
      import { end } from "@/session.ts";
      onDeadlock(console.log);
      const lock = new Mutex();
      await (async () => void await lock.lock())();
      setTimeout(() => end(lock), 3500);
      await lock.lock();
      console.log("done");`,
  }, ["run", "-R"]);
  assert.equal(stdout + stderr, "done\n");
});

systemTest("stalledMs reports each long wait once, as a suspicion", async () => {
  const { stdout } = await runProgram({
    "main.ts": `import { onDeadlock, Semaphore } from "@skein/skein";
      const permits = new Semaphore({ permits: 1, name: "slots" });
      const guard = permits.acquireSync();
      onDeadlock((report) => (console.log(report), setTimeout(() => guard.release(), 1200)), { stalledMs: 300 });
      const timer = setInterval(() => {}, 100);
      await permits.acquire();
      clearInterval(timer);`,
  }, ["run"]);
  assert.equal(
    stdout.match(/Skein suspects a stall: Semaphore.acquire\(\) for Semaphore "slots"/g)?.length,
    1,
    stdout,
  );
  assert.match(stdout, /main.ts:6:/);
});

systemTest("a wait in an async item of a loop is reported as one outside it is", async () => {
  const runs = ["{}", "{ background: true }"].map((options) =>
    runProgram({
      "main.ts": `import { onDeadlock, parallel, Queue } from "@skein/skein";
        onDeadlock((report) => (console.log(report), Deno.exit(3)));
        const jobs = new Queue({ name: "jobs" });
        await parallel([1, 2, 3], ${options}).map(async () => await jobs.pop());`,
    })
  );
  for (const { code, stdout } of await Promise.all(runs)) {
    assert.equal(code, 3);
    assert.match(stdout, /Queue.pop\(\) for Queue "jobs".*\n.*main.ts:4/);
  }
});
