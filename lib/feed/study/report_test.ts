import assert from "node:assert/strict";
import { type Job, jobsOf } from "../../study/plan/plan.ts";
import { renderStudy } from "../../study/report/report.ts";
import type { StudyRecord } from "../../study/run/record.ts";
import { studyData } from "../../study/run/samples.ts";
import type { Run } from "../../study/table.ts";
import { test } from "../../testing/harness.ts";
import { feedPlan } from "./plan.ts";
import { summarise } from "../../study/stats/speedup.ts";
import { breakEven } from "./threads.ts";
import { kindOf } from "../../studies.ts";

const plan = feedPlan({ sizes: [1000], threads: [1, 2, 4], runs: 2, quick: true });
const machine = { cpu: "A CPU", cores: 4, memoryBytes: 2 ** 30, os: "os", runtime: "rt", id: "" };

async function reportOf(
  secondsOf: (threads: number, job: Job) => number,
  more: Partial<StudyRecord> = {},
  usage: Partial<Run> = {},
) {
  const samples = [...jobsOf(plan)].flatMap(([key, { job }]) =>
    [1, 2].map((round) => ({
      job: key,
      round,
      ...usage,
      seconds: secondsOf(Number(job.argv[1]) || 1, job),
    }))
  );
  const record = {
    format: 1,
    date: "",
    commit: null,
    program: {},
    files: [],
    settings: plan,
    ...machine,
    ...more,
  };
  const files = await renderStudy(studyData(record, samples, kindOf(plan)), kindOf(plan));
  return `${files["report.md"]}\n${files["appendix.md"]}`;
}

test("the report's figures and verdicts come from the samples", async () => {
  const good = await reportOf((n, { argv }) => (0.2 + 0.8 / n) * (argv.includes("rwlock") ? 2 : 1));
  assert.match(
    good,
    /2 ran faster than the sequential version and 0 slower. The highest speedup was at N = 4 .*\(2\.50×/,
  );
  assert.match(good, /It is faster than rwlock\. The runs cannot tell it from striped/);
  assert.match(good, /best result .* 4 threads on 1,000 requests: faster \(2\.50×/);
  assert.match(good, /serial fraction of 20%\. Projection, not a measurement: a speedup of 4\.00/);
  assert.match(good, /rwlock against ordered: slower \(0\.50×/s);
  assert.match(
    good,
    /every thread starts.* 2 ran faster than the sequential version and 0 slower.*Why it is safe/s,
  );
  assert.doesNotMatch(good, /More threads than cores|are slower than/);
});

test("opposite samples give the opposite report", async () => {
  const slurm = { options: [], nodes: { a: machine, b: { ...machine, cpu: "Another" } } };
  const bad = await reportOf((n, { argv }) => n / (argv.includes("rwlock") ? 2 : 1), {
    cores: 2,
    slurm,
  });
  assert.match(
    bad,
    /Appendix.* 0 ran faster than the sequential version and 2 slower.*More threads than cores.*nodes differ/s,
  );
  assert.match(
    bad,
    /0 ran faster than the sequential version and 2 slower.*rwlock has the lowest mean/s,
  );
  assert.match(bad, /No Amdahl fit.*rwlock against ordered: faster \(2\.00×/s);
});

test("the break-even point is where the time saved crosses zero, within its interval", () => {
  const rows = [100, 200, 400, 800].flatMap((size) =>
    [0, 2].map((threads) => ({
      labels: { size: `${size}` },
      threads,
      runs: [1, 2, 3, 4].map((round) => ({
        round,
        seconds: threads ? 150 + size / 2 + 4 * (round - 2.5) : size,
      })),
    }))
  );
  const { size, low, high } = breakEven(summarise(rows))!;
  assert.equal(Math.round(size), 300);
  assert.ok(low < 299 && low > 285 && high > 301 && high < 315, `${low} to ${high}`);
});

test("where all times are equal, the hand-in names no winner and no cause, but it names other load", async () => {
  const text = await reportOf(() => 1, {}, { cpuSeconds: 1, otherCpuSeconds: 3, cpus: 4 });
  const [report] = text.split("# Appendix");
  assert.match(
    report,
    /cannot tell any setting from the sequential.*Other load.*lowest time is 1\.00 s, with no worker/s,
  );
  assert.doesNotMatch(report, /times as long|It is faster/);
});

test("the lockings are timed with small blocks, so that the feed is filled first", () => {
  const { studies } = feedPlan({ sizes: [100_000], threads: [2], runs: 1, quick: false });
  const settings = studies.find(({ name }) => name === "lockings")!.settings;
  assert.ok(settings.every(({ threads, job }) => threads === 0 || job.argv[2] === "1000"));
});
