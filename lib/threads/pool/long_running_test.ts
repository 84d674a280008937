import assert from "node:assert/strict";
import { parallelMap, Queue, sharedArray, spawn, WorkerPool } from "../../../mod.ts";
import { test, until } from "../../testing/harness.ts";

const moduleOf = (code: string) => `data:text/javascript,${encodeURIComponent(code)}`;
// deno-lint-ignore no-explicit-any
type AnyModule = Record<string, (...args: any[]) => any>;
const poolOf = (code: string, options = {}) =>
  WorkerPool.of<AnyModule>(moduleOf(code), { threads: 1, ...options });

const SPIN = `export function spin(state) {
  Atomics.add(state, 0, 1);
  while (Atomics.load(state, 1) === 0);
}`;

test("aborted tasks that go on computing count against threads", async () => {
  await using pool = poolOf(`${SPIN} export const one = () => 1;`);
  const state = sharedArray(Int32Array, 2);
  for (const started of [1, 2]) {
    const controller = new AbortController();
    const task = pool.with({ signal: controller.signal }).spin(state);
    await until(() => Atomics.load(state, 0) === started);
    controller.abort();
    await assert.rejects(task, { name: "AbortError" });
  }
  const next = pool.call.one();
  assert.equal(
    await Promise.race([next, new Promise((resolve) => setTimeout(resolve, 300, "waits"))]),
    "waits",
  );
  Atomics.store(state, 1, 1);
  assert.equal(await next, 1);
});

test("maxBacklog holds after a run of quick tasks", async () => {
  const pool = new WorkerPool(moduleOf("export default (wait) => wait && new Promise(() => {})"), {
    threads: 1,
    maxBacklog: 4,
  });
  await Promise.all(Array.from({ length: 20_000 }, () => pool.run(false)));
  const admitted = [];
  for (let task; (task = pool.tryRun(true));) admitted.push(task.catch(() => {}));
  assert.ok(admitted.length <= 6, `${admitted.length}`);
  assert.equal(pool.backlog, 4);
  await pool.terminate();
});

test("short tasks leave a thread that is in a long one, though the pool is never idle", async () => {
  await using pool = poolOf(`${SPIN} export const short = () => {};`, { threads: 2 });
  await pool.each.short();
  const state = sharedArray(Int32Array, 2);
  let isOver = false;
  const rounds = Array(100).fill(0);
  const clients = rounds.map(async (_, client) => {
    for (; !isOver; rounds[client]++) await pool.call.short();
  });
  await until(() => rounds[0] > 50);
  const long = pool.call.spin(state);
  await until(() => Atomics.load(state, 0) === 1);
  const before = [...rounds];
  await until(() => rounds.every((count, client) => count > before[client] + 2));
  Atomics.store(state, 1, 1);
  isOver = true;
  await Promise.all([long, ...clients]);
});

test("a stream that is closed unread gives its thread back", async () => {
  await using pool = poolOf(
    "export function* rows() { for (;;) yield 1; } export const one = () => 1;",
  );
  await ReadableStream.from(pool.call.rows() as unknown as AsyncIterable<number>).cancel();
  assert.equal(await pool.call.one(), 1);
});

test("logging or serialising a pool starts no task", async () => {
  await using pool = poolOf(
    "let calls = 0; export const count = () => ++calls, toJSON = count, toString = count;",
  );
  JSON.stringify({ pool });
  Deno.inspect(pool, { getters: true });
  assert.match(`${pool.call}`, /WorkerPool/);
  assert.equal(await pool.call.count(), 1);
});

test("each runs once on every thread, and again on a replacement", async () => {
  await using pool = poolOf(
    `const seen = [];
    export const note = ({ word }) => seen.push(word), list = () => seen, die = () => close();
    export function fail() { throw new RangeError("no model"); }`,
    { threads: 3 },
  );
  const argument = { word: "first" };
  const first = pool.each.note(argument);
  argument.word = "second";
  const listed = pool.call.list();
  assert.deepEqual([await first, await listed], [[1, 1, 1], ["first"]]);
  await assert.rejects(pool.each.fail(), /no model/);
  await pool.each.note(argument);
  for (let i = 0; i < 3; i++) await assert.rejects(pool.call.die(), { name: "ThreadError" });
  assert.deepEqual(await pool.call.list(), ["first", "second"]);
  assert.deepEqual(await pool.each.list(), Array(3).fill(["first", "second"]));
  await assert.rejects(pool.each.die(), { name: "ThreadError" });
  assert.deepEqual(await pool.call.list(), ["first", "second"]);
});

test("a thread fires unload before close resolves", async () => {
  const closed = new Queue<string>();
  const pool = poolOf(
    `export const open = (log) => addEventListener("unload", () => log.pushSync("closed"));`,
    { threads: 2 },
  );
  await pool.each.open(closed);
  await pool.close();
  assert.deepEqual(closed.peekAll(), ["closed", "closed"]);
  await assert.rejects(pool.each.open(closed), { name: "ClosedError" });
});

test("a module that handles its stray errors keeps its thread", async () => {
  for (
    const handler of [
      `for (const type of ["error", "unhandledrejection"]) addEventListener(type, (event) => event.preventDefault());`,
      `process.on("unhandledRejection", () => {}).on("uncaughtException", () => {});`,
    ]
  ) {
    await using pool = poolOf(`${handler}
      export function run() {
        Promise.reject(new Error("stray"));
        setTimeout(() => { throw new Error("stray"); });
        return new Promise((resolve) => setTimeout(resolve, 20, "finished"));
      }`);
    assert.equal(await pool.call.run(), "finished");
  }
});

test("an error that one task leaves behind does not fail the next, but its own does", async () => {
  await using pool = poolOf(`
    console.error = () => {};
    let next, release;
    export function leave() {
      new Promise((resolve) => release = resolve).then(() => {
        setTimeout(() => { setTimeout(next, 0, "finished"); throw new Error("from a timer"); });
        throw new Error("from a promise");
      });
    }
    export const later = () => new Promise((resolve) => { next = resolve; release(); });
    export const own = () => new Promise(() => setTimeout(() => { throw new Error("its own"); }));`);
  await pool.call.leave();
  assert.equal(await pool.call.later(), "finished");
  await assert.rejects(pool.call.own(), /its own/);
});

Deno.test("spawn, a loop and a closed pool pass the sanitizers", {
  sanitizeOps: true,
  sanitizeResources: true,
}, async () => {
  assert.equal(await spawn(() => 1), 1);
  await parallelMap([1, 2, 3, 4], () => {
    for (const until = Date.now() + 60; Date.now() < until;);
  });
  await using pool = poolOf("export const one = () => 1");
  assert.equal(await pool.call.one(), 1);
});
