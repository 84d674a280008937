import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Queue } from "../sync/queue/queue.ts";
import type { PipelineEvent } from "../sync/stream/stage_runner.ts";
import {
  fakeTime,
  finish,
  holds,
  ROOT,
  settle,
  startDeno,
  systemTest,
  test,
} from "../testing/harness.ts";
import { runUntil, sleep, timedSource } from "../testing/time.ts";
import { Pipeline } from "./pipeline.ts";

const stage = fc.record({
  concurrency: fc.integer({ min: 1, max: 3 }),
  buffer: fc.integer({ min: 1, max: 3 }),
  ordered: fc.boolean(),
  whenFull: fc.constantFrom("wait", "wait", "drop"),
  delayMs: fc.nat(4),
  failsOn: fc.nat(30),
});

test("every item is processed, failed or dropped, exactly once, however a pipeline ends", () =>
  holds(
    fc.asyncProperty(
      fc.array(fc.nat(2), { maxLength: 30, size: "max" }),
      fc.array(stage, { minLength: 1, maxLength: 3 }),
      fc.record({
        ending: fc.constantFrom("abort", "close", "break", "none"),
        at: fc.nat(30),
        iterate: fc.boolean(),
        breaks: fc.boolean(),
      }),
      async (gaps, stages, { ending, at, iterate, breaks }) => {
        using clock = fakeTime();
        const controller = new AbortController();
        const given: number[] = [];
        const [processed, failed, dropped]: number[][] = [[], [], []];
        const pipeline = Pipeline.from(timedSource(gaps, given, breaks), {
          signal: controller.signal,
          onError: ({ ids }) => failed.push(...ids),
          onEvent: (event) => event.type === "dropped" && dropped.push(event.id),
        });
        let overrun = false;
        for (const { delayMs, failsOn, ...options } of stages) {
          let running = 0;
          pipeline.stage((n) => {
            if (n === failsOn) throw new Error("no");
            if (delayMs === 0) return n;
            overrun ||= ++running > options.concurrency;
            return sleep(delayMs * (1 + n % 3)).then(() => (running--, n));
          }, options);
        }
        if (ending === "abort" || ending === "close") {
          setTimeout(() => ending === "abort" ? controller.abort() : pipeline.close(), at);
        }
        const loop = async () => {
          for await (const n of pipeline) {
            if (processed.push(n) > at / 4 && ending === "break") break;
          }
        };
        const run = iterate
          ? loop().catch((error) => assert.equal(error, controller.signal.reason))
          : pipeline.consume((n) => processed.push(n));
        await runUntil<unknown>(clock, run);
        await runUntil(clock, sleep(100));

        assert.deepEqual([...processed, ...failed, ...dropped].sort((a, b) => a - b), given);
        const lengths = {
          accepted: given.length,
          processed: processed.length,
          failed: failed.length,
          dropped: dropped.length,
        };
        assert.deepEqual([pipeline.counts, overrun], [lengths, false]);
        if (stages.every(({ ordered }) => ordered)) {
          assert.deepEqual(
            processed,
            processed.toSorted((a, b) => a - b),
          );
        }
        if (stages.every(({ whenFull }) => whenFull === "wait") && ending === "none") {
          assert.deepEqual([given.length, dropped], [gaps.length, []]);
        }
      },
    ),
    250,
  ));

test("producers feed consumers, and close drains what they made", async () => {
  const events: PipelineEvent[] = [];
  const seen = new Set<number>();
  let made = 0;
  const pipeline = Pipeline.produce((producer) => ({ producer, n: ++made }), {
    concurrency: 3,
    onEvent: (e) => events.push(e),
  });
  const counts = await pipeline.consume(async ({ producer, n }) => {
    seen.add(producer);
    if (n === 50) pipeline.close();
    await sleep(0);
  }, { name: "save", concurrency: 2, buffer: 4 });
  assert.deepEqual([counts, seen.size], [
    { accepted: made, processed: made, failed: 0, dropped: 0 },
    3,
  ]);
  assert.ok(made < 62, "the producers ran ahead");
  assert.deepEqual(events.map(({ type, stage }) => `${type} ${stage}`), [
    "started source",
    "started save",
    "stopped source",
    "stopped save",
  ]);
});

test("sources merge, stages run on threads in order, and breaking out closes them all", async () => {
  const closed: number[] = [];
  function* endless(first: number) {
    try {
      for (let n = first;; n += 2) yield n;
    } finally {
      closed.push(first);
    }
  }
  const got = [];
  const double = "data:text/javascript,export default (n) => 2 * n";
  const pipeline = Pipeline.merge([endless(1), Pipeline.from(endless(0))]).stage<number>(double, {
    concurrency: 3,
    ordered: true,
  });
  for await (const n of pipeline) if (got.push(n) === 500) break;
  for (const rest of [0, 2]) {
    assert.ok(got.filter((n) => n % 4 === rest).every((n, i) => n === 4 * i + rest));
  }
  assert.deepEqual(closed.sort(), [0, 1]);
  const { accepted, processed, dropped } = pipeline.counts;
  assert.deepEqual([processed, dropped], [500, accepted - 500]);
});

systemTest(
  "ten million items through a slow consumer take no more memory than one million",
  async () => {
    const program = `import { batch, Pipeline } from ${JSON.stringify(`file://${ROOT}/mod.ts`)};
    function* count() { for (let n = 0; n <= 1e7; n++) yield n; }
    const batches = batch(count(), { minItems: 10, maxTimeMs: 1e6 });
    await Pipeline.from(batches).consume(async ([n]) => {
      if (n % 1e4 === 0) await new Promise((resolve) => setTimeout(resolve));
      if (n === 1e6 || n === 1e7) gc(), console.log(Deno.memoryUsage().heapUsed);
    });`;
    const { stdout, stderr } = await finish(startDeno(["eval", "--v8-flags=--expose-gc", program]));
    const [early, late] = stdout.split("\n").map(Number);
    assert.ok(late < early + 500_000, stdout + stderr);
  },
);

for (const concurrency of [0, 1, 4]) {
  test(`with keepOpen, leaving early loses no item, at a concurrency of ${concurrency}`, async () => {
    const queues = [0, 50].map((first) => {
      const queue = new Queue<number>();
      queue.pushManySync(Array.from({ length: 50 }, (_, i) => first + i));
      return queue;
    });
    const merged = Pipeline.merge(queues, { keepOpen: true });
    const seen = [];
    if (concurrency > 0) merged.stage((n) => Promise.resolve(n), { concurrency });
    for await (const n of merged) {
      await settle();
      if (seen.push(n) === 3) break;
    }
    const all = [...seen, ...queues.flatMap((queue) => queue.peekAll())];
    assert.deepEqual([all.length, new Set(all).size, queues[0].closed, merged.counts.dropped], [
      100,
      100,
      false,
      0,
    ]);
  });
}

test("a signal ends a pipeline whose source and stages never wait", async () => {
  const endless = { [Symbol.iterator]: () => ({ next: () => ({ value: 1 }) }) };
  const counts = await Pipeline.from(endless, { signal: AbortSignal.timeout(10) }).consume(
    () => {},
  );
  assert.ok(counts.processed > 0);
});
