import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Queue } from "../../../mod.ts";
import { holds, test } from "../../testing/harness.ts";

const queue = new Queue();
function through<T>(item: T) {
  queue.pushSync(item);
  return queue.popSync() as T;
}

test("the default codec keeps what structuredClone keeps", () => {
  const everything = {
    withBigInt: true,
    withBoxedValues: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withSparseArray: true,
    withTypedArray: true,
    withNullPrototype: true,
    stringUnit: "binary",
  } as const;
  return holds(
    fc.property(
      fc.anything(everything),
      (item) => assert.deepEqual(through([item]), structuredClone([item])),
    ),
    1000,
  );
});

test("rare kinds of value come out as they went in", () => {
  const named = Object.assign([1, , 3], { extra: true });
  for (
    const item of [
      /a/giu,
      "\ud800".repeat(99),
      new DataView(new ArrayBuffer(2)),
      named,
      JSON.parse('{"__proto__":1}'),
      new RangeError("no", { cause: 1 }),
      null,
    ]
  ) {
    assert.deepEqual(through(item), item);
  }
});

test("cycles and shared parts are kept", () => {
  const parts = Array.from({ length: 40 }, () => new Date(0));
  const item = { parts, again: parts[33], map: new Map() };
  item.map.set("self", item);
  const copy = through(item);
  assert.ok(copy.again === copy.parts[33] && copy.map.get("self") === copy);
});

test("what cannot be cloned passes as JSON", () => {
  assert.deepEqual(through({ at: new Date(0), run() {} }), { at: "1970-01-01T00:00:00.000Z" });
  assert.equal(through(new URL("https://example.com/")), "https://example.com/");
  for (const item of [undefined, () => {}]) assert.throws(() => queue.pushSync(item), TypeError);
});

test("a getter may push", () => {
  assert.deepEqual(
    through({
      first: "a",
      get second() {
        return through("inner");
      },
    }),
    { first: "a", second: "inner" },
  );
});

test("types follow the codec and the handle", () => {
  const numbers = Queue.from(new Queue({ codec: "int32" }).handle);
  const bytes = new Queue({ codec: "bytes" });
  const item: number | undefined = numbers.tryPop();
  const some: Uint8Array[] = bytes.peekAll();
  // @ts-expect-error A queue of int32 takes no string.
  assert.throws(() => numbers.tryPush("1"), TypeError);
  assert.deepEqual([item, some], [undefined, []]);
});
