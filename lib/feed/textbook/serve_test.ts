import assert from "node:assert/strict";
import * as fc from "fast-check";
import { lines, modelOutput, serve } from "../../testing/feed_server.ts";
import { holds, test } from "../../testing/harness.ts";
import { generateWorkload, parseMix } from "../workload.ts";
import { LOCKINGS } from "./locked_feed.ts";

const workload = [
  ...generateWorkload(20_000, parseMix("add=600,remove=200,contains=200,feed=0.5"), 1),
].join("");
const input = `${
  workload.replace('"id":9000,', '"id":9000,,')
}{"command":"FEED","id":"after DONE"}\n`;
const sorted = (output: string) => output.split("\n").sort();

for (const sync of LOCKINGS) {
  test(`with --sync ${sync}, one worker or none answers as the tuned server does`, async () => {
    const { output } = await serve(input);
    for (const threads of [0, 1]) {
      assert.ok((await serve(input, { sync, threads, block: 7 })).output === output);
    }
  });

  test(`with --sync ${sync}, exactly N workers take blocks of exactly B, and answer every id once`, async () => {
    const { output, firstError, threads, workersMs } = await serve(input, {
      sync,
      threads: 5,
      block: 6000,
    });
    const ids = output.trimEnd().split("\n").map((line) => JSON.parse(line).id).sort((a, b) =>
      a - b
    );
    assert.deepEqual(ids, Array.from({ length: 20_000 }, (_, i) => i + 1));
    assert.match(firstError!, /^line 9000: /);
    assert.deepEqual([threads.length, threads.reduce((sum, { blocks }) => sum + blocks, 0)], [
      5,
      4,
    ]);
    assert.ok(threads.every(({ requests }) => [0, 2000].includes(requests % 6000)));
    assert.ok(Object.values(workersMs!).every((ms) => ms > -1) && workersMs!.working > 0);
  });

  test(`with --sync ${sync}, of many workers that remove the same posts, exactly one gets each`, async () => {
    const of = (command: string) =>
      Array.from(
        { length: 4000 },
        (_, id) => ({ command, id, body: "x".repeat(id % 70), timestamp: id % 500 }),
      );
    const script = of("ADD").flatMap((
      add,
    ) => [add, { command: "REMOVE", id: "r", timestamp: add.timestamp }]);
    const { output } = await serve(lines(script), { sync, threads: 6, block: 20 });
    assert.equal(output.match(/"success":true/g)!.length, script.length);
  });
}

test("random requests get the model's answers, and freed memory serves any part", () =>
  holds(
    fc.asyncProperty(
      fc.array(
        fc.record({
          command: fc.constantFrom("ADD", "ADD", "REMOVE", "CONTAINS", "FEED"),
          id: fc.oneof(fc.nat(), fc.string()),
          body: fc.string({ unit: "binary", maxLength: 40 }),
          timestamp: fc.oneof(fc.nat(5), fc.nat(300)),
        }),
        { size: "large" },
      ),
      async (script) =>
        assert.equal((await serve(lines(script), { sync: "mutex" })).output, modelOutput(script)),
    ),
    30,
  ));

test("a feed that is filled and emptied in one part after another never runs out of cells", async () => {
  const body = "x".repeat(2 ** 20);
  const script = Array.from(
    { length: 12 },
    (
      _,
      id,
    ) => [{ command: "ADD", id, body, timestamp: id }, { command: "REMOVE", id, timestamp: id }],
  ).flat();
  const { output } = await serve(lines([...script, script[0], { command: "FEED", id: 0 }]), {
    sync: "mutex",
    maxBytes: 1.2 * 2 ** 20,
  });
  assert.ok(output === modelOutput([...script, script[0], { command: "FEED", id: 0 }]));
});

test("any bytes, however they are cut, get the tuned server's answers", () => {
  const pieces = [
    '{"command":"ADD","id":1,"body":"done","timestamp":5}',
    '{"command":"CONTAINS","id":1.0,"timestamp":5}',
    '{"id": "a", "timestamp": 5, "command": "REMOVE"}',
    '{"command":"FEED","id":2}',
    '{"command":"\\u0044ONE"}',
    '{"command":"ADD",',
    ...["\n", "\n", "\n", "\r\n", "\r", " ", ",", "[", "]", "}", "{", '"', "x", "\ufeff", "é"],
  ];
  return holds(
    fc.asyncProperty(
      fc.array(fc.constantFrom(...pieces), { maxLength: 25 }),
      fc.constantFrom([Infinity], [1], [5, 60]),
      fc.nat(2),
      async (parts, cuts, threads) => {
        const text = parts.join("");
        const got = await serve(text, {
          sync: "striped",
          cuts: [...cuts],
          threads: Math.min(1, threads),
          block: threads || Infinity,
        });
        assert.deepEqual(sorted(got.output), sorted((await serve(text)).output));
      },
    ),
    150,
  );
});

test("a worker that fails ends the server with its error", async () => {
  await assert.rejects(
    serve(input, { sync: "mutex", threads: 3, block: 100, failingThread: 1 }),
    /made to fail/,
  );
});
