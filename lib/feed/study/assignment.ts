/** The hand-in: a report that can be read alone. Each figure and each comparison in it is made from the samples. */
import type { Block } from "../../study/report/document.ts";
import { busyCoresOf, cpuSecondsOf } from "../../study/stats/conditions.ts";
import { fastestOf, heading } from "../../study/report/sections.ts";
import {
  formatInterval,
  formatLabel,
  formatPercent,
  formatSeconds,
  judge,
  listOf,
} from "../../study/report/wording.ts";
import { compareRuns, verdictOf } from "../../study/stats/interval.ts";
import { type Result, summarise } from "../../study/stats/speedup.ts";
import { groupsOf, type StudyData } from "../../study/table.ts";
import { PARTS } from "../textbook/posts.ts";
import {
  blocksChart,
  lockingsChart,
  MIX_NAMES,
  PARTS_OF_TIME,
  requestsOf,
  secondsChart,
  secondsIn,
  speedupChart,
  timeSplitChart,
  withThreads,
} from "./assignment_charts.ts";
import { GRID_LOCKING, REQUESTS_A_FILLED_POST } from "./plan.ts";
import { sizeOf } from "./threads.ts";
import { tunedResults } from "./tuned.ts";

type PartOfTime = keyof typeof PARTS_OF_TIME;

const text = (...sentences: (string | false | undefined)[]): Block => ({
  text: sentences.filter(Boolean).join(" "),
});
const times = (result: Result): string => `${result.speedup.toFixed(2)}×`;
const bySize = (results: Result[]): Result[][] =>
  groupsOf(results).sort((a, b) => sizeOf(a[0]) - sizeOf(b[0]));

/** The share of its workers' time that a setting spent on one part. */
function shareOf(result: Result, part: PartOfTime): number {
  const all = Object.keys(PARTS_OF_TIME).reduce(
    (sum, each) => sum + secondsIn(result, each as PartOfTime),
    0,
  );
  return all === 0 ? 0 : secondsIn(result, part) / all;
}

const percentOf = (result: Result, part: PartOfTime): string =>
  formatPercent(shareOf(result, part));

function opening(main: Result[], { cores, provenance }: StudyData): Block {
  const all = withThreads(main);
  const best = fastestOf(all);
  const count = (verdict: string): number =>
    all.filter((each) => verdictOf(each) === verdict).length;
  return text(
    "A feed server keeps posts, and answers requests to ADD one, to REMOVE one, or whether it CONTAINS one.",
    `This report times it for P requests on N worker threads${
      cores === undefined ? "" : `, on ${cores} ${cores === 1 ? "core" : "cores"}`
    }.`,
    "Speedup is the time of the sequential version, which has no thread and no lock, over the time with threads.",
    `Of the ${all.length} settings, ${count("faster")} ran faster than the sequential version and ${
      count("slower")
    } slower.`,
    `The best was N = ${best.threads} for ${requestsOf(best)}: ${judge(best)}.`,
    provenance.quick && "This is a --quick run, so do not quote its figures.",
  );
}

function code(command: string): Block[] {
  return [
    heading("The code"),
    text(
      "The textbook server is plain TypeScript, in lib/feed/textbook/. Threads are Deno Workers, which share memory through SharedArrayBuffer.",
    ),
    {
      list: [
        "serve.ts has the producer. It reads the input, and puts blocks of B requests on a queue. In the first graph, B = ceil(P/N).",
        "worker.ts is what each of the N workers runs: take a block, parse it, apply each request, and write the answers.",
        `posts.ts is the feed: ${PARTS} hash tables, called parts. A post's timestamp picks its part.`,
        "locked_feed.ts has three lockings. mutex is one lock for the whole feed, rwlock is one that readers can share, and striped is a lock for each part.",
      ],
    },
    text(
      "The tuned server, in lib/feed/server/, is there for comparison. It parses with WebAssembly, takes no lock for a request, and answers in order.",
    ),
    heading("How to run it"),
    {
      commands: [
        "deno run cmd/generate.ts 1000000 > ops.txt",
        `deno run cmd/twitter.ts --sync ${GRID_LOCKING} < ops.txt            # sequential`,
        `deno run cmd/twitter.ts 4 250000 --sync ${GRID_LOCKING} < ops.txt   # N = 4, B = 250,000`,
        command,
      ],
    },
  ];
}

function method({ provenance: { runs: [runs, , sideRuns], machines, date } }: StudyData): Block {
  return text(
    `The last command takes all timings, and writes this report. A time is that of a whole process, and the mean of ${runs} runs`,
    `(${sideRuns} for block sizes and lockings). Each round runs every setting once, the sequential ones too, in shuffled order.`,
    "A 95% interval is the range of speedups that fits the runs, and a setting is called faster or slower only if that excludes 1.",
    "The grid's requests are half ADD, and a quarter each REMOVE and CONTAINS. One run of each setting was checked to answer every request once.",
    `Measured on ${date}: ${listOf(machines.map(({ description }) => description))}.`,
  );
}

function shape(main: Result[], cores: number | undefined): Block[] {
  const groups = bySize(main);
  const [[smallBase, ...small], [base, ...large]] = [groups[0], groups.at(-1)!];
  const [best, smallBest, last] = [fastestOf(large), fastestOf(small), large.at(-1)!];
  const one = large.find(({ threads }) => threads === 1);
  const [cpu, baseCpu, busy] = [cpuSecondsOf(best), cpuSecondsOf(base), busyCoresOf(best)];
  return [
    heading("Why the graph looks as it does"),
    text(
      "Each worker times itself: until it is ready, while it serves blocks, while it waits for a lock, and while it has no block.",
    ),
    timeSplitChart(large),
    {
      list: [
        groups.length > 1 &&
        `Size. For ${requestsOf(smallBase)}, the sequential run takes ${
            formatSeconds(smallBase.mean)
          }, and the best speedup is ${times(smallBest)}, ` +
          `at N = ${smallBest.threads}. Its workers spend ${
            percentOf(smallBest, "starting")
          } of their time starting, against ${percentOf(best, "starting")} ` +
          `at N = ${best.threads} for ${requestsOf(base)}.`,
        one !== undefined &&
        `One worker. For ${requestsOf(base)}, N = 1 gives ${
            times(one)
          }. With B = P it can start only when the producer has read everything, ` +
          `and it is idle for ${formatSeconds(secondsIn(one, "idle"))}.`,
        `The best point. At N = ${best.threads} the speedup is ${
          times(best)
        }. Workers are idle for ${percentOf(best, "idle")} of their time, ` +
        `and wait for locks for ${percentOf(best, "locks")}.` +
        (cpu === undefined || baseCpu === undefined
          ? ""
          : ` The run uses ${formatSeconds(cpu)} of CPU time, where the sequential one uses ${
            formatSeconds(baseCpu)
          }, and keeps ${busy!.toFixed(1)} cores busy.`),
        cores !== undefined && last.threads > cores && last !== best &&
        `More workers than cores. No N can give more than ${cores}× here, which is where the ideal line turns flat. At N = ${last.threads} ` +
          `the speedup is ${times(last)}. Waiting for locks takes ${
            percentOf(last, "locks")
          } of the time, and starting ${percentOf(last, "starting")}. ` +
          "A worker that has lost its core still counts as working or waiting.",
      ].filter((item) => item !== false),
    },
  ];
}

function speed(textbook: Result[], tuned: Result[], cores: number | undefined): Block[] {
  const best = fastestOf(textbook);
  const ratio = compareRuns(best.runs, tuned[0].runs);
  return [
    heading("Speedup is not speed"),
    secondsChart(textbook, tuned, cores),
    text(
      `Each speedup is over that server's own sequential run, so it does not say which server is faster. For ${
        requestsOf(best)
      },`,
      `the textbook server takes ${formatSeconds(best.mean)} at its best, and the tuned one ${
        formatSeconds(tuned[0].mean)
      } on one thread: ${judge(ratio)}.`,
      `The tuned server's own best speedup is ${times(fastestOf(tuned))}.`,
    ),
  ];
}

function blockSize(results: Result[]): Block[] {
  const [smallest, largest, best] = [results[0], results.at(-1)!, fastestOf(results)];
  const blockOf = ({ labels }: Result): string => `B = ${formatLabel(labels.block)}`;
  const against = (result: Result): string =>
    `${blockOf(result)} takes ${(result.mean / best.mean).toFixed(1)} times as long`;
  return [
    heading("The block size"),
    blocksChart(results),
    text(
      `The best was ${blockOf(best)}, with a speedup of ${times(best)}.`,
      smallest !== best &&
        `${against(smallest)}: it makes ${
            formatLabel(`${Math.ceil(sizeOf(smallest) / Number(smallest.labels.block))}`)
          } trips through the queue, each with a write of its own, ` +
          `and the workers wait for locks, the output's included, for ${
            percentOf(smallest, "locks")
          } of their time.`,
      largest !== best &&
        `${against(largest)}: one worker gets the only block, and the workers are idle for ${
          percentOf(largest, "idle")
        } of their time, against ${percentOf(best, "idle")}.`,
    ),
  ];
}

function mixes(results: Result[]): Block[] {
  const list = Object.entries(MIX_NAMES).map(([mix, name]) => {
    const [best, ...others] = results.filter(({ labels }) => labels.mix === mix).sort((a, b) =>
      a.mean - b.mean
    );
    const isSlower = (each: Result): boolean =>
      verdictOf(compareRuns(best.runs, each.runs)) === "slower";
    const names = (some: Result[]): string => listOf(some.map(({ labels }) => labels.locking));
    const [slower, unclear] = [others.filter(isSlower), others.filter((each) => !isSlower(each))];
    const waits = [best, ...others].map((each) =>
      `${percentOf(each, "locks")} with ${each.labels.locking}`
    );
    return `With ${name}, ${best.labels.locking} has the lowest mean. ` +
      (slower.length > 0 ? `It is faster than ${names(slower)}. ` : "") +
      (unclear.length > 0 ? `The runs cannot tell it from ${names(unclear)}. ` : "") +
      `Of the workers' time, waiting for locks takes ${listOf(waits)}.`;
  });
  const fill = formatLabel(`${Math.ceil(sizeOf(results[0]) / REQUESTS_A_FILLED_POST)}`);
  return [
    heading("The mix of operations"),
    text(
      `The first two mixes begin with ${fill} further ADDs, and then add as many posts as they remove. So both work on a feed of the same size.`,
    ),
    lockingsChart(results),
    { list },
  ];
}

/** `fitting` is the grid's setting with the threads of the side studies. */
function alternatives(fitting: Result, blocks: Result[], lockings: Result[]): Block[] {
  const mutex = lockings.find(({ labels }) =>
    labels.mix === "writes" && labels.locking === "mutex"
  )!;
  const best = fastestOf(blocks);
  return [
    heading("Where other synchronisation or queues would help"),
    text("A change can save at most the time that is now lost at that place."),
    {
      list: [
        `The queue. With B = ceil(P/N) and N = ${fitting.threads}, workers are idle for ${
          percentOf(fitting, "idle")
        } of their time. With B = ${formatLabel(best.labels.block)} ` +
        `it is ${
          percentOf(best, "idle")
        }, which is the most that a queue for each worker, with work stealing, could then save.`,
        `The locks. One mutex costs ${
          percentOf(mutex, "locks")
        } of the workers' time in waiting when nearly all requests write. With striped locks the grid loses ` +
        `${
          percentOf(fitting, "locks")
        } that way, which is all the waiting that a lock-free table could remove.`,
        `The start. It takes ${percentOf(fitting, "starting")} of the workers' time for ${
          requestsOf(fitting)
        }. A server that stays up pays it once.`,
      ],
    },
  ];
}

function table(main: Result[]): Block {
  const groups = bySize(main);
  const cell = (each: Result): string =>
    formatInterval(each)
      ? `${each.speedup.toFixed(2)} (${formatInterval(each)})`
      : each.speedup.toFixed(2);
  return {
    table: [
      ["P", "Sequential", ...withThreads(groups[0]).map(({ threads }) => `N = ${threads}`)],
      ...groups.map((
        [base, ...others],
      ) => [formatLabel(base.labels.size), formatSeconds(base.mean), ...others.map(cell)]),
    ],
  };
}

/** `command` is the one that makes this study. */
export function assignmentReport(data: StudyData, command: string): Block[] {
  const { tables, cores } = data;
  const [main, tuned] = [summarise(tables.main), tunedResults(tables.start)];
  const [blocks, lockings] = [tables.blocks, tables.lockings].map((rows) =>
    withThreads(summarise(rows))
  );
  const largest = bySize(main).at(-1)!;
  const fitting = largest.find(({ threads }) => threads === blocks[0].threads)!;
  return [
    heading("How a feed server scales with its threads", 1),
    opening(main, data),
    speedupChart(main, tuned, GRID_LOCKING, cores),
    text("The textbook server's speedups, with their intervals:"),
    table(main),
    ...code(command),
    method(data),
    ...shape(main, cores),
    ...speed(largest, bySize(tuned).at(-1)!, cores),
    ...blockSize(blocks),
    ...mixes(lockings),
    ...alternatives(fitting, blocks, lockings),
    text(
      "Every sample is in a CSV file beside this report.",
      "auto" in tables &&
        "appendix.md has the tuned server's design, the full tables and further studies.",
    ),
  ];
}
