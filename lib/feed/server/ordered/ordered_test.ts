import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { lines, modelOutput, serve } from "../../../testing/feed_server.ts";
import { holds, test } from "../../../testing/harness.ts";
import type { StoreState } from "../../store/store.ts";
import { generateWorkload, MIXES, parseMix } from "../../workload.ts";
import { buffersOf, wantedHostBytes } from "../run.ts";
import { allocateServerStore } from "../setup.ts";

const request = fc.record({
  command: fc.oneof(
    { weight: 30, arbitrary: fc.constantFrom("ADD", "REMOVE", "REMOVE", "CONTAINS") },
    { weight: 1, arbitrary: fc.constant("FEED") },
  ),
  id: fc.oneof(fc.integer(), fc.string()),
  body: fc.string({ unit: "binary", maxLength: 40 }),
  timestamp: fc.oneof(
    fc.integer({ min: -9, max: 9 }),
    fc.double({ noNaN: true, noDefaultInfinity: true }),
  ),
});
const script = fc.array(request, { minLength: 1, maxLength: 60 });
const workload = [...generateWorkload(300_000, MIXES.mixed, 3)].join("");

test("a sequential run equals the model, cut at any bytes", () =>
  holds(fc.asyncProperty(
    script,
    fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 }),
    async (requests, cuts) => {
      assert.equal((await serve(lines(requests), { cuts })).output, modelOutput(requests));
    },
  )));

test("any N, B, cuts and memory limit give the sequential output, bad lines too", () =>
  holds(
    fc.asyncProperty(
      script,
      fc.record({
        threads: fc.integer({ min: 1, max: 5 }),
        block: fc.constantFrom(1, 7, 50, 1e9),
        maxBytes: fc.constantFrom(2 ** 26, 2 ** 26, 2 ** 20),
        cuts: fc.array(fc.integer({ min: 9000, max: 99_000 }), { minLength: 1 }),
      }),
      async (requests, serving) => {
        const odd = `${lines(requests)}{"command":"ADD","id":\n`;
        const input = workload.slice(0, 5e6).replace(/(?<=0000,.*\n)/g, () => odd);
        const [one, many] = [
          await serve(input, { ...serving, threads: 0 }),
          await serve(input, serving),
        ];
        assert.ok(one.badRequests > 5);
        assert.ok(many.output === one.output);
      },
    ),
    8,
  ));

test("eight threads share the work, in blocks of at most B", async () => {
  const many = await serve(workload, { threads: 8, block: 50 });
  assert.ok(many.output === (await serve(workload)).output);
  assert.equal(many.threads.reduce((sum, { requests }) => sum + requests, 0), 300_000);
  assert.equal(many.threads.length, 8);
  assert.ok(many.threads.every(({ requests, blocks }) => requests <= 50 * blocks));
});

test("a worker that fails ends the run with its message", async () => {
  const run = serve(workload, { threads: 3, cuts: [999], failingThread: 1 });
  await assert.rejects(run, /thread 1 failed: .*made to fail/);
});

test("a failure of the main thread stops the workers", async () => {
  const run = serve(workload, { threads: 3, cuts: [999], failingThread: 0 });
  await assert.rejects(run, /^Error: the write was made to fail/);
});

test("nothing after a DONE is applied or answered, by any thread", async () => {
  const before = workload.slice(0, workload.indexOf("\n", 700_000) + 1);
  const { output, badRequests } = await serve(`${before}{"command":"DONE"}\nbad\n${workload}`, {
    threads: 8,
    cuts: [5000],
  });
  assert.ok(output === (await serve(before)).output);
  assert.equal(badRequests, 0);
});

const ENCODINGS = {
  "UTF-8": (text: string) => new TextEncoder().encode(text),
  "UTF-16LE": (text: string) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16BE": (text: string) => Buffer.from(text, "utf16le").swap16(),
};
const sizedRequest = fc.record({
  command: fc.constantFrom("ADD", "ADD", "ADD", "REMOVE", "CONTAINS", "FEED"),
  id: fc.nat(),
  body: fc.tuple(
    fc.constantFrom("x", 'é"', "😀\n{"),
    fc.oneof(fc.nat(40), fc.nat(40), fc.nat(3000), fc.nat(300_000)),
  ).map(([unit, count]) => unit.repeat(count)),
  timestamp: fc.nat(4),
});

for (const [name, encode] of Object.entries(ENCODINGS)) {
  test(`${name} with bodies of any length, cut anywhere, equals the model on threads`, () =>
    holds(
      fc.asyncProperty(
        fc.array(sizedRequest, { minLength: 8, maxLength: 20 }),
        fc.constantFrom("\n", "\r\n", "\r", " "),
        fc.array(fc.oneof(fc.integer({ min: 1, max: 99 }), fc.integer({ min: 1, max: 300_000 }))),
        async (requests, lineEnd, cuts) => {
          const input = encode(lines(requests).replaceAll("\n", lineEnd));
          const { output } = await serve(input, { threads: 4, cuts: [...cuts, 9001] });
          assert.ok(output === modelOutput(requests));
        },
      ),
      20,
    ));
}

test("old requests in every buffer are never served", () => {
  const old = new TextEncoder().encode(
    '{"command":"REMOVE","id":"old","timestamp":1}\n'.repeat(5000),
  );
  function prepare(store: StoreState) {
    const bytes = new Uint8Array(store.near.memory.buffer);
    for (let thread = 0; thread < store.threads; thread++) {
      const { long, backlog, input } = buffersOf(store, thread);
      for (const start of [long.start, backlog, input.start, input.rewrites]) bytes.set(old, start);
    }
  }
  return holds(
    fc.asyncProperty(
      script,
      fc.array(fc.integer({ min: 1, max: 99 }), { minLength: 1 }),
      fc.nat(40),
      async (requests, cuts, kept) => {
        const input = lines(requests) +
          '{"command":"REMOVE","id":"new","timestamp":1}'.slice(0, kept);
        const { output } = await serve(input, { threads: 3, cuts, prepare });
        assert.equal(output, (await serve(input)).output);
        assert.ok(output.startsWith(modelOutput(requests)));
      },
    ),
    40,
  );
});

const withFeeds = [...generateWorkload(4000, parseMix("add=60,remove=20,feed=4"), 2)].join("")
  .replaceAll('"body":"', `"body":"${"long ".repeat(9)}`);
const withFeedsAnswered = modelOutput(
  withFeeds.trim().split("\n").slice(0, -1).map((line) => JSON.parse(line)),
);

test("FEEDs among other requests equal the model", async () => {
  assert.ok((await serve(withFeeds, { threads: 8 })).output === withFeedsAnswered);
});

test("once a FEED has been seen, reads with many are divided among threads", async () => {
  // There are four reads. Each thread may take one before any FEED is seen, but not two.
  const { output, threads } = await serve(withFeeds, { threads: 2, cuts: [100_000] });
  assert.ok(output === withFeedsAnswered);
  assert.ok(threads.reduce((sum, { blocks }) => sum + blocks, 0) > 8);
});

test("a feed too large for a snapshot is listed from the store", async () => {
  const hostBytes = wantedHostBytes(0) + 3 * 600_000;
  assert.ok((await serve(withFeeds, { threads: 3, hostBytes })).output === withFeedsAnswered);
});

test("tails of bodies in the annex are listed and freed like any other", async () => {
  const { output } = await serve(withFeeds, { threads: 4, spillAfterBytes: 20_000 });
  assert.ok(output === withFeedsAnswered);
});

test("the largest limit works with the most threads' buffers", async () => {
  const { output } = await serve(withFeeds, { threads: 2, maxBytes: 2 ** 32 });
  assert.ok(output === withFeedsAnswered);
  const { output: last } = buffersOf(allocateServerStore(2 ** 32, 256), 255);
  assert.ok(last.end - last.start > 2 ** 18 && last.end < 2 ** 31);
});

test("a read that holds no whole request is served as nothing", async () => {
  const requests = Array.from({ length: 4000 }, (_, id) => (
    { command: "ADD", id, body: "y".repeat(id % 200 === 199 ? 120_000 : 400), timestamp: id }
  ));
  const wanted = requests.map(({ id }) => `{"success":true,"id":${id}}\n`).join("");
  assert.ok((await serve(lines(requests), { threads: 4, cuts: [65536] })).output === wanted);
});
