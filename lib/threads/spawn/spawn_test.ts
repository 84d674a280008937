import assert from "node:assert/strict";
import {
  Barrier,
  Condition,
  Mutex,
  Queue,
  QueueClosedError,
  sharedArray,
  SharedMap,
  spawn,
  ThreadError,
  ThrottleQueue,
  TokenBucket,
} from "../../../mod.ts";
import { finish, ROOT, startDeno, systemTest, test } from "../../testing/harness.ts";

test("a spawned function starts at once, so its caller may block on it", async () => {
  const queue = new Queue({ codec: "int32" });
  const pushed = spawn((queue) => queue.pushSync(7), queue);
  assert.deepEqual([queue.popSync({ timeoutMs: 30_000 }), await pushed], [7, true]);
});

test("more functions than cores meet at a barrier", async () => {
  const barrier = new Barrier({ parties: 8 });
  const led = await Promise.all(
    Array.from({ length: 8 }, () => spawn((barrier) => barrier.waitSync(), barrier)),
  );
  assert.equal(led.filter(Boolean).length, 1);
});

test("a spawned function can spawn", async () => {
  assert.equal(await spawn((n) => spawn((n) => n + 1, 2 * n), 3), 7);
});

test("Skein's objects arrive as themselves, both ways, and inside other values", async () => {
  const queue = new ThrottleQueue({ limit: 9 });
  const value = { list: [queue, queue], map: new Map([[1, new Condition(new Mutex())]]) };
  const [same, back, bucket] = await spawn((value) => {
    const same = value.list[0] === value.list[1] && value.list[0] instanceof Queue &&
      value.map.get(1) instanceof Condition;
    return [same, value, new TokenBucket({ capacity: 1, perSecond: 1 })] as const;
  }, value);
  back.list[0].pushSync("hello");
  assert.ok(same && bucket instanceof TokenBucket && value.list[0] === queue);
  assert.equal(queue.tryPop(), "hello");
});

test("a codec of the user's own travels with its queue or map", async () => {
  const codec = {
    encode: (n: number) => Uint8Array.of(n),
    decode(bytes: Uint8Array) {
      return bytes[0];
    },
  };
  const queue = new Queue({ codec });
  const map = new SharedMap<string, number>({ codec });
  await spawn((queue, map) => void queue.pushSync(map.set("a", 257).get("a")!), queue, map);
  assert.equal(queue.tryPop(), 1);
});

test("a function can be an argument", async () => {
  assert.equal(await spawn((twice, n) => twice(n), (n: number) => 2 * n, 4), 8);
});

test("no function is wrongly accused of an outer variable", async () => {
  const sources = [
    "x => x",
    "async function* f({ a, b: [c = 1] = [] }, ...rest) { yield [a, c, rest, f, arguments]; }",
    "() => { outer: for (const i of [1]) { for (var k in {}) continue outer; } return /word+/giu.test(`not ${1e3} code`); }",
    "() => { class A { static #n = 1; get size() { return A.#n; } } try { return new A().size; } catch (error) { return error?.stack; } }",
    "() => { using lock = new Mutex().lockSync(); return typeof missing + { key: 1, method() {} }.key; /* a remark */ }",
  ];
  for (const source of sources) {
    assert.equal(await spawn((fn) => typeof fn, (0, eval)(`(${source})`)), "function");
  }
});

test("a function with no source is refused", async () => {
  await assert.rejects(spawn(Math.max, 1), /wrap it in an arrow function/);
});

test("an error keeps its class, and its stack leads to the function", async () => {
  const closed = new Queue();
  closed.close();
  const error = await spawn(function pushLate(queue) {
    queue.pushSync(1);
  }, closed).catch((error) => error);
  assert.ok(error instanceof QueueClosedError);
  assert.match(error.stack!, /at pushLate \(.*spawn_test\.ts(#pushLate.*:2|:\d\d):/);
});

test("a thread that dies fails its function alone", async () => {
  await assert.rejects(spawn(() => self.close()), ThreadError);
  assert.equal(await spawn((words) => words.length, sharedArray(Int8Array, 3)), 3);
});

systemTest("idle threads do not keep the process alive, and need no permission", async () => {
  const program = `import { spawn } from ${JSON.stringify(`file://${ROOT}/mod.ts`)};
    spawn(() => new Promise((resolve) => setTimeout(resolve, 50, "late"))).then(console.log);`;
  assert.deepEqual(await finish(startDeno(["run", "-"]), program), {
    code: 0,
    stdout: "late\n",
    stderr: "",
  });
});
