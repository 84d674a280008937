/** The four questions of the feed report. Each answer is made from the samples. */
import type { Block } from "../../study/report/document.ts";
import { HOLLOW_NOTE, pointOf } from "../../study/report/charts.ts";
import { heading, threadsThatRan } from "../../study/report/sections.ts";
import { barSpec, intervalsNote, lineSpec } from "../../study/report/specs.ts";
import {
  formatInterval,
  formatLabel,
  formatPercent,
  formatSeconds,
  isTelling,
  judge,
  listOf,
  threadsOf,
} from "../../study/report/wording.ts";
import { compareRuns, verdictOf } from "../../study/stats/interval.ts";

import type { Result } from "../../study/stats/speedup.ts";
import type { Run } from "../../study/table.ts";
import { breakEvenBlocks } from "./threads.ts";

const requestsOf = (result: Result): string => `${formatLabel(result.labels.size)} requests`;
const versus = (result: Result, other: Result): string =>
  judge(compareRuns(other.runs, result.runs));
const byThreads = (
  results: Result[],
): Result[][] => [...Map.groupBy(results, ({ threads }) => threads).values()];
const threaded = (results: Result[]): Result[] => results.filter(({ baseline }) => !baseline);

function speedupOver(
  label: string,
  title: string,
  subtitle: string,
  x: string,
  results: Result[],
): Block {
  const points = results.map((each) =>
    pointOf(each, `${each.threads}`, Number(each.labels[label]))
  );
  const spec = lineSpec({
    title,
    subtitle: [
      subtitle + intervalsNote(points),
      ...points.some(({ hollow }) => hollow) ? [HOLLOW_NOTE] : [],
    ],
    x,
    y: "Speedup",
    legend: "Threads",
    points,
    logX: true,
    parity: true,
  });
  return { chart: label === "size" ? "scale" : label, caption: title, spec };
}

function speedupBars(label: string, title: string, results: Result[]): Block {
  const panels = byThreads(threaded(results)).map((group) => ({
    title: threadsOf(group[0].threads),
    axis: "Speedup over the sequential run",
    parity: true,
    bars: group.map(({ labels, speedup, low, high, mean, threadsRan }) => (
      {
        name: labels[label],
        value: speedup,
        ...isTelling({ speedup, low, high }) && { low, high },
        text: `${speedup.toFixed(2)}× (${formatSeconds(mean)}${
          threadsRan ? `, ${threadsRan} ran` : ""
        })`,
      }
    )),
  }));
  return {
    chart: label,
    caption: title,
    spec: barSpec(
      title,
      requestsOf(results[0]) + intervalsNote(threaded(results).filter(isTelling)),
      panels,
      true,
    ),
  };
}

function blockAnswer(groups: Result[][]): string {
  const changes = groups.map((group) => compareRuns(group.at(-1)!.runs, group[0].runs));
  const slower = changes.filter((each) => verdictOf(each) === "slower");
  const smallest = `B = ${formatLabel(groups[0][0].labels.block)}`;
  if (slower.length === 0) {
    return `Nothing that these samples show: even ${smallest} was not measurably slower than the largest block. ` +
      "Threads take turns for whole reads of the input, whatever B is, so a small block costs only more calls of the scanner.";
  }
  const cost = formatPercent(1 / Math.min(...slower.map(({ speedup }) => speedup)) - 1);
  return `Small blocks cost time: ${smallest} took up to ${cost} longer than the largest block. ` +
    "Each block is one more call of the scanner. Threads take turns for whole reads of the input, whatever B is, so B changes no waiting.";
}

/** The generator's requests are over 50 bytes long, so one read of 256 KiB has fewer than this. */
const MAX_READ_REQUESTS = 5300;

function blockInGrid(main: Result[]): string {
  const blocks = threaded(main).map(({ labels, threads }) =>
    Math.ceil(Number(labels.size) / threads)
  );
  const smallest = Math.min(...blocks);
  return smallest < MAX_READ_REQUESTS
    ? ""
    : `B has no effect in any of the grid's ${blocks.length} settings. A thread takes one read of the input at a time, ` +
      `which is about 4,000 requests, and the smallest B there is ${
        formatLabel(`${smallest}`)
      }. Smaller blocks have a study of their own. `;
}

export function blockQuestion(results: Result[], main: Result[]): Block[] {
  const groups = byThreads(threaded(results));
  const list = groups.map((group) => {
    const [first, last] = [group[0], group.at(-1)!];
    const [a, b] = [first, last].map(({ labels }) => `B = ${formatLabel(labels.block)}`);
    return `On ${threadsThatRan(first)}, ${a} against ${b}: ${versus(first, last)}.`;
  });
  const [title, axis] = ["Speedup by block size", "Block size B (log scale)"];
  return [
    heading("What does the block size do?", 3),
    { text: blockInGrid(main) + blockAnswer(groups) },
    speedupOver("block", title, requestsOf(results[0]), axis, threaded(results)),
    { list },
  ];
}

function mixAnswer([all, others]: Result[][]): string {
  const [reads, , writes] = all;
  const ratio = compareRuns(reads.runs, writes.runs);
  const verdict = verdictOf(ratio);
  const times = `${formatSeconds(writes.mean)} against ${formatSeconds(reads.mean)}`;
  const sequential = verdict === "slower"
    ? `Yes. Sequentially, writes took longer than reads, ${times}. Their feed also grows larger.`
    : verdict === "faster"
    ? `Yes. Sequentially, writes took less time than reads, ${times}.`
    : `Not measurably. Sequentially, writes took ${times} for reads.`;
  const bases = new Map(all.map((base) => [base.labels.mix, base]));
  // Each round's speedup stands for a time, so that the paired test compares two mixes' speedups.
  const gains = ({ labels, runs }: Result): Run[] =>
    runs.map(({ round, seconds }, i) => ({
      round,
      seconds: bases.get(labels.mix)!.runs[i].seconds / seconds,
    }));
  const differences = others.flatMap((a, i) =>
    others.slice(i + 1).flatMap((b) => {
      const pair = [a, b].sort((x, y) => y.speedup - x.speedup);
      const ratio = compareRuns(gains(pair[0]), gains(pair[1]));
      return verdictOf(ratio) === "faster"
        ? `${pair[0].labels.mix} gains ${ratio.speedup.toFixed(2)} times as much as ${
          pair[1].labels.mix
        } (interval ${formatInterval(ratio)})`
        : [];
    })
  );
  const threads = threadsOf(others[0].threads);
  return differences.length === 0
    ? `${sequential} On ${threads}, a paired test of each two mixes' speedups shows no difference.`
    : `${sequential} On ${threads}, by a paired test of their speedups, ${listOf(differences)}.`;
}

export function mixQuestion(results: Result[]): Block[] {
  return [
    heading("Does the mix matter?", 3),
    { text: mixAnswer(byThreads(results)) },
    speedupBars("mix", "Speedup by mix of requests", results),
    {
      text:
        "The reads mix is 99% CONTAINS, and writes is 99% ADD and REMOVE. Each has its own sequential baseline.",
    },
  ];
}

export function syncQuestion(results: Result[], waiting: Block[]): Block[] {
  const pairs = byThreads(threaded(results));
  const verdicts = new Set(
    pairs.map(([ordered, rwlock]) => verdictOf(compareRuns(ordered.runs, rwlock.runs))),
  );
  const answer = verdicts.has("slower") && !verdicts.has("faster")
    ? "The server with one lock for the whole feed is slower. The two differ in more than their locks, so this does not show how much is due to those."
    : verdicts.has("faster")
    ? "The server with one lock for the whole feed was faster in at least one setting, at the price of answers out of order."
    : "These runs cannot tell the designs apart.";
  const list = pairs.map(([ordered, rwlock]) =>
    `On ${threadsOf(ordered.threads)}, rwlock against ordered: ${versus(rwlock, ordered)}.`
  );
  return [
    heading("Which parts would gain from other synchronisation?", 3),
    ...waiting,
    { text: answer },
    speedupBars("sync", "Speedup by synchronisation", results),
    { list },
    {
      text:
        "The rwlock design is the textbook one. It answers out of order, so it is checked by the ids of its answers.",
    },
  ];
}

const AUTOMATIC =
  "Left to itself, the server cannot know how much input is left. It starts a thread only when it has " +
  "worked for many times as long as a start takes, so that it never loses much. It therefore gains later:";

export function scaleQuestion(results: Result[], even: Result[]): Block[] {
  const [empty, ...sized] = [...Map.groupBy(results, ({ labels }) => labels.size).values()];
  const startUp = empty[0].mean;
  const others = threaded(sized.flat());
  const groups = byThreads(others);
  const workOf = (base: Result): number => Math.max(0, base.mean - startUp);
  const bars = [
    { name: "start-up alone", value: startUp, text: formatSeconds(startUp), peer: true },
    ...sized.map(([base]) => (
      {
        name: `work on ${requestsOf(base)}`,
        value: workOf(base),
        text: formatSeconds(workOf(base)),
      }
    )),
  ];
  const list = groups.map((group) => group.at(-1)!).map((last) =>
    `At ${requestsOf(last)}, on ${threadsThatRan(last)}: ${
      last.isBaselineAgain ? "the sequential run again" : judge(last)
    }.`
  );
  const title = "Start-up beside the work";
  return [
    heading("Where do threads start to pay?", 3),
    ...breakEvenBlocks(even),
    { text: AUTOMATIC },
    speedupOver(
      "size",
      "Speedup by size of the input",
      "The tuned server, left to itself",
      "Requests (log scale)",
      others,
    ),
    { list },
    {
      text:
        "Start-up is a sequential run given only DONE, and work is the rest of a sequential run. No number of threads shortens the first.",
    },
    {
      chart: "startup",
      caption: title,
      spec: barSpec(title, "Sequential runs", [{ title: "", axis: "Seconds", bars }]),
    },
  ];
}
