import assert from "node:assert/strict";
import { describeMachine } from "../lib/study/run/machine.ts";
import {
  finish,
  linesOf,
  ROOT,
  scratchFolder,
  startCommand,
  systemTest,
  until,
} from "../lib/testing/harness.ts";

/** A folder with `./prog`, which logs its arguments, and stops at the call whose number is in `stop`. */
function project() {
  const folder = scratchFolder();
  const cwd = folder.path;
  const script = `#!/bin/sh
echo "$#|$1|$2|$WORKERS|$(cat)" >> calls
if [ "$(wc -l < calls)" = "$(cat stop 2>/dev/null)" ]; then echo $$ > stopped; exec sleep 600; fi
`;
  Deno.writeTextFileSync(`${cwd}/prog`, script, { mode: 0o755 });
  const start = (...args: string[]) => startCommand("sweep", ["--out", "out", ...args], { cwd });
  return {
    ...folder,
    start,
    sweep: (...args: string[]) => finish(start(...args)),
    lines: (name: string) => linesOf(`${cwd}/${name}`),
  };
}

systemTest("sweep passes values as single arguments, with stdin, env and prepare", async () => {
  using here = project();
  const odd = `=a "b" $(c);'d`;
  for (const name of [odd, "plain"]) {
    Deno.writeTextFileSync(`${here.path}/${name}.txt`, `in ${name}`);
  }
  const { code, stderr } = await here.sweep(
    ...[
      "--threads",
      "1,2",
      "--param",
      `size=${odd},plain`,
      "--baseline",
      "./prog {size}",
      "--runs",
      "2",
    ],
    ...["--stdin", "{size}.txt", "--env", "WORKERS={threads}", "--prepare", "touch 'made {size}'"],
    ...["--", "./prog", "{size}", "{threads}"],
  );
  assert.equal(code, 0, stderr);
  const wanted = [odd, "plain"].flatMap((
    v,
  ) => [`1|${v}||1|in ${v}`, `2|${v}|1|1|in ${v}`, `2|${v}|2|2|in ${v}`]);
  assert.deepEqual(here.lines("calls").sort(), [...wanted, ...wanted, ...wanted].sort());
  assert.ok(Deno.statSync(`${here.path}/made ${odd}`).isFile);
  assert.deepEqual([here.lines("out/timings.csv")[0], here.lines("out/timings.csv").length], [
    "size,threads,round,seconds,peak_bytes",
    13,
  ]);
  const plotted = await finish(startCommand("plot", ["out", "--out", "again"], { cwd: here.path }));
  assert.equal(plotted.code, 0, plotted.stderr);
  assert.deepEqual(here.lines("again/speedup.csv"), here.lines("out/speedup.csv"));
});

for (const signal of ["SIGKILL", "SIGINT"] as const) {
  systemTest(`a study ended by ${signal} resumes with no sample lost or doubled`, async () => {
    using here = project();
    Deno.writeTextFileSync(`${here.path}/stop`, "8");
    const args = ["--threads", "1,2,4", "--runs", "4", "--", "./prog", "{threads}"];
    const child = here.start(...args);
    await until(() => here.lines("stopped").length);
    assert.match((await here.sweep("--resume")).stderr, /another study is running/);
    child.kill(signal);
    if (signal === "SIGKILL") Deno.kill(Number(here.lines("stopped")[0]));
    assert.equal((await finish(child)).code, signal === "SIGINT" ? 1 : 137);
    const before = here.lines("out/samples.jsonl");
    assert.equal(before.length, 4);
    Deno.writeTextFileSync(`${here.path}/out/samples.jsonl`, '{"job":"torn', { append: true });

    assert.match((await here.sweep("--resume", ...args.with(1, "1,2"))).stderr, /another grid/);
    assert.equal((await here.sweep("--resume", ...args)).code, 0);
    assert.deepEqual(here.lines("out/samples.jsonl").slice(0, 4), before);
    const settings = here.lines("out/timings.csv").slice(1).map((line) =>
      line.split(",", 2).join()
    );
    assert.deepEqual(
      settings,
      [1, 2, 4].flatMap((threads) => [1, 2, 3, 4].map((round) => `${threads},${round}`)),
    );
  });
}

systemTest(
  "samples of another program or machine are refused, and kept aside by a new study",
  async () => {
    using here = project();
    const args = ["--threads", "1", "--runs", "1", "--", "./prog"];
    const record = `${here.path}/out/machine.json`;
    await here.sweep(...args);
    const samples = here.lines("out/samples.jsonl");
    Deno.writeTextFileSync(
      record,
      Deno.readTextFileSync(record).replace(/"cores": \d+/, '"cores": 999'),
    );
    assert.match((await here.sweep("--resume")).stderr, /another machine: .* 999 logical cores/);
    Deno.writeTextFileSync(`${here.path}/prog`, "\n", { append: true });
    assert.match((await here.sweep("--resume")).stderr, /another program: \.\/prog has changed/);
    assert.equal((await here.sweep(...args)).code, 0);
    assert.deepEqual(here.lines("out/previous/samples.jsonl"), samples);
  },
);

systemTest("a failed, endless or wrong run stops the study, and is never a sample", async () => {
  const failures: [string[], RegExp][] = [
    [
      ["--shell", "--", "echo oh {threads} >&2; exit 3"],
      /ended with status 3; its stderr ends:\noh 1/,
    ],
    [["--timeout", "0.2", "--shell", "--", "sleep 60{threads}; true"], /took more than 0.2 s/],
    [["--check", "--", "echo", "{threads}"], /result of echo 2 differs from that of echo 1/],
    [["--", "./absent", "{threads}"], /could not start: no such program/],
    [["--", "./prog", "{thread}"], /\{threads\} is not in the command/],
  ];
  for (const [args, message] of failures) {
    using here = project();
    const { code, stderr } = await here.sweep("--threads", "1,2", ...args);
    assert.match(stderr, message);
    assert.ok(code > 0 && here.lines("out/samples.jsonl").length === 0);
  }
});

const speedups = (lines: string[]) => lines.map((line) => line.split(",").slice(0, -2).join());

systemTest("--time-from takes the program's own time, with ranges and {round}", async () => {
  using here = project();
  const args = [
    "--threads",
    "1..3",
    "--runs",
    "2",
    "--time-from",
    "took (.*) s",
    "--check",
    "--shell",
  ];
  const { stderr, code } = await here.sweep(
    ...args,
    "--",
    "echo {round} took $((12 * {round} / {threads})) s | sed 's/ 0 / 9 /'",
  );
  assert.equal(code, 0, stderr);
  assert.deepEqual(speedups(here.lines("out/speedup.csv").slice(1)), ["1,18,1", "2,9,2", "3,6,3"]);
});

systemTest("--weak and --versus change what is divided, in plot too", async () => {
  using here = project();
  await here.sweep(
    ...["--threads", "1,2", "--runs", "1", "--param", "tool=4,5", "--versus", "tool", "--weak"],
    ...["--time-from", "^(\\d+)", "--", "echo", "{tool}", "{threads}"],
  );
  assert.deepEqual(here.lines("out/speedup.csv"), [
    "tool,threads,mean_seconds,speedup,low,high,efficiency",
    "4,1,4,1,,,1",
    "4,2,4,2,,,1",
    "5,1,5,0.8,,,1",
    "5,2,5,1.6,,,1",
  ]);
  await finish(startCommand("plot", ["out", "--out", "again"], { cwd: here.path }));
  assert.deepEqual(here.lines("again/speedup.csv"), here.lines("out/speedup.csv"));
});

systemTest("--keep-going marks what fails, even late, and measures the rest", async () => {
  using here = project();
  const args = [
    "--threads",
    "1..3",
    "--runs",
    "3",
    "--param",
    "k=a,b",
    "--keep-going",
    "--shell",
    "--",
  ];
  const { code } = await here.sweep(...args, "case {k}{threads}{round} in a22|b1?) exit 4;; esac");
  assert.equal(code, 0);
  assert.deepEqual(here.lines("out/speedup.csv").map((line) => line.slice(0, 3)), [
    "k,t",
    "a,1",
    "a,3",
  ]);
  assert.match(
    here.lines("out/report.md").join("\n"),
    /a, 2 threads: .*status 4[^]*b, 3 threads: .*baseline failed/,
  );
  assert.equal(
    (await finish(startCommand("plot", ["out", "--out", "again"], { cwd: here.path }))).code,
    0,
  );
});

systemTest("--resume --runs adds rounds to a finished study", async () => {
  using here = project();
  await here.sweep("--threads", "1,2", "--runs", "2", "--", "./prog", "{threads}");
  const before = here.lines("out/samples.jsonl");
  assert.equal((await here.sweep("--resume", "--runs", "3")).code, 0);
  assert.deepEqual(here.lines("out/samples.jsonl").slice(0, -2), before);
  assert.match(
    (await here.sweep("--resume", "--runs", "2")).stderr,
    /3 runs, and --runs can only add/,
  );
});

systemTest("--check catches a program that is wrong once", async () => {
  using here = project();
  const script = "echo >> calls; [ $(wc -l < calls) = 7 ] && echo wrong {threads}; echo right";
  const { stderr } = await here.sweep("--threads", "1,2", "--check", "--shell", "--", script);
  assert.match(stderr, /differs from .*, in round 3/);
});

systemTest("--check says so if every output is empty", async () => {
  using here = project();
  const { stderr } = await here.sweep("--threads", "1", "--runs", "1", "--check", "--", "true");
  assert.match(stderr, /Every output was empty/);
  assert.match(here.lines("out/report.md").join(), /Every output was empty/);
});

systemTest(
  "a mistyped study leaves the earlier one alone, and later ones keep it whole",
  async () => {
    using here = project();
    const start = (program: string) => here.sweep("--threads", "1", "--runs", "1", "--", program);
    const stored = (folder: string) =>
      ["machine.json", "samples.jsonl", "report.md"].map((name) => here.lines(`${folder}/${name}`));
    await start("./prog");
    const good = stored("out");
    for (const program of ["./prgo", "./prgo"]) assert.equal((await start(program)).code, 1);
    assert.deepEqual(stored("out"), good);
    for (const program of ["true", "true"]) await start(program);
    assert.deepEqual(stored("out/previous-1"), good);
  },
);

systemTest("plot keeps the study and the user's files that it would replace", async () => {
  using here = project();
  await here.sweep("--threads", "1", "--runs", "1", "--", "./prog");
  const report = here.lines("out/report.md");
  Deno.writeTextFileSync(`${here.path}/report.md`, "mine");
  Deno.writeTextFileSync(`${here.path}/t.csv`, "threads,seconds\n1,2\n2,1\n");
  for (const out of ["out", "."]) {
    await finish(startCommand("plot", ["t.csv", "--out", out], { cwd: here.path }));
  }
  assert.deepEqual(here.lines("out/previous/report.md"), report);
  assert.deepEqual([
    here.lines("out/previous/samples.jsonl").length,
    here.lines("out/samples.jsonl"),
  ], [1, []]);
  assert.deepEqual(here.lines("previous/report.md"), ["mine"]);
});

systemTest("a half-finished study of the first format resumes", async () => {
  using here = project();
  Deno.mkdirSync(`${here.path}/out`);
  const stored = (name: string) => Deno.readTextFileSync(`${ROOT}/fixtures/study-1/${name}`);
  const record = { ...JSON.parse(stored("machine.json")), ...describeMachine() };
  Deno.writeTextFileSync(`${here.path}/out/machine.json`, JSON.stringify(record));
  Deno.writeTextFileSync(`${here.path}/out/samples.jsonl`, stored("samples.jsonl"));
  const { code, stderr } = await here.sweep("--resume");
  assert.equal(code, 0, stderr);
  assert.deepEqual(
    here.lines("out/samples.jsonl").slice(0, -3),
    stored("samples.jsonl").trim().split("\n"),
  );
});

systemTest("output goes to a pipe, is verified, and may come with another status", async () => {
  using here = project();
  const script =
    "[ -p /dev/stdout -o -S /dev/stdout ] && echo piped >> kinds; head -c 300000 /dev/zero; echo {threads}; exit 1";
  const args = [
    "--threads",
    "1..4x2",
    "--runs",
    "1",
    "--ok-status",
    "0,1",
    "--title",
    "<My> study",
    "--shell",
  ];
  const { code, stderr } = await here.sweep(
    ...args,
    "--verify",
    "tail -c 2 | grep {threads}",
    "--",
    script,
  );
  assert.deepEqual([code, here.lines("kinds").length], [0, 3], stderr);
  const report = here.lines("out/report.md");
  assert.match(
    report.join("\n"),
    /^# &lt;My&gt; study[^]*went to a pipe[^]*passed this check[^]*status 0 or 1/,
  );
  await finish(startCommand("plot", ["out", "--out", "again"], { cwd: here.path }));
  assert.deepEqual(here.lines("again/report.md").slice(0, report.length), report);
  const wrong = await here.sweep(...args, "--verify", "tail -c 2 | grep 1", "--", script);
  assert.match(wrong.stderr, /echo 2; exit 1' fails --verify/);
});

systemTest("plot says that a study is unfinished, and claims no runs that it lacks", async () => {
  using here = project();
  await here.sweep("--threads", "1,2", "--runs", "2", "--", "./prog", "{threads}");
  const kept = here.lines("out/samples.jsonl").slice(0, 3);
  Deno.writeTextFileSync(`${here.path}/out/samples.jsonl`, `${kept.join("\n")}\n`);
  await finish(startCommand("plot", ["out", "--out", "again"], { cwd: here.path }));
  assert.match(here.lines("again/report.md").join(), /it lacks 1 sample,.*has up to 2 runs/);
});
