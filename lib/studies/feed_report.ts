/** The report of the feed study. */
import type { Report } from "../study/kind.ts";
import { denoRows } from "../study/read/deno_bench.ts";
import { benchmarkBlocks } from "../study/report/benchmarks.ts";
import type { Block } from "../study/report/document.ts";
import { amdahlSection } from "../study/report/scaling.ts";
import {
  fastestOf,
  findings,
  heading,
  method,
  resultsTable,
  speedupCharts,
  speedupCsv,
  threadsThatRan,
} from "../study/report/sections.ts";
import { warnings } from "../study/report/warnings.ts";
import { formatLabel, formatPercent, formatSeconds, judge } from "../study/report/wording.ts";
import { verdictOf } from "../study/stats/interval.ts";
import { threadsIn } from "../study/stats/model.ts";
import { type Result, summarise } from "../study/stats/speedup.ts";
import { groupsOf, type StudyData } from "../study/table.ts";
import { type Costs, fitFeedCosts, modelSection, sizeOf } from "./feed_model.ts";
import { blockQuestion, mixQuestion, scaleQuestion, syncQuestion } from "./feed_questions.ts";

const PROBLEM: Block[] = [
  heading("The problem and the program"),
  {
    text:
      "The twitter server keeps one feed of posts. It reads JSON requests to add, remove or look up a post by its " +
      "timestamp, and answers each. On any number of threads its output must equal the sequential run's byte for byte. " +
      "The main study's requests are 50% ADD, 25% REMOVE and 25% CONTAINS in random order, with no FEED, and N threads " +
      "get a block size of B = ceil(P/N) for P requests.",
  },
  {
    text:
      "Each thread reads a span of the input, scans it, applies it and writes its answers. The posts are sharded by " +
      "timestamp into lanes, and threads take turns, in the order of the input, only for the read, each lane and the " +
      "write. N is a ceiling: the server starts a thread only for a large input or a lasting backlog, " +
      "and no more than there are cores. Here it has no permission, and so cannot see the size of its input. " +
      "The sequential server runs the same code, and starts no thread.",
  },
];

function requestsOf({ labels }: Result): string {
  return `${formatLabel(labels.size)} requests`;
}

function whySlower(main: Result[], costs: Costs): Block[] {
  const others = main.filter(({ baseline }) => !baseline);
  const slower = others.filter((each) => verdictOf(each) === "slower");
  if (slower.length === 0) return [];
  const alone = slower.filter((each) => threadsIn(each) === 1).length;
  const sentences = [
    `${slower.length} of the ${others.length} threaded settings are slower than the sequential run.`,
  ];
  if (alone < slower.length) {
    sentences.push(
      `In ${slower.length - alone}, a thread started, at a cost of ${
        formatSeconds(costs.perThread)
      } by the model ` +
        "below, and too little input was left to repay that.",
    );
  }
  if (alone > 0) {
    sentences.push(
      `In ${alone}, no further thread started, which leaves its larger buffers and chance: one interval in twenty misses.`,
    );
  }
  return [{ text: sentences.join(" ") }];
}

function servingSection(text: string | undefined, cores: number | undefined): Block[] {
  if (text === undefined) return [];
  const results = summarise(denoRows(JSON.parse(text), undefined, []));
  const title = "Speedup of serving alone, on running threads";
  const [chart] = speedupCharts(results, { title, legend: "Requests", cores });
  return [
    heading("Serving alone"),
    { ...chart, chart: "serving" },
    findings(results, {}, requestsOf),
    {
      text:
        "The first graph times whole processes, so it has everything that a user waits for, and leaves out only the " +
        "device that takes the output. This one is from deno bench, with every thread already running. It leaves out " +
        "starting the process and its threads, compiling, the system's reads and writes, and the first touch of each " +
        "page of memory. It shows what a server that stays up gains, and has means alone, so no intervals.",
    },
  ];
}

function startSection(forced: Result[], cores: number | undefined): Block[] {
  if (forced.length === 0) return [];
  const title = "Speedup with --start all";
  const [chart] = speedupCharts(forced, { title, legend: "Requests", cores });
  const list = groupsOf(forced).map((group) => group.at(-1)!).map((last) =>
    `For ${requestsOf(last)}, ${threadsThatRan(last)}: ${judge(last)}.`
  );
  const text =
    "With --start all, every thread starts, whether or not there is work or a core for it.";
  return [heading("Starting every thread"), { text }, { ...chart, chart: "start" }, { list }];
}

function moreSpeed(main: Result[], scale: Result[]): Block[] {
  const [base] = groupsOf(main).sort((a, b) => b[0].mean - a[0].mean)[0];
  const startUp = scale[0].mean;
  const best = fastestOf(groupsOf(scale).at(-1)!.slice(1));
  const share = formatPercent(Math.min(1, startUp / base.mean));
  const ceiling = Math.max(1, base.mean / startUp).toFixed(1);
  const list = [
    `Start-up is ${share} of the sequential run of ${
      requestsOf(base)
    }, so no number of cores can take that ` +
    `size past a speedup of ${ceiling}. A server that stays up pays it once.`,
    `At ${requestsOf(best)} on ${threadsThatRan(best)}, the efficiency is ${
      formatPercent(best.efficiency!)
    }. ` +
    "Reading and writing are done by one thread at a time, and each lane's part of the store moves between the cores' caches.",
  ];
  return [heading("Where more speed could be had"), { list }];
}

function commandOf(main: Result[], { provenance }: StudyData): string {
  const distinct = (values: unknown[]): string => [...new Set(values)].join();
  const threads = distinct(main.map((each) => each.threads).filter(Boolean));
  const words = [
    `--sizes ${distinct(main.map(sizeOf))} --threads ${threads} --runs ${provenance.runs[0]}`,
  ];
  if (provenance.quick) words.push("--quick");
  if (provenance.machines[0].nodes.length > 0) words.push("--slurm");
  return `deno task graph ${words.join(" ")}`;
}

/** `library` and `serving` are outputs of `deno bench --json`. */
export function feedReport(
  data: StudyData,
  { library, serving }: { library?: string; serving?: string },
): Report {
  const { cores, provenance } = data;
  const table = (name: string): Result[] => summarise(data.tables[name] ?? []);
  const [main, scale, forced] = ["main", "scale", "start"].map(table);
  const costs = fitFeedCosts(
    [...main, ...forced, ...scale.filter((each) => sizeOf(each) === 0)],
    cores,
  );
  const best = fastestOf([...main, ...scale].filter((each) => !each.baseline && sizeOf(each) > 0));
  const [speedup, time] = speedupCharts(main, {
    title: "Speedup of the feed server",
    legend: "Requests",
    cores,
  });
  const noBenchmarks =
    "The deno bench section is left out: it needs Deno and a checkout on the machine that takes the timings.";
  const blocks: Block[] = [
    heading("How the feed server scales", 1),
    {
      text: `The best result against the sequential run was ${threadsThatRan(best)} on ${
        requestsOf(best)
      }: ${judge(best)}.`,
    },
    speedup,
    findings(main, {}, requestsOf),
    ...whySlower(main, costs),
    ...servingSection(serving, cores),
    ...warnings(main, cores, provenance),
    ...PROBLEM,
    heading("Results"),
    time,
    resultsTable(main, {}),
    ...startSection(forced, cores),
    ...modelSection(costs, main, forced, cores),
    ...amdahlSection(main, cores),
    heading("Four questions"),
    ...blockQuestion(table("block")),
    ...mixQuestion(table("mix")),
    ...syncQuestion(table("sync")),
    ...scaleQuestion(scale, costs),
    heading("The library against its peers"),
    ...library === undefined ? [{ text: noBenchmarks }] : benchmarkBlocks(JSON.parse(library)),
    ...moreSpeed(main, scale),
    ...method(provenance),
    heading("Running the study"),
    { commands: [commandOf(main, data)] },
    {
      text:
        "That makes the inputs, takes the timings, and writes this report. Every sample is in a CSV file beside it, and so is each graph's Vega-Lite spec.",
    },
  ];
  return { blocks, files: { "speedup.csv": speedupCsv(main) } };
}
