import assert from "node:assert/strict";
import { test } from "../../testing/harness.ts";
import { summarise } from "../stats/speedup.ts";
import { speedupCharts } from "./charts.ts";
import { compareStudies } from "./compare.ts";
import { renderPlot } from "./plot.ts";

function plotOf(times: Record<number, number>, cores: number, threadsRan?: number) {
  const rows = Object.entries(times).map(([threads, seconds]) => (
    { labels: {}, threads: +threads, runs: [{ seconds, threadsRan }] }
  ));
  return renderPlot(new Map([["file", { rows }]]), cores);
}

test("a wide range of threads gets a log axis with every label, and no projection", async () => {
  const counts = [1, 2, 4, 8, 16, 32, 64, 128];
  const files = await plotOf(Object.fromEntries(counts.map((n) => [n, 2 + 98 / n])), 128);
  for (const count of counts) {
    assert.ok(files["speedup.svg"].includes(`opacity="1">${count}</text>`), `${count}`);
  }
  assert.match(files["report.md"], /serial fraction of 2\.0%/);
  assert.doesNotMatch(files["report.md"], /Projection/);
});

test("the report says where its model does not fit", async () => {
  const fitting = { 1: 8, 2: 4, 3: 8 / 3, 4: 2, 8: 1 };
  assert.match((await plotOf(fitting, 8))["report.md"], /fits every setting/);
  assert.match((await plotOf({ ...fitting, 3: 6 }, 8))["report.md"], /does not fit.*3 threads/);
});

test("a sentence names the parameter of a bare number", async () => {
  const rows = ["500", "large"].flatMap((size) =>
    [1, 2].map((threads) => ({ labels: { size }, threads, runs: [{ seconds: 1 }] }))
  );
  const files = await renderPlot(new Map([["file", { rows }]]));
  assert.match(files["report.md"], /- For size 500, .*\n- For large, /);
});

test("settings in which fewer threads ran are marked", async () => {
  const files = await plotOf({ 1: 4, 2: 2, 8: 2 }, 2, 2);
  assert.match(files["report.md"], /\| Threads \| Ran \|.*\n\| 8 \| 2 \|/s);
  assert.match(files["speedup.svg"], /hollow mark/);
});

test("labels stay text in SVG, HTML, Markdown and CSV", async () => {
  const labels = { "<i>name": "=<script>&|\x01" };
  const rows = [labels, { "<i>name": "b" }].flatMap((labels) =>
    [1, 2].map((threads) => ({ labels, threads, runs: [{ seconds: 1 }] }))
  );
  const files = await renderPlot(new Map([["file", { rows }]]));
  for (const name of ["speedup.svg", "report.html", "report.md"]) {
    assert.ok(!/<script|<i>/.test(files[name]) && !files[name].includes("\x01"), name);
    assert.match(files[name], /(&lt;|&#60;)script/);
  }
  assert.match(files["speedup.csv"], /^'=<script>/m);
});

test("a comparison marks only what changed beyond noise", () => {
  const row = (threads: number, mean: number) => ({
    labels: {},
    threads,
    runs: [0.9, 1, 1.1, 1].map((k) => ({ seconds: k * mean })),
  });
  const { table } = compareStudies([row(1, 1), row(2, 1), row(4, 1), row(8, 1)], [
    row(1, 1.02),
    row(2, 0.5),
    row(4, 2),
  ]);
  assert.deepEqual(table.slice(1).map((cells) => cells.at(-1)), [
    "no measurable difference",
    "faster",
    "slower",
    "only in the old",
  ]);
});

test("a curve keeps its colour and its name in a graph that lacks another", () => {
  const rows = [0.001, 1].flatMap((seconds) =>
    [1, 2].map((threads) => ({
      labels: { size: `${seconds}` },
      threads,
      runs: [{ seconds, peakBytes: 1e6 }],
    }))
  );
  const memory = speedupCharts(summarise(rows), { title: "", legend: "size" }).at(-1)!;
  assert.match(JSON.stringify(memory.spec), /"domain":\["0.001","1"\].*"legend":\{"title":"size"/);
});
