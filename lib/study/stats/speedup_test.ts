import assert from "node:assert/strict";
import { seededRandom } from "../../support/cli/random.ts";
import { test } from "../../testing/harness.ts";
import { type AmdahlFit, fitAmdahl } from "./amdahl.ts";
import { outliersOf, trendOf } from "./diagnostics.ts";
import { compareRuns, verdictOf } from "./interval.ts";
import { fitOverhead } from "./model.ts";
import { summarise } from "./speedup.ts";

const runs = (...all: number[]) => all.map((seconds, i) => ({ seconds, round: i + 1 }));
const rowsOf = (times: Record<number, number>) =>
  Object.entries(times).map(([threads, t]) => ({
    labels: {},
    threads: +threads,
    runs: runs(0.99 * t, 1.01 * t),
  }));
const near = (got: number | undefined, wanted: number, within = 1e-9) =>
  assert.ok(Math.abs(got! - wanted) <= within, `${got} is not ${wanted}`);

test("a speedup is a ratio of means, with efficiency and Karp-Flatt to match", () => {
  const [base, four] = summarise([
    { labels: {}, threads: 4, runs: runs(1, 2, 3) },
    { labels: {}, threads: 0, runs: runs(4, 4, 7) },
  ]);
  assert.deepEqual([base.mean, four.mean, four.speedup, four.efficiency, four.spread], [
    5,
    2,
    2.5,
    0.625,
    0.5,
  ]);
  near(four.karpFlatt, 0.2);
});

test("the interval agrees with the normal approximation on many runs", () => {
  // Uniform on 1 ± 0.1 has a standard deviation of 0.1 / √3, and the errors of two means add up.
  const random = seededRandom(5);
  const noisy = (mean: number) =>
    runs(...Array.from({ length: 200 }, () => mean * (0.9 + 0.2 * random())));
  const { low, high } = compareRuns(noisy(2), noisy(1), false);
  near(high! - low!, 2 * 1.96 * 2 * (0.1 / Math.sqrt(3)) * Math.sqrt(2 / 200), 0.005);
});

test("verdicts follow the interval, and opposite samples give the opposite", () => {
  const [slow, fast] = [runs(2, 2.1, 1.9, 2), runs(1, 1.1, 0.9, 1)];
  assert.equal(verdictOf(compareRuns(slow, fast)), "faster");
  assert.equal(verdictOf(compareRuns(fast, slow)), "slower");
  assert.equal(verdictOf(compareRuns(fast, runs(1.1, 0.9, 1, 0.98))), "no measurable difference");
  assert.deepEqual(compareRuns(runs(2), runs(1)), { speedup: 2 });
});

test("drift that hits whole rounds cancels out", () => {
  const [base, other] = [runs(1.1, 2.2, 3.3, 4.4), runs(1, 2, 3, 4)];
  assert.equal(verdictOf(compareRuns(base, other)), "faster");
  assert.equal(verdictOf(compareRuns(base, other, false)), "no measurable difference");
});

test("the Amdahl fit finds a known serial fraction, and refuses what cannot support one", () => {
  const results = summarise(rowsOf({ 0: 10, 1: 10, 2: 5.5, 4: 3.25, 8: 9 }));
  const fit = fitAmdahl(results, 4) as AmdahlFit;
  near(fit.serial, 0.1);
  near(fit.projected, 6.4);
  assert.match(`${fitAmdahl(results, 2)}`, /three thread counts/);
  assert.match(`${fitAmdahl(results, 8)}`, /misses a measured time/);
  assert.match(`${fitAmdahl(summarise(rowsOf({ 1: 1, 2: 2, 4: 3 })))}`, /did not shorten/);
  assert.match(`${fitAmdahl(summarise(rowsOf({ 1: 10, 2: 4, 4: 1 })))}`, /superlinear/);
});

const random = seededRandom(7);
const normal = () => Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
const NOISES: Record<string, (round: number, rounds: number) => number> = {
  even: () => 1 + 0.05 * normal(),
  skewed: () => 1 - 0.1 * Math.log(1 - random()),
  drifting: (round, rounds) => (1 + 0.4 * round / rounds) * (1 + 0.03 * normal()),
};

for (const [name, noise] of Object.entries(NOISES)) {
  test(`the interval holds the true speedup in 93 to 97% of trials, under ${name} noise`, () => {
    for (const count of [3, 4, 5, 10, 20]) {
      const draw = (mean: number) =>
        runs(...Array.from({ length: count }, (_, i) => mean * noise(i, count)));
      const trials = Array.from({ length: 6000 }, () => compareRuns(draw(3), draw(2)));
      const share = trials.filter(({ low, high }) => low! <= 1.5 && 1.5 <= high!).length / 6000;
      assert.ok(share >= 0.93 && share <= 0.97, `${share} at ${count} runs`);
    }
  });
}

test("unpaired intervals hold too", () => {
  for (const count of [3, 5, 20]) {
    const draw = (mean: number) =>
      runs(...Array.from({ length: count }, () => mean * NOISES.even(0, 0)));
    const trials = Array.from({ length: 6000 }, () => compareRuns(draw(3), draw(2), false));
    const share = trials.filter(({ low, high }) => low! <= 1.5 && 1.5 <= high!).length / 6000;
    assert.ok(share >= 0.93 && share <= 0.975, `${share} at ${count} runs`);
  }
});

test("weak scaling multiplies by the threads", () => {
  const [, four] = summarise(rowsOf({ 1: 1, 4: 1.25 }), { weak: true });
  near(four.speedup, 3.2);
  near(four.efficiency, 0.8);
});

test("rivals are measured against the fastest baseline of their size", () => {
  const rows = Object.entries({ "a,1": [4, 2], "b,1": [2, 1.6], "a,2": [6, 3], "b,2": [9, 2] })
    .flatMap(([key, times]) =>
      times.map((seconds, i) => {
        const [tool, size] = key.split(",");
        return { labels: { tool, size }, threads: i + 1, runs: runs(seconds) };
      })
    );
  const speedups = summarise(rows, { versus: "tool" }).map(({ speedup }) => +speedup.toFixed(2));
  assert.deepEqual(speedups, [0.5, 1, 1, 1.25, 1, 2, 0.67, 3]);
});

test("the overhead model finds known costs", () => {
  const times = Object.fromEntries(
    [1, 2, 4, 6, 8].map((n) => [n, 1 + 8 / Math.min(n, 4) + 0.3 * (n - 1)]),
  );
  const model = fitOverhead(summarise(rowsOf(times)), 4)!;
  near(model.serial, 1, 1e-6);
  near(model.parallel, 8, 1e-6);
  near(model.perThread, 0.3, 1e-6);
});

test("a run far from the others is an outlier", () => {
  const row = { labels: {}, threads: 1, runs: runs(1, 1.02, 3, 0.99, 1.05) };
  assert.deepEqual(outliersOf(row).map(({ run }) => run.round), [3]);
});

test("times that creep up are a trend, and scattered ones are not", () => {
  const trend = (...seconds: number[]) =>
    trendOf([{ labels: {}, threads: 1, runs: runs(...seconds) }]);
  near(trend(1, 1.06, 1.09, 1.16, 1.2), 0.2, 0.02);
  assert.equal(trend(1, 1.2, 1.06, 1.09, 1.16), undefined);
});
