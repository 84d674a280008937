import assert from "node:assert/strict";
import { generateWorkload, MIXES } from "../lib/feed/workload.ts";
import { finish, ROOT, startDeno } from "../lib/testing/harness.ts";
import { lossyProxy, redisTest } from "../lib/testing/redis_server.ts";

const start = (...args: string[]) =>
  startDeno(["run", "--allow-net=127.0.0.1", "--allow-read", `${ROOT}/cmd/twitter.ts`, ...args]);
const add = (id: unknown, timestamp: unknown, body = "hi") =>
  `${JSON.stringify({ command: "ADD", id, body, timestamp })}\n`;
const FEED = '{"command":"FEED","id":0}\n';

const ODD = [
  FEED,
  ...[5, "5.0", -0, 0, -1.5, 1e21, 5, 5].map((timestamp, i) =>
    add(`é"${i}`, timestamp, `«${i}»\n\ud800${"x".repeat(10 ** (i % 7))}`)
  ),
  '{ "ID": 1.50, "Command": " remove ",\r\n "timestamp": 5e0 }{"command":"REMOVE","id":2,"timestamp":-0}\n',
  '{"command":"ADD","id":3}\nnonsense\n{"command":"CONTAINS","id":4,"timestamp":0}\n',
  FEED,
  ...Array.from(
    { length: 9000 },
    (_, i) =>
      i % 3 ? add(i, i % 2, `${i}`) : `{"command":"REMOVE","id":${i},"timestamp":${i % 4}}\n`,
  ),
  FEED,
  ...generateWorkload(30_000, MIXES.mixed, 1),
].join("");

redisTest(
  "the answers are those of the local server, also where replies are lost",
  async (server) => {
    using proxy = lossyProxy(server.port, 3);
    const local = await finish(start(), ODD);
    assert.deepEqual(await finish(start("--redis", server.url), ODD), local);
    assert.deepEqual(
      await finish(start("4", "500", "--redis", proxy.url, "--redis-prefix", "other"), ODD),
      local,
    );
    assert.ok(proxy.lost > 10);
  },
);

redisTest(
  "servers share the feed, which outlives them, and a live client is answered at once",
  async (server) => {
    const live = start("--redis", server.url);
    const input = live.stdin.getWriter();
    const answers = live.stdout.pipeThrough(new TextDecoderStream()).values();
    const ask = async (request: string) => {
      await input.write(new TextEncoder().encode(request));
      return (await answers.next()).value;
    };
    assert.equal(await ask(add(1, 1, "live")), '{"success":true,"id":1}\n');
    await finish(start("--redis", server.url), add(2, 2, "gone"));
    assert.equal(
      await ask(FEED),
      '{"id":0,"feed":[{"body":"gone","timestamp":2},{"body":"live","timestamp":1}]}\n',
    );
    await input.close();
    assert.equal((await live.status).code, 0);
  },
);

redisTest(
  "when Redis is out of memory, an ADD is a bad request and the rest go on",
  async (server) => {
    await finish(start("--redis", server.url), add(1, 1));
    await server.command("CONFIG", "SET", "maxmemory", "1");
    const { code, stdout } = await finish(
      start("--redis", server.url),
      `\n${add(2, 2)}{"command":"REMOVE","id":3,"timestamp":1}\n`,
    );
    assert.deepEqual([code, stdout.split("\n")], [1, [
      '{"success":false,"id":2,"error":"line 2: the feed is full: Redis is at its maxmemory"}',
      '{"success":true,"id":3}',
      "",
    ]]);
  },
);

redisTest(
  "a failure of Redis is one line, with no password",
  async (server) => {
    const { code, stderr } = await finish(
      start("--redis", server.url.replace("//", "//:hunter2@")),
      FEED,
    );
    assert.deepEqual([code, /hunter2/.test(stderr)], [1, false]);
    assert.match(stderr, /^twitter: Redis at \S+ refused the password.*\n$/);
  },
  "--requirepass",
  "another",
);
