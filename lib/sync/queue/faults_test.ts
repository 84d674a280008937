import assert from "node:assert/strict";
import { Queue, ThrottleQueue, TimeoutError } from "../../../mod.ts";
import { settle, test } from "../../testing/harness.ts";

const picky = {
  encode: (n: number) => Uint8Array.of(n),
  decode: ([n]: Uint8Array) => n === 3 ? JSON.parse("{") : n,
};

test("an item that cannot be decoded costs no other, and its error comes next", () => {
  for (
    const queue of [new Queue({ codec: picky }), new ThrottleQueue({ codec: picky, limit: 9 })]
  ) {
    queue.tryPushMany([1, 2, 3, 4]);
    assert.deepEqual(queue.tryPopMany(9), [1, 2, 4]);
    assert.throws(() => queue.tryPop(), SyntaxError);
    assert.equal(queue.tryPop(), undefined);
  }
});

test("clear shows every good item, although one throws", () => {
  const queue = new Queue({ codec: picky });
  const shown: number[] = [];
  queue.tryPushMany([3, 4]);
  assert.throws(() => queue.clear((item) => shown.push(item)), SyntaxError);
  assert.deepEqual(shown, [4]);
});

test("a push that waits keeps its items as they were", async () => {
  const bytes = new Queue({ codec: "bytes", capacity: 1 });
  const numbers = new Queue({ codec: "int32", capacity: 1 });
  const array = Uint8Array.of(1);
  const batch = Int32Array.of(1, 2);
  const pushes = [bytes.push(array), bytes.push(array), numbers.pushMany(batch)];
  array.buffer.transfer();
  batch.fill(9);
  assert.deepEqual(
    [await bytes.pop(), await bytes.pop(), await numbers.pop(), await numbers.pop()],
    [Uint8Array.of(1), Uint8Array.of(1), 1, 2],
  );
  await Promise.all(pushes);
});

test("a getter that throws the second time leaves no slot claimed", () => {
  const queue = new Queue({ codec: "int32" });
  let reads = 0;
  queue.tryPushMany({
    length: 1,
    get 0() {
      return reads++ === 0 ? 5 : JSON.parse("{");
    },
  });
  assert.equal(queue.tryPop(), 5);
});

test("a transferred array is refused, and the queue goes on", () => {
  const queue = new Queue({ codec: "bytes" });
  const gone = new Uint8Array(8);
  gone.buffer.transfer();
  assert.throws(() => queue.tryPush(gone), /has been transferred/);
  assert.ok(queue.tryPush(new Uint8Array(1)));
});

test("a pop whose own codec aborts it still delivers its item", async () => {
  const controller = new AbortController();
  const queue = new Queue({
    codec: { ...picky, decode: ([n]: Uint8Array) => (controller.abort(), n) },
  });
  const pops = [queue.pop({ signal: controller.signal }), queue.pop()];
  queue.tryPushMany([1, 2]);
  assert.deepEqual(await Promise.all(pops), [1, 2]);
});

test("a wait that times out leaves no waiter on the word", async () => {
  const queue = new Queue();
  const { words } = queue.handle.state as { words: Int32Array };
  await assert.rejects(queue.pop({ timeoutMs: 1 }), TimeoutError);
  await settle();
  assert.equal(Atomics.notify(words, 0), 0);
});
