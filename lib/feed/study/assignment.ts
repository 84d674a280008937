/** The hand-in: a report that can be read alone. Each figure and each comparison in it is made from the samples. */
import type { Block } from "../../study/report/document.ts";
import { busyCoresOf, cpuSecondsOf } from "../../study/stats/conditions.ts";
import { fastestOf, heading } from "../../study/report/sections.ts";
import { loadWarning } from "../../study/report/warnings.ts";
import {
  countOf,
  formatInterval,
  formatLabel,
  formatPercent,
  formatSeconds,
  isTelling,
  judge,
  listOf,
} from "../../study/report/wording.ts";
import { compareRuns } from "../../study/stats/interval.ts";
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
import { isSlower, ranking, tally, threaded } from "./comparisons.ts";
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
  const best = fastestOf(withThreads(main));
  const machine = cores === undefined
    ? ""
    : `, on a machine with ${countOf(cores, "core")}, each of which runs one thread at a time`;
  return text(
    "A feed server keeps posts, and answers requests to ADD one, to REMOVE one, or whether it CONTAINS one.",
    `This report times it for P requests on N worker threads${machine}.`,
    "Speedup is the time of the sequential version, which starts no thread, over the time with threads. Ideally it is N, up to the number of cores.",
    tally(main),
    `The highest speedup was at N = ${best.threads} for ${requestsOf(best)}: ${judge(best)}.`,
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
        "serve.ts has the producer. It reads the input, and puts blocks, of B requests each, on a queue. In the first graph, B = ceil(P/N).",
        "worker.ts is what each of the N workers runs: take a block, parse it, apply each request, and write the answers.",
        `posts.ts is the feed: ${PARTS} hash tables, called parts. A post's timestamp picks its part.`,
        "locked_feed.ts has the locks, which make a thread wait while another uses the same data. mutex is one lock for the whole feed, rwlock is one that readers can share, and striped is a lock for each part.",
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
    `The last command takes all timings, and writes this report. A time is that of a whole process, and the mean of ${
      countOf(runs, "run")
    }${sideRuns === runs ? "" : ` (${sideRuns} for block sizes and lockings)`}.`,
    `The answers go to /dev/null. Each round runs every setting once, the sequential ones too, in shuffled order.`,
    "A 95% interval is the range of speedups that fits the runs, and a setting is called faster or slower only if that excludes 1.",
    "The first graph's requests are half ADD, and a quarter each REMOVE and CONTAINS. One run of each setting was checked to answer the same requests as the sequential one.",
    `Measured on ${date}: ${listOf(machines.map(({ description }) => description))}.`,
  );
}

/** Both are settings with the same N. */
function sizeEffect(small: Result, large: Result): string {
  return `Size. At N = ${large.threads}, the speedup is ${times(small)} for ${
    requestsOf(small)
  }, and ${times(large)} for ${formatLabel(large.labels.size)}. Starting takes ${
    percentOf(small, "starting")
  } of the workers' time in the first case, and ${percentOf(large, "starting")} in the second.`;
}

function oneWorker(one: Result): string {
  return `One worker. For ${requestsOf(one)}, N = 1 gives ${
    times(one)
  }. With B = P it can begin only when the ` +
    `producer has read everything, and it is idle for ${formatSeconds(secondsIn(one, "idle"))}.`;
}

/** Where the time of the setting with the highest speedup went. */
function highestPoint(best: Result, base: Result, one: Result | undefined): string {
  const [cpu, baseCpu] = [best, base].map(cpuSecondsOf);
  const workOf = (result: Result): string => formatSeconds(secondsIn(result, "working"));
  return [
    `The highest point. At N = ${best.threads} the speedup is ${times(best)}.`,
    `Workers are idle for ${percentOf(best, "idle")} of their time, and wait for locks for ${
      percentOf(best, "locks")
    }.`,
    one !== undefined && one !== best &&
    `Their work adds up to ${workOf(best)}, where one worker does it in ${workOf(one)}.`,
    cpu !== undefined && baseCpu !== undefined &&
    `The run uses ${formatSeconds(cpu)} of CPU time, against the sequential ${
      formatSeconds(baseCpu)
    }, and keeps ${busyCoresOf(best)!.toFixed(1)} cores busy.`,
  ].filter(Boolean).join(" ");
}

function beyondCores(last: Result): string {
  return `More workers than cores. At N = ${last.threads} the speedup is ${
    times(last)
  }. Waiting for locks takes ${percentOf(last, "locks")} of the time, and starting ${
    percentOf(last, "starting")
  }. A worker that has lost its core still counts as working or waiting.`;
}

function shape(main: Result[], cores: number | undefined): Block[] {
  const groups = bySize(main);
  const [base, ...large] = groups.at(-1)!;
  const [best, last] = [fastestOf(large), large.at(-1)!];
  const small = groups[0].find(({ threads }) => threads === best.threads)!;
  const one = large.find(({ threads }) => threads === 1);
  return [
    heading("Why the graph looks as it does"),
    text(
      "Each worker times itself. It is starting until it is ready, working while it serves a block, unless it waits for a lock, and idle while it has no block.",
    ),
    timeSplitChart(large),
    {
      list: [
        small !== best && sizeEffect(small, best),
        one !== undefined && oneWorker(one),
        highestPoint(best, base, one),
        cores !== undefined && last.threads > cores && last !== best && beyondCores(last),
      ].filter((item) => item !== false),
    },
  ];
}

function speed(textbook: Result[], tuned: Result[], cores: number | undefined): Block[] {
  const best = fastestOf(textbook);
  const tunedBest = threaded(tuned).length > 0 && fastestOf(threaded(tuned));
  return [
    heading("Speedup is not speed"),
    secondsChart(textbook, tuned, cores),
    text(
      "Each speedup is over that server's own sequential run, so it does not say which server is faster.",
      `For ${requestsOf(best)}, the textbook server's lowest time is ${formatSeconds(best.mean)},`,
      best.baseline ? "with no worker." : `at N = ${best.threads}.`,
      `Against that, the tuned one takes ${formatSeconds(tuned[0].mean)} on one thread: ${
        judge(compareRuns(best.runs, tuned[0].runs))
      }.`,
      tunedBest && `Its own highest speedup is ${times(tunedBest)}, at N = ${tunedBest.threads}.`,
    ),
  ];
}

const blockOf = ({ labels }: Result): string => `B = ${formatLabel(labels.block)}`;

function blockSize(results: Result[]): Block[] {
  const [smallest, largest, best] = [results[0], results.at(-1)!, fastestOf(results)];
  const peers = results.filter((each) => each !== best && !isSlower(each, best));
  // A loss is explained only once it is known to be one.
  const loses = (result: Result): boolean => result !== best && !peers.includes(result);
  const against = (result: Result): string =>
    `${blockOf(result)} takes ${(result.mean / best.mean).toFixed(1)} times as long`;
  const trips = formatLabel(`${Math.ceil(sizeOf(smallest) / Number(smallest.labels.block))}`);
  return [
    heading("The block size"),
    blocksChart(results),
    text(
      `${blockOf(best)} has the highest speedup, ${times(best)}.`,
      peers.length > 0 && `The runs cannot tell it from ${listOf(peers.map(blockOf))}.`,
      loses(smallest) &&
        `${
            against(smallest)
          }. It makes ${trips} trips through the queue, each with a write of its own, ` +
          `and the workers wait for locks, the output's included, for ${
            percentOf(smallest, "locks")
          } of their time.`,
      loses(largest) && `${against(largest)}.`,
      largest !== best && largest.threads > 1 &&
        `With B = P, one worker gets the only block, and the workers are idle for ${
          percentOf(largest, "idle")
        } of their time, against ${percentOf(best, "idle")}.`,
    ),
  ];
}

function settingOf(results: Result[], mix: string, locking: string, isBaseline = false): Result {
  return results.find(({ labels, baseline }) =>
    labels.mix === mix && labels.locking === locking && baseline === isBaseline
  )!;
}

/** `all` has the baselines too. */
function mixes(all: Result[]): Block[] {
  const results = withThreads(all);
  const list = Object.entries(MIX_NAMES).map(([mix, name]) => {
    const some = results.filter(({ labels }) => labels.mix === mix);
    const waits = some.map((each, i) =>
      `${percentOf(each, "locks")}${i === 0 ? " of their time" : ""} with ${each.labels.locking}`
    );
    return `With ${name}, ${
      ranking(some, ({ labels }) => labels.locking)
    } Workers wait for locks for ${listOf(waits)}.`;
  });
  const [first] = results;
  const fill = formatLabel(`${Math.ceil(sizeOf(first) / REQUESTS_A_FILLED_POST)}`);
  const [reads, writes] = ["reads", "writes"].map((mix) => settingOf(all, mix, GRID_LOCKING, true));
  return [
    heading("The mix of operations"),
    text(
      `The first two mixes begin with ${fill} further ADDs, and then add as many posts as they remove, so that both work on a feed of that size.`,
      first.details && `B is ${formatLabel(first.details.block)}.`,
      `Sequentially, ${MIX_NAMES.reads} takes ${
        formatSeconds(reads.mean)
      }. Against that, ${MIX_NAMES.writes} takes ${formatSeconds(writes.mean)}: ${
        judge(compareRuns(reads.runs, writes.runs))
      }.`,
      "Only CONTAINS can share an rwlock, so with writes it admits one thread at a time, as a mutex does.",
    ),
    lockingsChart(results),
    { list },
  ];
}

/** `fitting` is the grid's setting with the size and the threads of the side studies. */
function alternatives(fitting: Result, blocks: Result[], lockings: Result[]): Block[] {
  const [mutex, striped] = ["mutex", "striped"].map((locking) =>
    settingOf(lockings, "writes", locking)
  );
  const leastIdle = blocks.reduce((least, each) =>
    shareOf(each, "idle") < shareOf(least, "idle") ? each : least
  );
  return [
    heading("Where other synchronisation or queues would help"),
    text(
      `These are shares of the workers' time at N = ${fitting.threads}, for ${
        requestsOf(fitting)
      }. They show what a change could aim at; none was built.`,
    ),
    {
      list: [
        `The queue. With B = ceil(P/N), workers are idle for ${
          percentOf(fitting, "idle")
        }. The least is ${percentOf(leastIdle, "idle")}, with ${
          blockOf(leastIdle)
        }. Only that rest is left to gain for work stealing, where an idle worker takes from another's queue.`,
        `The locks. When nearly all requests write, waiting takes ${
          percentOf(mutex, "locks")
        } with one mutex, and ${
          percentOf(striped, "locks")
        } with striped locks. A table that needs no locks could remove no more waiting than that.`,
        `The start. It takes ${
          percentOf(fitting, "starting")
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
  const [blocks, lockings] = [withThreads(summarise(tables.blocks)), summarise(tables.lockings)];
  const largest = bySize(main).at(-1)!;
  const fitting = main.find((each) =>
    each.threads === blocks[0].threads && sizeOf(each) === sizeOf(blocks[0])
  )!;
  const load = loadWarning(main, cores);
  return [
    heading("How a feed server scales with its threads", 1),
    opening(main, data),
    ...load === undefined ? [] : [text(load)],
    speedupChart(main, tuned, GRID_LOCKING, cores),
    text(
      `The textbook server's speedups${
        withThreads(main).some(isTelling) ? ", with their intervals" : ""
      }:`,
    ),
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
