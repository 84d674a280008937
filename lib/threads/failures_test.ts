import assert from "node:assert/strict";
import {
  Mutex,
  parallel,
  parallelMap,
  Queue,
  RwLock,
  Scope,
  Semaphore,
  sharedArray,
  spawn,
  withTransfer,
  WorkerPool,
} from "../../mod.ts";
import { linesOf, scratchFolder, startDeno, systemTest, test, until } from "../testing/harness.ts";
import { splitAt } from "../testing/loops.ts";
import { programPasses, runProgram, writeProgram } from "../testing/programs.ts";

const moduleOf = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;

test("a loop that fails or is aborted leaves no pop behind, here or on a helper", async () => {
  for (const split of [1, 2, 9]) {
    for (const ending of ["fails", "is aborted"]) {
      const [jobs, begun] = [new Queue(), sharedArray(Int32Array, 1)];
      const stop = new AbortController();
      const loop = splitAt(split, () =>
        parallelMap(
          [0, 1, 2],
          async (i, jobs, begun) => {
            if (i > 0) return (Atomics.add(begun, 0, 1), await jobs.pop());
            while (Atomics.load(begun, 0) < 100) {
              await new Promise((resolve) => setTimeout(resolve, 1));
            }
            throw new Error("fails");
          },
          jobs,
          begun,
          ...[{ concurrency: 8, signal: stop.signal }] as unknown as [],
        ));
      await until(() => Atomics.load(begun, 0) > 0);
      if (ending === "is aborted") stop.abort(new Error(ending));
      Atomics.add(begun, 0, 100);
      await assert.rejects(loop, { message: ending });
      jobs.pushSync("later");
      await spawn(() => {});
      assert.equal(jobs.tryPop(), "later", `${ending}, split at ${split}`);
    }
  }
});

test("an uncaught error or a floating rejection on a helper is its item's failure", async () => {
  const items: ((i: number) => unknown)[] = [
    (i: number) => i === 1 ? void Promise.reject(new SyntaxError("floats")) : i,
    (i: number) =>
      new Promise((resolve) => setTimeout(() => resolve(JSON.parse(i === 1 ? "{" : "1")))),
  ];
  for (const item of items) {
    await assert.rejects(splitAt(0, () => parallel([0, 1, 2]).map(item)), SyntaxError);
  }
});

systemTest("what an item leaves running on a helper goes on as in the plain program", async () => {
  const run = (item: string) =>
    runProgram({
      "main.ts": `import { parallel } from "@skein/skein";
        const isHelper = () => "WorkerGlobalScope" in globalThis;
        await parallel([0], { background: true }).forEach(() => { ${item} });`,
    }, ["run", "-A"]);
  const [late, throws, exits, io] = await Promise.all([
    run(`setTimeout(() => console.log("late", isHelper()), 300);`),
    run(`setTimeout(() => { throw new Error("too late"); }, 100);`),
    run(`setTimeout(() => Deno.exit(7), 100);`),
    run(`new Deno.Command("sleep", { args: ["0.3"] }).output().then(() => console.log("slept"));`),
  ]);
  assert.deepEqual([late.code, late.stdout, late.stderr], [0, "late true\n", ""]);
  assert.deepEqual(
    [throws.code, /Uncaught.*too late/.test(throws.stderr)],
    [1, true],
    throws.stderr,
  );
  assert.deepEqual([exits.code, io.stdout], [7, "slept\n"]);
});

systemTest("a stray timer's Deno.exit fails no later function", async () => {
  const { code, stdout, stderr } = await runProgram({
    "main.ts": `import { sharedArray, spawn } from "@skein/skein";
      const flags = sharedArray(Int32Array, 2);
      await spawn((flags) => {
        const timer = setInterval(() => flags[0] && (clearInterval(timer), flags[1] = 1, Deno.exit(3)));
      }, flags);
      console.log(await spawn(async (flags) => {
        flags[0] = 1;
        while (!flags[1]) await new Promise((resolve) => setTimeout(resolve, 5));
        return "innocent";
      }, flags));`,
  });
  assert.deepEqual([code, stdout], [0, "innocent\n"]);
  assert.match(stderr, /Deno.exit\(3\) was called after its task had ended/);
});

test("one task's timeout fails no other, wherever withTransfer lies in its input", async () => {
  const module = moduleOf(
    "export default (job) => job.hangs ? new Promise(() => {}) : JSON.stringify(job).length",
  );
  await using pool = new WorkerPool(module, { threads: 1 });
  const moved = () => {
    const bytes = new Uint8Array(1);
    return withTransfer(bytes, [bytes.buffer]);
  };
  await pool.run({});
  const slow = pool.run({ hangs: true }, { timeoutMs: 50 });
  const others = Promise.all([pool.run([moved()]), pool.run({ a: { b: [moved()] } }), pool.run(1)]);
  await assert.rejects(slow, { name: "TimeoutError" });
  assert.deepEqual(await others, [9, 21, 1]);
});

test("a stack overflow under using releases every kind of lock, cold or hot", async () => {
  const cases = [
    [new Mutex(), "lockSync", "tryLock"],
    [new Semaphore({ permits: 1 }), "acquireSync", "tryAcquire"],
    [new RwLock(), "readLockSync", "tryWriteLock"],
    [new RwLock(), "writeLockSync", "tryWriteLock"],
  ] as const;
  for (const [lock, method, probe] of cases) {
    const isAlwaysFree = await spawn(
      (lock, method, probe) => {
        const take = (name: string) => Reflect.get(lock, name).call(lock);
        const down = (): number => {
          {
            using _guard = take(method);
          }
          return down() + 1;
        };
        const pad = (depth: number): number => depth > 0 ? pad(depth - 1) + 1 : down();
        for (let depth = 0; depth < 60; depth++) {
          try {
            pad(depth);
          } catch { /* The overflow. */ }
          using guard = take(probe);
          if (guard === undefined) return false;
        }
        return true;
      },
      lock,
      method,
      probe,
    );
    assert.ok(isAlwaysFree, method);
  }
});

systemTest("shared arrays that have gone to threads are freed", () =>
  programPasses({
    "main.ts": `import assert from "node:assert/strict";
      import { sharedArray, spawn, WorkerPool } from "@skein/skein";
      const pool = new WorkerPool("data:text/javascript,export default (array) => array", { threads: 1 });
      for (let i = 0; i < 100; i++) {
        await spawn((array) => array[5], sharedArray(Float64Array, 2 ** 19).fill(1));
        await pool.run(await spawn(() => sharedArray(Float64Array, 2 ** 19).fill(1)));
        assert.ok(Deno.memoryUsage().rss < 550e6, "after " + i);
      }`,
  }));

const onLinux = () => Deno.build.os === "linux";

systemTest(
  "short-lived queues and maps fit under a limit on address space",
  async () => {
    using folder = scratchFolder();
    writeProgram(folder.path, {
      "main.ts": `import { Queue, SharedMap, spawn } from "@skein/skein";
      for (let i = 0; i < 600; i++) await spawn((queue) => queue.pushSync("a"), new Queue());
      for (let i = 0; i < 20; i++) await spawn((map) => void map.set("a", 1), new SharedMap());`,
    });
    const args = ["-c", 'ulimit -d 12000000 && exec "$0" run -q main.ts', Deno.execPath()];
    const { code, stderr } = await new Deno.Command("sh", { args, cwd: folder.path }).output();
    assert.equal(code, 0, new TextDecoder().decode(stderr));
  },
  undefined,
  onLinux,
);

systemTest(
  "a restart under --watch ends a thread that is blocked",
  async () => {
    using folder = scratchFolder();
    const program = (body: string) =>
      writeProgram(folder.path, {
        "main.ts": `import { Queue, spawn } from "@skein/skein";\n${body}`,
      });
    program(
      `await spawn((queue) => (Deno.writeTextFileSync("log", "waits"), queue.popSync()), new Queue());`,
    );
    const child = startDeno(["run", "-A", "--watch", "main.ts"], { cwd: folder.path });
    const tasks = `/proc/${child.pid}/task`;
    const hasWorker = () =>
      [...Deno.readDirSync(tasks)].some(({ name }) =>
        linesOf(`${tasks}/${name}/comm`)[0]?.startsWith("worker")
      );
    try {
      await until(() => linesOf(`${folder.path}/log`).length > 0);
      assert.ok(hasWorker());
      program("");
      await until(() => !hasWorker());
    } finally {
      child.kill("SIGKILL");
      await Promise.all([child.stdin.close(), child.output()]);
    }
  },
  undefined,
  onLinux,
);

test("a function or an item that fails takes its own waits with it", async () => {
  const fails = async (_: number, jobs: Queue) => {
    await Promise.all([jobs.pop(), Promise.reject(new Error("fails"))]);
  };
  const starts: Record<string, (jobs: Queue) => Promise<unknown>> = {
    spawn: (jobs) => spawn(fails, 0, jobs),
    scope: (jobs) => new Scope().spawn(fails, 0, jobs),
    "an item here": (jobs) => splitAt(1, () => parallelMap([0], fails, jobs)),
    "an item on a helper": (jobs) => splitAt(0, () => parallelMap([0], fails, jobs)),
  };
  for (const [name, start] of Object.entries(starts)) {
    const jobs = new Queue({ capacity: 0 });
    await assert.rejects(start(jobs), { message: "fails" });
    assert.equal(jobs.tryPush("later"), false, name);
  }
});

test("what a function pushes as it fails still arrives", async () => {
  const errors = new Queue({ capacity: 0 });
  await assert.rejects(spawn((errors) => {
    errors.push("last words");
    throw new Error("fails");
  }, errors));
  assert.equal(await errors.pop(), "last words");
});

systemTest("Deno.exitCode counts if a spawned function or a pool's task sets it", async () => {
  const runs = [
    "await spawn(() => void (Deno.exitCode = 7));",
    "await spawn(() => spawn(() => { process.exitCode = 7; throw 1; })).catch(() => {});",
    `await new WorkerPool("data:text/javascript,export default (n) => Deno.exitCode = n").run(7);`,
  ].map((line) =>
    runProgram({
      "main.ts":
        `import { spawn, WorkerPool } from "@skein/skein";\n${line} await spawn(() => {});`,
    })
  );
  assert.deepEqual((await Promise.all(runs)).map(({ code }) => code), [7, 7, 7]);
});

test("an error of a node: module can be printed after it has crossed threads", async () => {
  const error = await spawn(() => void Buffer.alloc(-1)).catch((error) => error);
  assert.match(`${error} ${error.code}`, /^RangeError.*out of range.* ERR_OUT_OF_RANGE$/);
});
