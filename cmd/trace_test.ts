import assert from "node:assert/strict";
import {
  finish,
  isOnPath,
  ROOT,
  scratchFolder,
  startCommand,
  systemTest,
} from "../lib/testing/harness.ts";
import { writeProgram } from "../lib/testing/programs.ts";

const NAME = '<b>&"lock"';

function startTrace(folder: string, program: string, args: string[] = []) {
  writeProgram(folder, {
    "main.ts": `import { Mutex, parallelMap, Queue, spawn } from "@skein/skein";\n${program}`,
  });
  return startCommand("trace", ["--out", "out", "main.ts", ...args], { cwd: folder });
}

function eventsIn(folder: string): { ph: string; cat: string; name: string; dur: number }[] {
  return JSON.parse(Deno.readTextFileSync(`${folder}/out/trace.json`)).traceEvents;
}

systemTest(
  "trace passes a program's input, output and status through, and shows its waits",
  async () => {
    using folder = scratchFolder();
    const { code, stdout, stderr } = await finish(
      startTrace(
        folder.path,
        `const lock = new Mutex({ name: ${JSON.stringify(NAME)} }), ready = new Queue();
      const guard = lock.lockSync();
      const other = spawn(() => {
        ready.pushSync(1);
        lock.lockSync();
      });
      await ready.pop();
      setTimeout(() => guard.release(), 200);
      await other;
      await parallelMap([1, 2], function double(n) { return 2 * n; });
      console.log(Deno.args, await new Response(Deno.stdin.readable).text());
      Deno.exit(7);`,
        ["--out", "--help"],
      ),
      "typed",
    );
    assert.deepEqual([code, stdout], [7, '[ "--out", "--help" ] typed\n'], stderr);
    assert.match(stderr, /Mutex "<b>&\\"lock\\"" .* Mutex.lockSync\(\) +main.ts:6:/);
    assert.match(stderr, /the function double stayed on the calling thread.*too short/);
    const events = eventsIn(folder.path);
    const wait = events.find(({ name }) => name.includes("<b>&"))!;
    assert.deepEqual([wait.ph, wait.cat, wait.dur > 0], ["X", "wait", true]);
    for (const kind of ["starting", "running", "copying"]) {
      assert.ok(
        events.some(({ cat }) => cat === kind),
        kind,
      );
    }
    const svg = Deno.readTextFileSync(`${folder.path}/out/timeline.svg`);
    assert.ok(svg.includes("&lt;b&gt;&amp;") && !svg.includes("<b>"));
  },
);

systemTest("a hung program that is interrupted leaves its trace", async () => {
  using folder = scratchFolder();
  const child = startTrace(folder.path, `new Queue({ name: "never" }).popSync();`);
  let said = "";
  for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
    if (!said.includes("deadlock") && (said + text).includes("deadlock")) child.kill("SIGINT");
    said += text;
  }
  await child.stdin.close();
  await child.stdout.cancel();
  assert.equal((await child.status).code, 130, said);
  assert.ok(
    eventsIn(folder.path).some(({ name, cat }) => cat === "wait" && name === 'Queue "never"'),
  );
});

systemTest("the trace of a long run is bounded, and its totals are exact", async () => {
  using folder = scratchFolder();
  const { stderr } = await finish(startTrace(
    folder.path,
    `const ball = new Queue({ name: "ball" });
    for (let i = 0; i < 100_000; i++) { const popped = ball.pop(); ball.pushSync(i); await popped; }`,
  ));
  assert.match(stderr, /Queue "ball" .* 100000 /);
  assert.ok(eventsIn(folder.path).length < 20_000);
});

systemTest(
  "Ctrl-C to the whole process group reaches the program once",
  async () => {
    using folder = scratchFolder();
    writeProgram(folder.path, {
      "main.ts": `let count = 0;
      Deno.addSignalListener("SIGINT", () => ++count === 1 && setTimeout(() => Deno.exit(10 + count), 1000));
      console.log("up");
      setInterval(() => {}, 1000);`,
    });
    const args = [Deno.execPath(), "run", "-A", `${ROOT}/cmd/trace.ts`, "--out", "out", "main.ts"];
    const child = new Deno.Command("setsid", {
      args,
      cwd: folder.path,
      stdout: "piped",
      stderr: "null",
    }).spawn();
    for await (const _ of child.stdout) Deno.kill(-child.pid, "SIGINT");
    assert.equal((await child.status).code, 11);
  },
  undefined,
  () => isOnPath("setsid"),
);
