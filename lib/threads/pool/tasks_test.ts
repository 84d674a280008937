import assert from "node:assert/strict";
import {
  Mutex,
  Once,
  Queue,
  sharedArray,
  SharedMap,
  ThreadError,
  TimeoutError,
  withTransfer,
  WorkerPool,
} from "../../../mod.ts";
import { ROOT, systemTest, test } from "../../testing/harness.ts";

const moduleOf = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;
interface Tasks {
  apply<Args extends unknown[]>(task: (...args: Args) => unknown, ...args: Args): unknown;
  echo(value: unknown): unknown;
  count(progress: Int32Array, failAt?: number): Generator<number>;
}
const TASKS = moduleOf(`
  export const apply = (task, ...args) => task(...args), echo = (value) => value;
  export function* count(progress, failAt) {
    try {
      for (let n = 0;; n++) yield n === failAt ? JSON.parse("{") : progress[0] = n;
    } finally {
      progress[1] = 1;
    }
  }`);
const newPool = (options = {}) =>
  // deno-lint-ignore no-explicit-any
  WorkerPool.of<Omit<Tasks, "apply"> & { apply(...args: any[]): any }>(TASKS, {
    threads: 1,
    ...options,
  });

test("values of every size arrive, in order with those that need a message", async () => {
  await using pool = newPool();
  const values = Array.from(
    { length: 3000 },
    (_, i) =>
      [i, "é".repeat(i * 9), { at: new Date(i) }, new Mutex().handle, [new Uint8Array(i)]][i % 5],
  );
  assert.deepEqual(await Promise.all(values.map((value) => pool.call.echo(value))), values);
});

test("each task gets its own copy of its input", async () => {
  await using pool = newPool();
  const list: number[] = [];
  const push = (list: number[]) => list.push(0);
  assert.deepEqual(await Promise.all([1, 2, 3].map(() => pool.call.apply(push, list))), [1, 1, 1]);
});

test("a value that cannot be serialised fails its own task alone", async () => {
  await using pool = newPool();
  const nested = (depth: number) =>
    Array.from({ length: depth }).reduce((inner) => ({ inner }), null);
  const buffer = new ArrayBuffer(8);
  const results = await Promise.allSettled([
    pool.call.echo(nested(3000)),
    pool.call.apply(nested, 3000),
    pool.call.echo(Symbol()),
    pool.call.echo(withTransfer(buffer, [buffer])),
    pool.call.echo(nested(1000)),
  ]);
  assert.deepEqual(results.map(({ status }) => status[0]).join(""), "rrrff");
});

test("an error arrives whole, even one that resists", async () => {
  await using pool = newPool();
  const error = await pool.call.apply(() => {
    const error = new AggregateError([new SuppressedError(new URIError("a"), "b"), 7], "all");
    throw Object.defineProperties(error, {
      cause: { value: error },
      bad: { enumerable: true, get: () => JSON.parse("{") },
    });
  }).catch((error: unknown) => error);
  assert.ok(
    error instanceof AggregateError && error.cause === error &&
      error.errors[0].error instanceof URIError,
  );
  assert.deepEqual([error.errors[0].suppressed, error.errors[1]], ["b", 7]);
});

test("a task's own postMessage reaches nobody", async () => {
  await using pool = newPool();
  assert.equal(
    await pool.call.apply(() => Reflect.get(self, "postMessage")({ skein: "look" }) ?? "done"),
    "done",
  );
});

test("a cancelled task's waits throw, so its locks are released", async () => {
  await using pool = newPool();
  const mutex = new Mutex();
  const queue = new Queue();
  for (const form of ["popSync", "pop"] as const) {
    const controller = new AbortController();
    const started = new Queue();
    const task = pool.with({ signal: controller.signal }).apply(
      async (mutex: Mutex, queue: Queue, started: Queue, form: "pop") => {
        using _guard = mutex.lockSync();
        started.close();
        await queue[form]();
      },
      mutex,
      queue,
      started,
      form,
    );
    await started.pop();
    controller.abort("enough");
    await assert.rejects(task, (reason) => reason === "enough");
    (await mutex.lock()).release();
  }
});

test("a task that is stopped by force leaves no key locked and no Once running", async () => {
  await using pool = newPool();
  const map = new SharedMap().set("a", 1);
  const once = new Once();
  const task = pool.with({ timeoutMs: 100 }).apply(
    (map: SharedMap, once: Once) =>
      once.runSync(() =>
        map.update("a", () => {
          while (true);
        })
      ),
    map,
    once,
  );
  await assert.rejects(task, TimeoutError);
  await assert.rejects(once.run(() => {}), /action of a Once failed/);
  assert.equal(map.get("a"), 1);
});

test("terminate rejects every task, and close gives up at its signal", async () => {
  const stuck = (queue: Queue) => queue.popSync();
  const [one, other] = [newPool(), newPool()];
  const tasks = Promise.allSettled(
    [one, one, other].map((pool) => pool.call.apply(stuck, new Queue())),
  );
  await one.terminate("enough");
  await assert.rejects(other.close({ signal: AbortSignal.timeout(100) }), { name: "TimeoutError" });
  assert.deepEqual(
    (await tasks).map((task) => "reason" in task && (task.reason.name ?? task.reason)),
    ["enough", "enough", "TimeoutError"],
  );
});

test("a task that exhausts its heap fails alone, before or after an await", async () => {
  await using pool = newPool({ maxHeapBytes: 2 ** 26 });
  const hogs = [() => {
    for (const all = [];;) all.push(new Array(1e5).fill(0.5));
  }, async () => {
    await new Promise((resolve) => setTimeout(resolve));
    for (const all = [];;) all.push(new Array(1e5).fill(0.5));
  }];
  for (const hog of hogs) {
    const failed = pool.call.apply(hog);
    const next = pool.call.echo("alive");
    await assert.rejects(failed, { name: ThreadError.name, message: /maxHeapBytes/ });
    assert.equal(await next, "alive");
  }
});

test("a wrong name lists those that exist", async () => {
  await using pool = newPool();
  // @ts-expect-error There is no such export.
  await assert.rejects(pool.call.ehco(1), /no function called ehco; it has apply, count, echo/);
});

test("a generator runs only a little ahead, and leaving the loop ends it", async () => {
  await using pool = newPool();
  const progress = sharedArray(Int32Array, 2);
  for await (const n of pool.call.count(progress)) {
    assert.ok(progress[0] - n <= 17);
    if (n === 500) break;
  }
  assert.equal(progress[1], 1);
});

test("a generator's error comes after its items", async () => {
  await using pool = newPool();
  const seen: number[] = [];
  await assert.rejects(
    Array.fromAsync(pool.call.count(sharedArray(Int32Array, 2), 3), (n) => seen.push(n)),
    SyntaxError,
  );
  assert.deepEqual(seen, [0, 1, 2]);
});

test("timers run while calls follow each other with no pause", async () => {
  await using pool = newPool();
  await pool.call.echo(0);
  for (const signal = AbortSignal.timeout(20); !signal.aborted;) {
    assert.equal(await pool.call.echo(1), 1);
  }
});

test("map with keepOpen gives back what it read ahead", async () => {
  await using pool = new WorkerPool<number, number>(moduleOf("export default (n) => n"), {
    threads: 1,
  });
  const queue = new Queue<number>();
  const all = Array.from({ length: 100 }, (_, i) => i);
  const seen = [];
  await queue.pushMany(all);
  for await (const n of pool.map(queue, { keepOpen: true })) {
    if (seen.push(n) === 3) break;
  }
  assert.deepEqual([[...seen, ...queue.peekAll()].sort((a, b) => a - b), queue.closed], [
    all,
    false,
  ]);
});

systemTest(
  "in a task module, an object is an instance of the class that the module imports",
  async () => {
    const source = `import { Queue, select } from ${JSON.stringify(`file://${ROOT}/mod.ts`)};
    export default async ({ queue }) => queue.constructor === Queue && (await select({ queue })).item;`;
    await using pool = new WorkerPool(moduleOf(source), { threads: 1 });
    const queue = new Queue();
    queue.pushSync("hello");
    assert.equal(await pool.run({ queue }), "hello");
  },
);
