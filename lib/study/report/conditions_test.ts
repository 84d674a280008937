import assert from "node:assert/strict";
import { test } from "../../testing/harness.ts";
import type { Run } from "../table.ts";
import { renderPlot } from "./plot.ts";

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
      /cores do not limit/,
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
