import assert from "node:assert/strict";
import { test } from "../../testing/harness.ts";
import type { Row, Run } from "../table.ts";
import { summarise } from "../stats/speedup.ts";
import { renderPlot } from "./plot.ts";
import { speedupReport } from "./report.ts";
import { formatInterval } from "./wording.ts";

/** The report on a machine with two cores, unless `cores` is given. */
async function reportOf(
  runOf: (threads: number) => Run,
  { cores = 2, counts = [1, 2, 4, 8] } = {},
) {
  const rows = counts.map((threads) => ({
    labels: {},
    threads,
    runs: [1, 2, 3].map((round) => ({ ...runOf(threads), round })),
  }));
  return await renderPlot(new Map([["file", { rows }]]), cores);
}
const computes = (threads: number) => ({
  seconds: 1 + 4 / Math.min(threads, 2),
  cpuSeconds: 5,
  otherCpuSeconds: 0,
  cpus: 2,
});

test("on an idle machine the model gives its costs, and Karp-Flatt stops at the cores", async () => {
  const { "report.md": text } = await reportOf(computes);
  assert.match(text, /1\.00 s serial, 4\.00 s shared among at most 2 cores/);
  assert.match(text, /\| 83% \| 0\.20 \|.*\n.*\| 42% \| {2}\|/);
  assert.doesNotMatch(text, /Other load/);
});

test("other load is named, and is not called serial work", async () => {
  const { "report.md": text } = await reportOf((threads) => ({
    ...computes(threads),
    seconds: 6,
    otherCpuSeconds: 7,
  }));
  assert.match(text, /other processes kept 1\.2 cores busy[^]*No costs are given: other processes/);
  assert.doesNotMatch(text, /s serial|fits every|serial fraction of/);
});

test("load on CPUs that the program does not need is no warning", async () => {
  const { "report.md": text } = await reportOf((threads) => ({
    ...computes(threads),
    otherCpuSeconds: 50,
    cpus: 64,
  }));
  assert.doesNotMatch(text, /Other load/);
});

test("a program that waits is not judged by the cores, with or without its CPU time", async () => {
  for (
    const [cpuSeconds, says] of [[0.01, /Mostly waiting/], [
      undefined,
      /cores are not taken as a limit/,
    ]] as const
  ) {
    const { "report.md": text } = await reportOf((threads) => ({
      seconds: 0.1 + 8 / threads,
      cpuSeconds,
    }));
    assert.match(text, says);
    assert.match(text, /shared among all threads/);
    assert.doesNotMatch(text, /More threads than cores|Projection/);
  }
});

test("a printed time that is longer than its process has no unit, and busy cores go by the process", async () => {
  const { "report.md": text } = await reportOf(() => ({
    seconds: 400,
    processSeconds: 0.5,
    cpuSeconds: 0.75,
  }));
  assert.match(text, /\| 400 \(unit unknown\) \| 500 ms \| 1\.50 \|/);
  assert.doesNotMatch(text, /400\.00 s/);
});

test("three thread counts test no model, and a baseline that is parallel itself gets none", async () => {
  assert.match(
    (await reportOf(computes, { counts: [1, 2, 4] }))["report.md"],
    /takes four thread counts/,
  );
  const { "report.md": text } = await reportOf(() => ({ seconds: 1, cpuSeconds: 1.9 }));
  assert.match(text, /Karp-Flatt figures are left out: the baseline itself kept 1\.9 cores busy/);
});

test("a wide range is drawn on two log axes, with the ideal, efficiency and memory", async () => {
  const files = await reportOf(
    (threads) => ({ seconds: 0.2 + 9.8 / threads, peakBytes: threads * 1e6 }),
    { cores: 64, counts: [1, 4, 16, 64] },
  );
  assert.match(files["speedup.svg"], /Speedup \(log₂ scale\)[^]*>ideal</);
  assert.match(files["efficiency.svg"], />100%</);
  assert.match(files["memory.svg"] + files["report.md"], />MB<[^]*\| 64 MB \|/);
});

/** The words of a report, without the cost of drawing it. Each key is a thread count. */
function wordsOf(
  times: Record<number, number[]>,
  { cores, weak, more }: { cores?: number; weak?: boolean; more?: Partial<Run> } = {},
): string {
  const rows = Object.entries(times).map(([threads, all]): Row => ({
    labels: {},
    threads: Number(threads),
    runs: all.map((seconds, i) => ({ seconds, round: i + 1, ...more })),
  }));
  const blocks = speedupReport(summarise(rows, { weak }), { cores, analysis: { weak } });
  return JSON.stringify(blocks.filter((block) => !("chart" in block)));
}

test("no verdict compares a run with itself", () => {
  const shared = wordsOf({ 0: [1, 1.1], 1: [1, 1.1], 2: [2, 2.2] });
  assert.match(shared, /the best was 2 threads: slower.*"1\.00","","","","the baseline again"/);
  const alone = wordsOf({ 0: [2, 2.2], 1: [1, 1.1], 2: [1, 1.1] }, { more: { threadsRan: 1 } });
  assert.match(alone, /Every other setting is that run again/);
  assert.doesNotMatch(alone, /faster/);
});

test("a table and a sentence give one verdict, and an interval's digits bear it out", () => {
  const text = wordsOf({ 1: [1, 2], 2: [2, 1] });
  assert.match(text, /from too few runs to tell.*"too few runs to tell"/);
  assert.equal(formatInterval({ speedup: 1.1, low: 1.003, high: 1.27 }), "1.003 to 1.270");
  assert.equal(formatInterval({ speedup: 1.1, low: 0.999, high: 1.27 }), "1.00 to 1.27");
});

test("under weak scaling, a setting that takes longer is not called faster", () => {
  const text = wordsOf({ 1: [1, 1], 2: [1.2, 1.2] }, { weak: true });
  assert.match(text, /"83%","takes longer"/);
});

test("a program that sleeps is not short of a core on a busy machine, but one that computes is", () => {
  const times = { 1: [1, 1], 2: [1, 1] };
  const under = (cpuSeconds: number, otherCpuSeconds: number): string =>
    wordsOf(times, { cores: 2, more: { cpuSeconds, otherCpuSeconds, cpus: 2 } });
  assert.doesNotMatch(under(0.05, 1.6), /Other load/);
  assert.match(under(1, 0.4), /kept 0\.4 cores busy, and in 1 of 2 settings/);
});

test("a baseline with more threads than cores is no gain", () => {
  const text = wordsOf({ 4: [1, 1], 8: [1, 1] }, { cores: 2 });
  assert.match(text, /More threads than cores.*they need a baseline on one thread/);
});

test("noisy means, and thread counts that hide the shared part, give no costs", () => {
  const noisy = wordsOf({ 1: [3, 5], 2: [2, 2], 3: [1.3, 1.3], 4: [1, 1] }, { cores: 4 });
  assert.match(
    noisy,
    /No Amdahl fit is given: a mean has a standard error.*No costs are given: a mean/,
  );
  const level = { 2: [2], 3: [2.1], 4: [2.2], 5: [2.3] };
  for (const options of [{ cores: 2 }, { cores: 8, weak: true }]) {
    assert.match(wordsOf(level, options), /serial and shared work look alike/);
  }
});

test("conditions that cannot be checked are named, and unknown cores give no projection", () => {
  const text = wordsOf({ 1: [5], 2: [3], 4: [2] });
  assert.match(
    text,
    /serial fraction of 20%.*cores is not known.*other processes was not recorded/,
  );
  assert.doesNotMatch(text, /Projection/);
});
