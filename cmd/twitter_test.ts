import assert from "node:assert/strict";
import expected from "../fixtures/ops.expected.txt" with { type: "text" };
import fixture from "../fixtures/ops.txt" with { type: "text" };
import { generateWorkload, MIXES } from "../lib/feed/workload.ts";
import { finish, ROOT, startDeno, systemTest } from "../lib/testing/harness.ts";

const twitter = (...args: string[]) => startDeno(["run", `${ROOT}/cmd/twitter.ts`, ...args]);
const ALL = ["4", "50", "--start", "all"];
const encode = (text: string) => new TextEncoder().encode(text);
const backlog = [...generateWorkload(20_000, MIXES.mixed, 1)].join("").replace(/.*DONE.*\n/, "");

function client(child: Deno.ChildProcess) {
  const writer = child.stdin.getWriter();
  const reader = child.stdout.pipeThrough(new TextDecoderStream()).getReader();
  return {
    writer,
    reader,
    async exchange(requests: string, answers = requests.split("\n").length - 1) {
      const sent = writer.write(encode(requests));
      let text = "";
      while (text.split("\n").length <= answers) text += (await reader.read()).value!.toString();
      await sent;
      return text;
    },
    async end() {
      const stderr = await new Response(child.stderr).text();
      const { code } = await child.status;
      await Promise.allSettled([writer.abort(), reader.cancel()]);
      return { code, stderr };
    },
  };
}

systemTest("twitter answers the fixture with no permission flag", async () => {
  for (const args of [[], ["4", "50"], ALL]) {
    const wanted = { code: 0, stdout: expected, stderr: "" };
    assert.deepEqual(await finish(twitter(...args), fixture), wanted);
  }
});

systemTest(
  "a live client is answered request by request, and DONE ends it with stdin open",
  async () => {
    for (const args of [[], ["4", "50"], ALL]) {
      const live = client(twitter(...args));
      await live.exchange(backlog);
      const ask = '{"command":"CONTAINS","id":1,"timestamp":0.5}';
      assert.equal(await live.exchange(ask, 1), '{"success":false,"id":1}\n');
      await live.exchange('{"command":"ADD","id":2,"body":"","timestamp":0.5}\n');
      assert.equal(await live.exchange(`${ask}\n`), '{"success":true,"id":1}\n');
      await live.writer.write(encode('{"command":"DONE"}\n'));
      assert.deepEqual(await live.end(), { code: 0, stderr: "" });
    }
  },
);

systemTest("every thread takes work, given a lasting backlog", async () => {
  for (let copies = 8;; copies *= 2) {
    const { stderr } = await finish(twitter(...ALL, "--stats"), backlog.repeat(copies));
    const working = JSON.parse(stderr).threads.filter((t: { blocks: number }) => t.blocks > 0);
    if (working.length === 4) break;
    assert.ok(copies < 256, stderr);
  }
});

systemTest(
  "N is a ceiling: a short input gets one thread, and a long one at most the cores",
  async () => {
    const started = async (input: string) =>
      JSON.parse((await finish(twitter("256", "--stats"), input)).stderr).threadsStarted;
    assert.equal(await started(backlog), 1);
    assert.ok(await started(backlog.repeat(40)) <= navigator.hardwareConcurrency);
  },
);

systemTest("a closed stdout ends the server while stdin stays open", async () => {
  for (const args of [[], ALL, ["2", "--sync", "rwlock"]]) {
    const live = client(twitter(...args));
    await live.exchange(backlog);
    await live.reader.cancel();
    await live.writer.write(encode('{"command":"FEED","id":1}\n'));
    assert.deepEqual(await live.end(), { code: 0, stderr: "" });
  }
});

systemTest("a slow reader slows the input, and a closed one ends the server quietly", async () => {
  for (const args of [[], ["4", "50"], ALL]) {
    const live = client(twitter(...args));
    const bytes = encode(backlog);
    let sent = 0;
    let received = 0;
    const sending = (async () => {
      for (;; sent += 20_000) await live.writer.write(bytes);
    })().catch(() => {});
    while (received < 400_000) {
      received += (await live.reader.read()).value!.split("\n").length - 1;
      assert.ok(sent - received < 100_000, `${sent} sent, ${received} received`);
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
    await live.reader.cancel();
    await sending;
    assert.deepEqual(await live.end(), { code: 0, stderr: "" });
  }
});

systemTest("bad requests give one line on stderr and status 1", async () => {
  const { code, stderr } = await finish(twitter("2"), '{"command":"ADD"}\nnonsense\n');
  assert.equal(stderr, 'twitter: 2 bad requests; the first: "line 1: ADD needs an id"\n');
  assert.equal(code, 1);
});

systemTest("wrong usage gives one line and status 2", async () => {
  for (const args of [["0"], ["257"], ["2", "x"], ["1", "1", "1"], ["--fast"]]) {
    const { code, stderr } = await finish(twitter(...args));
    assert.match(stderr, /^twitter: .* \(see --help\)\n$/);
    assert.equal(code, 2);
  }
});
