import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Queue, sharedArray, spawn, TimeoutError, withTransfer } from "../../../mod.ts";
import { test } from "../../testing/harness.ts";

const there = <T>(value: T) => spawn((value) => value, value);

test("built-in objects that postMessage would empty arrive whole, both ways", async () => {
  const back = await there({
    url: new URL("http://example.test/a?b=1"),
    headers: new Headers({ a: "1" }),
    blob: new Blob(["abc"]),
    buffer: Buffer.from("hé"),
    day: Temporal.PlainDate.from("2030-01-02"),
    symbol: Symbol.for("a"),
  });
  assert.deepEqual(
    [
      back.url.searchParams.get("b"),
      back.headers.get("a"),
      await back.blob.text(),
      `${back.buffer}`,
      back.day.day,
      back.symbol,
    ],
    ["1", "1", "abc", "hé", 2, Symbol.for("a")],
  );
});

test("what cannot arrive whole is refused with its path", async () => {
  class Secret {
    #code = 7;
    code = () => this.#code;
  }
  class Hidden {
    #code = 7;
    get code() {
      return this.#code;
    }
  }
  await assert.rejects(
    there({ list: [1, new WeakMap()] }),
    /arguments\[0\]\.list\[1\] is a WeakMap/,
  );
  await assert.rejects(
    there(new Map([["k", new Request("http://example.test/")]])),
    /\.get\("k"\) is a Request/,
  );
  await assert.rejects(
    there([new Hidden()]),
    /arguments\[0\]\[0\] is a Hidden with private members/,
  );
  await assert.rejects(there(new Secret()), /uses this/);
  await assert.rejects(
    spawn(() => ({ "a b": [1].values() })),
    /result\["a b"\] is a Array Iterator/,
  );
  const queue = new Queue();
  for (
    const lost of [
      new Blob([]),
      new Headers(),
      AbortSignal.abort(),
      new Hidden(),
      Promise.resolve(),
    ]
  ) {
    assert.throws(
      () => queue.pushSync({ list: [lost] }),
      /item\.list\[0\] is a \w+, which cannot be stored/,
    );
  }
  assert.throws(
    () => queue.pushSync({ map: new Map([[1, 2]]), run() {} }),
    /item\.map is a Map.*beside a function/,
  );
  assert.equal(queue.length, 0);
});

test("an instance that arrives without its class keeps its fields, and its members say what is missing", async () => {
  class Account {
    #limit = 5;
    owner = "Ada";
    get limit() {
      return this.#limit;
    }
  }
  assert.deepEqual(await there(new Account()), { owner: "Ada" });
  await assert.rejects(
    spawn((account) => account.limit, new Account()),
    /limit is missing, since this Account came/,
  );
});

test("an error inside a result or a queue's item is kept as a thrown one is", async () => {
  const errors = [
    Object.assign(new RangeError("no"), { name: "HttpError", status: 404, retry() {} }),
    new TimeoutError("late"),
  ];
  const queue = new Queue<typeof errors>();
  queue.pushSync(errors);
  for (const [own, skeins] of [await there(errors), queue.tryPop()!]) {
    assert.ok(own instanceof RangeError && skeins instanceof TimeoutError);
    assert.deepEqual([own.name, own.stack, Reflect.get(own, "status")], [
      "HttpError",
      errors[0].stack,
      404,
    ]);
  }
});

test("withTransfer moves a buffer from any depth", async () => {
  const bytes = Uint8Array.of(1, 2);
  const { inner } = await spawn(
    ({ list: [bytes] }) => ({ inner: withTransfer({ bytes }, [bytes.buffer]) }),
    {
      list: [withTransfer(bytes, [bytes.buffer])],
    },
  );
  assert.deepEqual([bytes.length, inner], [0, { bytes: Uint8Array.of(1, 2) }]);
});

test("an AbortSignal aborts on a thread that only computes, and on one that listens", async () => {
  const controller = new AbortController();
  const started = new Queue();
  const rounds = sharedArray(Int32Array, 1);
  const reasons = Promise.all([
    spawn(
      (signal, started, rounds) => {
        started.pushSync(signal.aborted);
        while (!signal.aborted) rounds[0]++;
        return signal.reason;
      },
      controller.signal,
      started,
      rounds,
    ),
    spawn(
      (signal, started) => {
        started.pushSync(signal.aborted);
        return new Promise((resolve) =>
          signal.addEventListener("abort", () => resolve(signal.reason))
        );
      },
      controller.signal,
      started,
    ),
  ]);
  assert.deepEqual([await started.pop(), await started.pop()], [false, false]);
  controller.abort({ code: 7 });
  assert.deepEqual(await reasons, [{ code: 7 }, { code: 7 }]);
  await assert.rejects(spawn((signal) => signal.throwIfAborted(), AbortSignal.abort()), {
    name: "AbortError",
  });
});
