import assert from "node:assert/strict";
import clean from "../../../fixtures/timings.csv" with { type: "text" };
import { test } from "../../testing/harness.ts";
import { summarise } from "../stats/speedup.ts";
import { timingsCsv } from "../table.ts";
import { readTimings } from "./read.ts";

const read = (text: string) => readTimings(new TextEncoder().encode(text)).rows;

test("timings.csv reads the same as spreadsheets save it", () => {
  assert.deepEqual(summarise(read(clean)).map(({ speedup }) => speedup.toFixed(1)), [
    "1.0",
    "1.0",
    "2.0",
    "1.0",
    "1.0",
    "1.6",
  ]);
  const forms = [
    `\ufeff${clean.replaceAll("\n", "\r\n")}`,
    `sep=;\n${clean.replaceAll(",", ";").replaceAll(".", ",")}`,
    `My study\t\t\n\n${clean.toUpperCase().replaceAll(",", "\t")}\t\t\n`,
    clean.replace(/^50000/gm, '"50,000"').replace(/^1000000/gm, "1.00E+06"),
  ];
  for (const form of forms) assert.deepEqual(read(form), read(clean));
});

test("a doubtful timings.csv is refused with the line and the cause", () => {
  assert.throws(
    () => read(clean.replace("0.205", "fast")),
    /line 2: seconds must be a number above 0/,
  );
  assert.throws(() => read(clean + clean), /repeats round 1/);
  assert.throws(() => read("threads;seconds\n1;1,250\n"), /decimal comma or grouped thousands/);
  assert.throws(
    () => read("size,threads,seconds\na,0,1\na,2,1\nb,2,1\n"),
    /no timing with threads = 0/,
  );
});

test("labels that look like formulas are guarded in CSV, and read back unchanged", () => {
  const rows = ["=1+1", "'=x", '@a,"b"', "-3"].map((size) => ({
    labels: { size },
    threads: 1,
    runs: [{ seconds: 1, round: 1 }],
  }));
  assert.doesNotMatch(timingsCsv(rows), /^"?[=@]/m);
  assert.deepEqual(read(timingsCsv(rows)), rows);
});

test("hyperfine's samples give an interval, and deno bench's means give none", () => {
  const scan = (n: string, times: number[]) => ({
    command: `p ${n}`,
    times,
    exit_codes: [0],
    parameters: { n, kind: "a" },
  });
  const [, scanned] = summarise(
    read(JSON.stringify({ results: [scan("1", [4, 4]), scan("2", [2, 2])] })),
  );
  assert.deepEqual([scanned.labels, scanned.speedup, scanned.low], [{ kind: "a" }, 2, 2]);
  const bench = (name: string, avg: number) => ({ name, results: [{ ok: { avg } }] });
  const [, benched] = summarise(
    read(
      JSON.stringify({ benches: [bench("size=5 threads=0", 3e9), bench("size=5 threads=2", 2e9)] }),
    ),
  );
  assert.deepEqual([benched.mean, benched.speedup, benched.low], [2, 1.5, undefined]);
});

const encode = (text: string) => new TextEncoder().encode(text);
/** Each curve's speedups, by its labels. */
function curves(input: unknown, options = {}) {
  const { rows } = readTimings(
    encode(typeof input === "string" ? input : JSON.stringify(input)),
    options,
  );
  const groups = Map.groupBy(summarise(rows), ({ labels }) => Object.values(labels).join());
  return Object.fromEntries(
    [...groups].map((
      [name, all],
    ) => [name, all.map((r) => `${r.threads}:${+r.speedup.toFixed(2)}`).join(" ")]),
  );
}
const scanOf = (...results: [string, object, number][]) => ({
  results: results.map(([command, parameters, mean]) => ({ command, parameters, mean })),
});
const benchOf = (...benches: [string, number, object?][]) => ({
  benches: benches.map(([name, avg, more]) => ({
    name,
    group: null,
    results: [{ ok: { avg } }],
    ...more,
  })),
});

test("np counts threads before n does, and the choice is noted", () => {
  const scan = scanOf(["p", { n: "4", np: "1" }, 4], ["p", { n: "4", np: "2" }, 2]);
  assert.deepEqual(curves(scan), { 4: "1:1 2:2" });
  assert.match(readTimings(encode(JSON.stringify(scan))).notes![0], /np .*--threads-param/);
});

test("two likely parameters need --threads-param", () => {
  assert.throws(() => curves(scanOf(["p", { jobs: "1", workers: "1" }, 1])), /--threads-param/);
});

test("0 threads means all cores if it is quick, unless --zero says otherwise", () => {
  const scan = scanOf(
    ...[2, 4, 2].map((mean, threads) =>
      ["p", { threads: `${threads}` }, mean] as [string, object, number]
    ),
  );
  assert.deepEqual(curves(scan), { "": "1:1 2:2" });
  assert.deepEqual(curves(scan, { zero: "baseline" }), { "": "0:1 1:0.5 2:1" });
});

test("hyperfine's commands keep their names", () => {
  const [one, two] = [{ threads: "1" }, { threads: "2" }];
  const scan = scanOf(["slow", one, 4], ["xz -T 1", one, 3], ["slow", two, 2], ["xz -T 2", two, 1]);
  assert.deepEqual(curves(scan), { "slow": "1:1 2:2", "xz -T …": "1:1 2:3" });
});

test("hyperfine's CSV is read", () => {
  const text = 'command,mean,stddev,median,parameter_threads\n"p a,1",3,0,3,1\n"p a,2",2,0,2,2\n';
  assert.deepEqual(curves(text), { "": "1:1 2:1.5" });
});

test("a deno bench baseline with no thread count is the baseline", () => {
  const output = benchOf(["plain", 2, { baseline: true }], ["par threads=1", 8], [
    "par threads=2",
    4,
  ]);
  assert.deepEqual(curves(output), { "": "0:1 1:0.25 2:0.5" });
});

test("deno bench's groups and names tell curves apart", () => {
  const output = benchOf(["sort threads=1", 4], ["sort threads=2", 2], ["hash threads=1", 3], [
    "hash threads=2",
    2,
  ]);
  assert.deepEqual(curves(output), { sort: "1:1 2:2", hash: "1:1 2:1.5" });
});

test("go test's suffix is the threads, but a number in a name is not", () => {
  const text =
    "pkg: p\nBenchmarkSort/n-100 \t5\t 80 ns/op\t16 B/op\nBenchmarkSort/n-100-4 \t5\t 20.0 ns/op\nPASS\n";
  assert.deepEqual(curves(text), { "Sort/n-100": "1:1 4:4" });
});

test("a sub-benchmark's workers are the threads where GOMAXPROCS stays the same", () => {
  const text = "BenchmarkA/workers=1-8 5 80 ns/op\nBenchmarkA/workers=2-8 5 50 ns/op\n";
  assert.deepEqual(curves(text), { A: "1:1 2:1.6" });
});

test("Google Benchmark's aggregates are no samples, and its version says what a time is", () => {
  const benchmarks = [[1, 8], [2, 4], [2, 0.1, "aggregate"]].map((
    [threads, real_time, run_type],
  ) => (
    {
      name: "x",
      run_name: `BM/real_time/threads:${threads}`,
      threads,
      real_time,
      run_type,
      time_unit: "ms",
    }
  ));
  assert.deepEqual(curves({ benchmarks }), { BM: "1:1 2:2" });
  assert.deepEqual(curves({ context: { library_version: "v1.9.1" }, benchmarks }), {
    BM: "1:1 2:4",
  });
});

test("a column called run numbers the rounds", () => {
  assert.deepEqual(curves("threads,run,seconds\n1,1,4\n1,2,4\n2,1,1\n2,2,3\n"), { "": "1:1 2:2" });
});

test("a size is one number however it is grouped", () => {
  assert.deepEqual(curves('size,threads,seconds\n"100,000",1,4\n100000,2,2\n'), {
    100000: "1:1 2:2",
  });
});

test("a column of remarks is no parameter, but one that tells settings apart is", () => {
  assert.deepEqual(curves("threads,seconds,why\n1,4,\n2,1,fan on\n2,3,\n"), { "": "1:1 2:2" });
  const flags = "flag,threads,round,seconds\n,1,1,4\n,2,1,2\n-x,1,1,3\n-x,2,1,1\n";
  assert.deepEqual(curves(flags), { "": "1:1 2:2", "-x": "1:1 2:3" });
});

test("what failed or is empty is left out, and named", () => {
  const timingsOf = (text: string) => readTimings(new TextEncoder().encode(text));
  const { rows, leftOut } = timingsOf(
    "tool,threads,seconds\na b,1,4\na\u00a0b,2,2\na b,2,\na b,,3\n,2,9\na b,1,FAILED\n",
  );
  assert.deepEqual(rows.map(({ labels, threads, runs }) => [labels.tool, threads, runs.length]), [[
    "a b",
    1,
    1,
  ], ["a b", 2, 1]]);
  assert.deepEqual(leftOut!.map((text) => /^Lines? ([\d, ]+)/.exec(text)![1]), [
    "4, 7 ",
    "5 ",
    "6 ",
  ]);
  const results = [1, 2].map((n) => ({
    command: `threads: ${n}`,
    mean: 1,
    times: [4 / n, 9],
    exit_codes: [0, 2 - n],
  }));
  const named = timingsOf(JSON.stringify({ results }));
  assert.deepEqual(named.rows.map(({ labels, threads, runs }) => [labels, threads, runs.length]), [[
    {},
    1,
    1,
  ], [{}, 2, 2]]);
  assert.match(named.leftOut![0], /1 of 2 runs of threads: 1, in which it ended with status 1/);
});

test("hyperfine's names give the threads and the curves", () => {
  const results = ["xz, 1 thread", "xz, 2 threads", "zstd (threads=1)", "zstd (threads=2)"].map((
    command,
  ) => ({ command, mean: 1 }));
  const { rows } = readTimings(new TextEncoder().encode(JSON.stringify({ results })));
  assert.deepEqual(rows.map(({ labels, threads }) => `${labels.command} ${threads}`), [
    "xz 1",
    "xz 2",
    "zstd 1",
    "zstd 2",
  ]);
});

test("failed runs do not turn a parameter into remarks, which would merge its curves", () => {
  const text = "size,threads,round,seconds\na,1,1,4\na,2,1,\na,2,2,2\nb,1,1,\nb,2,1,9\n";
  const { rows, leftOut } = readTimings(encode(text));
  assert.deepEqual(rows.map(({ labels, runs }) => [labels.size, runs.length]), [["a", 1], [
    "a",
    1,
  ]]);
  assert.match(leftOut![1], /baseline is missing: the curve of b/);
});

test("a line of totals and a code fence are no timings, but a curve may be called sum", () => {
  const table = "name,threads,seconds\nsum,1,4\nsum,2,2\n";
  for (const text of [table, `${table}Total,3,6\n`, `\`\`\`csv\n${table}\`\`\`\n`]) {
    assert.deepEqual(curves(text), { sum: "1:1 2:2" });
  }
});

test("a hyperfine run that is named sequential is the baseline, and another one is no curve", () => {
  const named = (first: string) =>
    scanOf([first, {}, 1], ["threads: 1", {}, 4], ["threads: 2", {}, 2]);
  assert.deepEqual(curves(named("sequential")), { "": "0:1 1:0.25 2:0.5" });
  assert.deepEqual(read(JSON.stringify(named("gzip"))).map(({ labels }) => labels), [{}, {}]);
});

test("a scan's names say which parameter counts the threads", () => {
  const scan = scanOf(["xz threads: 1", { p: "xz", t: "1" }, 4], ["xz threads: 2", {
    p: "xz",
    t: "2",
  }, 2]);
  assert.deepEqual(curves(scan), { xz: "1:1 2:2" });
});

test("a column of further measurements is no parameter, though some of them are equal", () => {
  const text = "threads,round,seconds,rss\n1,1,4,7\n2,1,2,7\n1,2,4,8\n2,2,2,8\n1,3,4,5\n2,3,2,6\n";
  assert.deepEqual(curves(text), { "": "1:1 2:2" });
});
