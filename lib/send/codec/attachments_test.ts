import assert from "node:assert/strict";
import {
  EventBus,
  Mutex,
  Queue,
  select,
  sharedArray,
  SharedMap,
  spawn,
  ThrottleQueue,
  WaitGroup,
} from "../../../mod.ts";
import { exploration } from "../../testing/explorations.ts";
import { systemTest, test } from "../../testing/harness.ts";
import { runProgram } from "../../testing/programs.ts";
import { onThreads, THREADS } from "../../testing/threads.ts";

type Request = { n: number; reply: Queue<number> };

for (const capacity of [0, 4]) {
  test(`a request brings its reply queue to a blocked thread, through a queue of capacity ${capacity}`, async () => {
    const requests = new Queue<Request>({ capacity });
    const server = spawn((requests) => {
      for (let request; (request = requests.popSync());) request.reply.pushSync(2 * request.n);
    }, requests);
    const sums = await onThreads(THREADS, requests, (requests, thread) => {
      let sum = 0;
      for (let n = 0; n < 20; n++) {
        const reply = new Queue<number>({ codec: "int32", capacity: 1 });
        requests.pushSync({ n: thread, reply });
        sum += reply.popSync()!;
      }
      return sum;
    });
    requests.close();
    await server;
    assert.deepEqual(sums, sums.map((_, thread) => 40 * thread));
  });
}

test("an item's objects are the same ones after a peek, a batch, a select and a failed push", async () => {
  const queue = new ThrottleQueue<{ lock: Mutex; again: Mutex; group: Map<string, WaitGroup> }>({
    capacity: 2,
    limit: 99,
  });
  const lock = new Mutex({ name: "accounts" });
  const item = { lock, again: lock, group: new Map([["a", new WaitGroup()]]) };
  await queue.pushMany([item, item]);
  assert.equal(queue.tryPush(item), false);
  using _guard = lock.lockSync();
  const seen = [
    ...queue.peekAll(),
    ...queue.peekAll(),
    (await select({ queue })).item!,
    ...queue.tryPopMany(5),
  ];
  assert.equal(seen.length, 6);
  for (const each of seen) {
    assert.ok(
      each.lock.locked && each.lock === each.again && each.group.get("a") instanceof WaitGroup,
    );
  }
});

test("a queue that overwrites keeps the newest items' objects, also where its ring wraps", () => {
  const queue = new Queue<Request>({ capacity: 3, whenFull: "overwrite" });
  const reply = new Queue<number>();
  for (let n = 0; n < 50; n++) queue.pushSync({ n, reply });
  for (const { n, reply } of queue.tryPopMany(9)) reply.pushSync(n);
  assert.deepEqual(reply.peekAll(), [47, 48, 49]);
});

test("bytes that only look like an item with attachments are left alone", () => {
  const queue = new Queue({ codec: "bytes" });
  queue.pushSync(Uint8Array.of(26, 1, 0, 0, 0, 9));
  assert.deepEqual(queue.tryPop(), Uint8Array.of(26, 1, 0, 0, 0, 9));
});

test("a carrier that cannot take one of Skein's objects says so, and stores nothing", () => {
  const [map, bus, queue] = [new SharedMap(), new EventBus(), new Queue()];
  assert.throws(
    () => map.set("a", { reply: queue }),
    /item\.reply is a Queue.*only a Queue carries/,
  );
  assert.throws(() => bus.publishSync("a", [queue]), /item\[0\] is a Queue.*only a Queue carries/);
  const own = new Queue({ codec: { encode: () => Uint8Array.of(1), decode: () => 1 } });
  assert.throws(() => queue.pushSync({ own }), /a Queue with a codec of its own/);
  assert.throws(
    () => queue.pushSync({ queue, run() {} }),
    /item\.queue is a Queue.*beside a function/,
  );
  assert.deepEqual([map.size, bus.lastSequence, queue.length], [0, 0, 0]);
});

systemTest(
  "a shared array in a queue, a map or a bus is a copy, with one warning each",
  async () => {
    const { stdout, stderr } = await runProgram({
      "main.ts": `import { EventBus, Queue, sharedArray, SharedMap } from "@skein/skein";
      const words = sharedArray(Int32Array, [1]), queue = new Queue(), map = new SharedMap(), bus = new EventBus();
      for (const _ of [1, 2]) { queue.pushSync({ words }); map.set(1, words); bus.publishSync("a", words.buffer); }
      words[0] = 2;
      console.log(queue.tryPop().words[0], map.get(1)[0]);`,
    });
    assert.equal(stdout, "1 1\n");
    assert.deepEqual(stderr.match(/(?<=^Skein stored a copy of a shared array in an? )\w+/gm), [
      "Queue",
      "SharedMap",
      "EventBus",
    ]);
  },
);

exploration("a reply queue that comes inside a request is the same queue in every order", {
  setup: () => ({
    requests: new Queue<Request>({ capacity: 1, maxBytes: 4096 }),
    got: sharedArray(Int32Array, 1),
  }),
  threads: [
    ({ requests, got }) => {
      const reply = new Queue<number>({ codec: "int32", capacity: 1 });
      requests.pushSync({ n: 21, reply });
      got[0] = reply.popSync()!;
    },
    ({ requests }) => {
      const { n, reply } = requests.popSync()!;
      reply.pushSync(2 * n);
    },
  ],
  check: ({ got }) => assert.equal(got[0], 42),
});

test("an item that cannot be stored is refused with the path of the cause", () => {
  const queue = new Queue<unknown>();
  const url = new URL("https://example.com/");
  let deep = {};
  for (let i = 0; i < 20_000; i++) deep = { deep };
  const refused: [unknown, RegExp][] = [
    [{ reply: new Queue(), url }, /item\.reply is a Queue, .* make item\.url plain data/],
    [{ url, big: 1n }, /item\.url makes it go as JSON, which fails: .*BigInt/],
    [{ rows: (function* () {})() }, /item\.rows is a Generator/],
    [deep, /nested too deeply/],
  ];
  for (const [item, message] of refused) assert.throws(() => queue.tryPush(item), message);
  assert.throws(
    () => new Queue({ codec: "json" }).tryPush({ reply: new Queue() }),
    /item\.reply is a Queue, which the json codec cannot store/,
  );
  queue.tryPush(Object.assign(new Error("lost"), { url }));
  assert.equal((queue.tryPop() as { url: string }).url, url.href);
});
