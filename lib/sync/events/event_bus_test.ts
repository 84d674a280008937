import assert from "node:assert/strict";
import * as fc from "fast-check";
import { spawn } from "../../../mod.ts";
import * as errors from "../../core/errors.ts";
import { holds, test } from "../../testing/harness.ts";
import { onThreads, THREADS } from "../../testing/threads.ts";
import { EventBus } from "./event_bus.ts";

test("a skipping subscriber is told exactly what it missed", () =>
  holds(
    fc.property(fc.array(fc.option(fc.string({ maxLength: 20 })), { size: "medium" }), (steps) => {
      const bus = new EventBus<{ t: string }>({ history: 4, maxBytes: 120 });
      const published: string[] = [];
      using slow = bus.subscribe("t", { whenSlow: "skip" });
      let seen = 0;
      for (const text of steps) {
        if (text !== null) assert.equal(bus.tryPublish("t", text), published.push(text));
        else if (seen === published.length) assert.equal(slow.tryNext(), undefined);
        else {
          const sequence = Math.max(seen + 1, bus.firstSequence);
          assert.deepEqual(slow.tryNext(), {
            topic: "t",
            data: published[sequence - 1],
            sequence,
            missed: sequence - seen - 1,
          });
          seen = sequence;
        }
        assert.ok(bus.lastSequence - bus.firstSequence < 4);
      }
    }),
  ));

test("a waiting subscriber holds publishers back until it reads or leaves", async () => {
  const bus = new EventBus<{ a: number; b: number }>({ history: 2 });
  const odd = bus.subscribe("a", { filter: ({ data }) => data % 2 === 1 });
  assert.deepEqual([bus.tryPublish("b", 1), bus.tryPublish("a", 2), bus.tryPublish("a", 3)], [
    1,
    2,
    undefined,
  ]);
  const publishing = Promise.all([3, 4, 5, 6].map((n) => bus.publish("a", n)));
  for await (const { data } of odd) {
    assert.equal(data, 3);
    break;
  }
  assert.deepEqual(await publishing, [3, 4, 5, 6]);
  assert.throws(() => bus.subscribe("a", { from: 1 }), /history begins at 5/);
  bus.close();
  assert.throws(() => bus.tryPublish("a", 1), errors.ClosedError);
});

test("replay joins live events from other threads with no gap and no repeat", async () => {
  const bus = new EventBus<{ n: number[] }>({ history: 64 });
  const all = Array.fromAsync(bus.subscribe("n"));
  const seen = await onThreads(THREADS, bus.handle, async (handle, thread) => {
    const bus = EventBus.from<{ n: number[] }>(handle);
    const events = [];
    for (let i = 0; thread < 4 && i < 500; i++) {
      thread % 2 ? await bus.publish("n", [thread, i]) : bus.publishSync("n", [thread, i]);
    }
    if (thread < 4) return [];
    using spy = bus.subscribe("n", { from: 1, whenSlow: "skip" });
    let mine;
    while (!mine) {
      try {
        mine = bus.subscribe("n", { from: spy.nextSync()!.sequence });
      } catch (error) {
        if (!(error instanceof RangeError)) throw error;
      }
    }
    while (events.at(-1)?.sequence !== 2000) {
      events.push(thread % 2 ? (await mine.next())! : mine.nextSync()!);
    }
    mine.close();
    return events;
  });
  bus.close();
  const events = await all;
  assert.ok(events.every(({ sequence }, i) => sequence === i + 1) && events.length === 2000);
  for (const each of seen.slice(4)) assert.deepEqual(each, events.slice(-each.length));
  for (const thread of [0, 1, 2, 3]) {
    assert.ok(
      events.filter(({ data }) => data[0] === thread).every(({ data }, i) => data[1] === i),
    );
  }
});

test("a subscriber keeps to its timeout among events that it does not want", async () => {
  const bus = new EventBus();
  const filter = () => !bus.publishSync("noise", 0);
  using events = bus.subscribe("noise", { filter });
  bus.publishSync("noise", 0);
  assert.equal(events.tryNext(), undefined);
  assert.throws(() => events.nextSync({ timeoutMs: 5 }), errors.TimeoutError);
  await assert.rejects(events.next({ signal: AbortSignal.timeout(5) }), { name: "TimeoutError" });
});

test("events keep their values, as the items of a queue do", async () => {
  const bus = new EventBus();
  using events = bus.subscribe("é\ud800");
  const values = [new Map([[1, new Date(5)]]), undefined, null, 10n, {
    list: [NaN],
    at: new Set([1]),
  }];
  for (const value of values) await bus.publish("é\ud800", value);
  assert.deepEqual(values.map(() => events.tryNext()!.data), values);
  await bus.publish("é\ud800", { toJSON: () => "as JSON" });
  assert.equal(events.tryNext()!.data, "as JSON");
});

test("a bus takes a codec, which goes along to other threads", async () => {
  const codec = {
    encode: (n: number) => Uint8Array.of(n),
    decode: (bytes: Uint8Array) => bytes[0],
  };
  const bus = new EventBus<{ level: number }>({ codec });
  await spawn((bus) => bus.publishSync("level", 257), bus);
  assert.equal(EventBus.from(bus.handle, codec).subscribe("level", { from: 1 }).tryNext()!.data, 1);
  assert.throws(() => new EventBus({ codec: "int32" }).tryPublish("n", "x"), /int32/);
});
