import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { ClosedError, ThreadError, TimeoutError } from "../../core/errors.ts";
import { sharedWords } from "../../core/memory.ts";
import { Queue } from "../../sync/queue/queue.ts";
import { finish, ROOT, startDeno, systemTest, test } from "../../testing/harness.ts";
import { WorkerPool } from "./worker_pool.ts";

const moduleOf = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;
/** Its input is a value to give back, or a function's source and its argument. */
const ANYTHING = moduleOf(
  "export default (input) => Array.isArray(input) ? eval(input[0])(input[1]) : input",
);
const call = <T>(task: (input: T) => unknown, input?: T) => [`${task}`, input];

const inputs = Array.from(
  { length: 6000 },
  (_, i) => [i, -0, NaN, `${i}`, { i }, null, undefined, true][i % 8],
);

test("eight threads give each caller its own result", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 8, maxBacklog: 50 });
  assert.deepEqual(await Promise.all(inputs.map((input) => pool.run(input))), inputs);
});

test("map keeps order, in bounded memory", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 8 });
  let read = 0;
  let taken = 0;
  for await (
    const result of pool.map(inputs.values().map((input) => (read++, input)), { maxInFlight: 20 })
  ) {
    assert.deepEqual(result, inputs[taken++]);
    assert.ok(read - taken <= 42);
  }
  assert.equal((await Array.fromAsync(pool.map(inputs, { ordered: false }))).length, taken);
});

test("a failure ends a map", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 2 });
  await assert.rejects(
    Array.fromAsync(pool.map([1, call(() => Promise.reject(new URIError())), 3])),
    URIError,
  );
});

test("an error keeps its class, stack, cause and fields", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 1 });
  const error = await pool.run(
    call(function thrower() {
      throw Object.assign(new TypeError("outer", { cause: new RangeError("inner") }), {
        code: 7,
        helper() {},
      });
    }).map((part) => part && `(${part})`),
  ).catch((error) => error) as TypeError & { code: number };
  assert.ok(error instanceof TypeError && error.cause instanceof RangeError && error.code === 7);
  assert.match(error.stack!, /outer\n.*thrower/);
});

test("a transferred buffer moves", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 1 });
  const bytes = new Uint8Array([1, 2]);
  assert.deepEqual([await pool.run(bytes, { transfer: [bytes.buffer] }), bytes.length], [
    new Uint8Array([1, 2]),
    0,
  ]);
});

test("a handle passes through a task", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 1 });
  const queue = new Queue();
  Queue.from(await pool.run(queue.handle) as never).pushSync(5);
  assert.equal(queue.tryPop(), 5);
});

test("an input or a result that cannot be serialised fails alone", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 1 });
  const results = await Promise.allSettled(
    [1, () => {}, call(() => () => {}), 4].map((input) => pool.run(input)),
  );
  assert.deepEqual(results.map(({ status }) => status), [
    "fulfilled",
    "rejected",
    "rejected",
    "fulfilled",
  ]);
});

test("a thread that crashes, closes itself or overruns fails its own task alone", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 2 });
  const runs = sharedWords(500);
  const count = (i: number) =>
    call(([runs, i]: [Int32Array, number]) => `${Atomics.add(runs, i, 1)}`, [runs, i]);
  const disasters: [() => unknown, typeof ThreadError][] = [
    [() => new Promise(() => setTimeout(() => Promise.reject(new Error("stray")))), ThreadError],
    [() => self.close(), ThreadError],
    [() => Deno.exit(3), ThreadError],
    [() => new Promise(() => {}), TimeoutError],
    [() => {
      for (;;);
    }, TimeoutError],
  ];
  await Promise.all(
    disasters.flatMap(([task, Class], d) =>
      Array.from({ length: 100 }, async (_, i) => {
        if (i === 50) {
          await assert.rejects(
            pool.run(call(task), { timeoutMs: Class === TimeoutError ? 50 : Infinity }),
            Class,
          );
        }
        assert.equal(await pool.run(count(100 * d + i)), "0");
      })
    ),
  );
  assert.ok(runs.every((times) => times === 1));
});

test("the backlog is bounded, a timeout does not count the wait, and an abort leaves no listener", async () => {
  const pool = new WorkerPool(ANYTHING, { threads: 1, maxBacklog: 2 });
  const gate = sharedWords(1);
  const controller = new AbortController();
  const { signal } = controller;
  const held = pool.run(
    call(
      (
        gate: Int32Array,
      ) => (Atomics.store(gate, 0, 1), Atomics.notify(gate, 0), Atomics.wait(gate, 0, 1)),
      gate,
    ),
  );
  await Atomics.waitAsync(gate, 0, 0).value;
  const patient = pool.run("in time", { timeoutMs: 400 });
  const aborted = [1, 2, 3, 4].map((n) => pool.run(n, { signal }).catch(String));
  let admitted = false;
  const last = pool.submit("last").then(({ result }) => (admitted = true, result));
  await new Promise((resolve) => setTimeout(resolve, 450));
  assert.deepEqual([pool.backlog, admitted, pool.tryRun(0)], [2, false, undefined]);
  controller.abort("enough");
  const closed = pool.close();
  Atomics.store(gate, 0, 2);
  Atomics.notify(gate, 0);
  assert.deepEqual(await Promise.all([patient, last, ...aborted]), [
    "in time",
    "last",
    ...Array(4).fill("enough"),
  ]);
  await Promise.all([held, closed, assert.rejects(pool.run(1), ClosedError)]);
  assert.equal(getEventListeners(signal, "abort").length, 0);
});

test("tasks do not wait behind a long one while a thread is idle", async () => {
  await using pool = new WorkerPool(ANYTHING, { threads: 2 });
  const controller = new AbortController();
  await Promise.all(Array.from({ length: 2000 }, (_, i) => pool.run(i)));
  const endless = pool.run(call(() => new Promise(() => {})), { signal: controller.signal });
  assert.equal((await Promise.all(Array.from({ length: 500 }, (_, i) => pool.run(i)))).length, 500);
  controller.abort();
  await assert.rejects(endless, { name: "AbortError" });
});

test("a module that cannot load fails every task, and is not tried again", async () => {
  for (
    const [source, message] of [["throw new Error('bad')", /cannot load.*bad/], [
      "export default 1",
      /not a function/,
    ]] as const
  ) {
    await using pool = new WorkerPool(moduleOf(source), { threads: 1 });
    await Promise.all([1, 2].map((n) => assert.rejects(pool.run(n), message)));
    await assert.rejects(pool.run(3), ThreadError);
  }
  assert.throws(() => new WorkerPool("./task.ts"), /module must be a full URL/);
});

systemTest(
  "an idle pool does not keep the process alive, even with a thread that spins",
  async () => {
    const program = `import { WorkerPool } from ${JSON.stringify(`file://${ROOT}/mod.ts`)};
    const pool = new WorkerPool(${JSON.stringify(ANYTHING)}, { threads: 2 });
    await pool.run(["async () => { await 0; for (;;); }"], { timeoutMs: 20 }).catch((e) => console.log(e.name));
    pool.run("not awaited").then(console.log);`;
    const wanted = { code: 0, stdout: "TimeoutError\nnot awaited\n", stderr: "" };
    assert.deepEqual(await finish(startDeno(["eval", program])), wanted);
  },
);

test("map throws for a wrong option at the call, before it is iterated", async () => {
  await using pool = new WorkerPool("data:text/javascript,export default (n) => n", { threads: 1 });
  assert.throws(() => pool.map([1], { orderd: false } as never), /unknown option orderd/);
  assert.throws(() => pool.map([1], { maxInFlight: 0 }), /maxInFlight must be/);
  assert.throws(() => pool.map([1], { timeoutMs: -1 }), /timeoutMs must be/);
});
