/** The report of the feed study. Its appendix is about the tuned server, and is all that an older study has. */
import type { Report } from "../../study/kind.ts";
import { readTimingsCsv } from "../../study/read/timings_csv.ts";
import { benchmarkBlocks } from "../../study/report/benchmarks.ts";
import type { Block } from "../../study/report/document.ts";
import { amdahlSection } from "../../study/report/scaling.ts";
import { speedupCharts } from "../../study/report/charts.ts";
import { method } from "../../study/report/method.ts";
import {
  fastestOf,
  findings,
  heading,
  resultsLegend,
  resultsTable,
  speedupCsv,
  threadsThatRan,
} from "../../study/report/sections.ts";
import { warnings } from "../../study/report/warnings.ts";
import {
  formatLabel,
  formatPercent,
  isTelling,
  judge,
  listOf,
} from "../../study/report/wording.ts";

import { type Result, summarise } from "../../study/stats/speedup.ts";
import { groupsOf, type StudyData } from "../../study/table.ts";
import { assignmentReport } from "./assignment.ts";
import { tally, threaded } from "./comparisons.ts";
import { designSection } from "./design.ts";
import { blockQuestion, mixQuestion, scaleQuestion, syncQuestion } from "./questions.ts";
import { cpuSection, sizeOf, waitingBlocks } from "./threads.ts";
import { tunedResults } from "./tuned.ts";

function requestsOf({ labels }: Result): string {
  return `${formatLabel(labels.size)} requests`;
}

function best(results: Result[]): string {
  if (threaded(results).length === 0) return "";
  const fastest = fastestOf(threaded(results));
  return `The best result was ${threadsThatRan(fastest)} on ${requestsOf(fastest)}: ${
    judge(fastest)
  }.`;
}

/** The grid as the server runs it by itself, and on the same scale with every thread started. */
function gridSection(
  main: Result[],
  forced: Result[],
  cores: number | undefined,
  hasAssignment: boolean,
): Block[] {
  const ends = [...main, ...forced].flatMap((each) =>
    isTelling(each) ? [each.low!, each.high!] : [each.speedup]
  );
  const options = {
    legend: "Requests",
    cores,
    yDomain: [Math.min(...ends), Math.max(...ends)] as [number, number],
  };
  const [speedup] = speedupCharts(main, {
    ...options,
    title: "Speedup of the tuned server, left to itself",
  });
  const fewer = main.filter(({ threadsRan }) => threadsRan !== undefined).length;
  const sizes = listOf(groupsOf(main).map(([{ labels }]) => formatLabel(labels.size)));
  const blocks: Block[] = [
    {
      text: `The grid is ${sizes} requests, each on ${
        listOf([...new Set(main.map(({ threads }) => threads).filter(Boolean))])
      } threads. ${tally(main)} ${best(main)}`.trimEnd(),
    },
    { ...speedup, chart: hasAssignment ? "auto" : "speedup" },
  ];
  if (fewer > 0) {
    blocks.push({
      text:
        `In ${fewer} settings, fewer threads ran than the axis says. N is a ceiling: the server starts a thread only ` +
        "where it cannot lose much by it, and never more than there are cores. Where one thread ran, the run is the " +
        "sequential one again, and gets no verdict.",
    });
  }
  if (forced.length === 0) return blocks;
  const [chart] = speedupCharts(forced, {
    ...options,
    title: "Speedup of the tuned server, with every thread started",
  });
  return [
    ...blocks,
    {
      text:
        `With --start all, every thread starts at once, whether or not there is work or a core for it. ${
          tally(forced)
        } ${best(forced)}`,
    },
    { ...chart, chart: "start" },
    findings(forced, {}, requestsOf),
  ];
}

function servingSection(csv: string | undefined, cores: number | undefined): Block[] {
  if (csv === undefined) return [];
  const results = tunedResults(readTimingsCsv(csv, []));
  const [chart] = speedupCharts(results, {
    title: "Speedup of serving alone, on running threads",
    legend: "Requests",
    cores,
  });
  return [
    heading("Serving alone"),
    {
      text:
        "The graphs above time whole processes. This one times the server inside one process, with every thread " +
        "already running. It leaves out starting, compiling, the system's reads and writes, and the first touch of each " +
        "page of memory, so it shows what a server that stays up gains.",
    },
    { ...chart, chart: "serving" },
    findings(results, {}, requestsOf),
  ];
}

function moreSpeed(main: Result[], scale: Result[]): Block[] {
  const [base] = groupsOf(main).sort((a, b) => b[0].mean - a[0].mean)[0];
  const startUp = scale[0].mean;
  const largest = fastestOf(groupsOf(scale).at(-1)!.slice(1));
  const list = [
    `Start-up is ${formatPercent(Math.min(1, startUp / base.mean))} of the sequential run of ${
      requestsOf(base)
    }, so no ` +
    `number of cores can take that size past a speedup of ${
      Math.max(1, base.mean / startUp).toFixed(1)
    }. A server that stays up pays it once.`,
    `At ${requestsOf(largest)} on ${threadsThatRan(largest)}, ${
      largest.isBaselineAgain
        ? "the run is the sequential one again"
        : `the efficiency is ${formatPercent(largest.efficiency!)}`
    }. ` +
    "The server has no permission here, and so cannot see the size of its input. With -A it can, and starts its threads at once for a large file.",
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

/** `library` is the output of `deno bench --json`, and `serving` that of `bench/serving.ts`. */
interface Extras {
  readonly library?: string;
  readonly serving?: string;
}

export function feedReport(data: StudyData, extras: Extras): Report {
  const main = summarise(data.tables.main);
  const files = { "speedup.csv": speedupCsv(main) };
  if (!("lockings" in data.tables)) return { blocks: tunedServerReport(data, extras), files };
  const hasAppendix = "auto" in data.tables;
  const blocks = assignmentReport(
    data,
    `${commandOf(main, data)}${hasAppendix ? "" : " --study assignment"}`,
  );
  return { blocks, files, appendix: hasAppendix ? tunedServerReport(data, extras) : undefined };
}

function tunedServerReport(data: StudyData, { library, serving }: Extras): Block[] {
  const hasAssignment = "auto" in data.tables;
  const { cores = Infinity, provenance } = data;
  const table = (name: string): Result[] => tunedResults(data.tables[name] ?? []);
  const [main, scale, forced] = [hasAssignment ? "auto" : "main", "scale", "start"].map(table);
  const largestForced = groupsOf(forced).sort((a, b) => sizeOf(b[0]) - sizeOf(a[0]))[0] ?? [];
  const ran = ({ threadsRan, threads }: Result): number => threadsRan ?? threads;
  const fitting =
    [...largestForced, ...scale].filter((each) => ran(each) > 1 && each.threads <= cores)
      .sort((a, b) => sizeOf(b) - sizeOf(a))[0];
  const crowded = largestForced.findLast(({ threads }) => threads > cores);
  const noBenchmarks =
    "The deno bench section is left out: it needs Deno and a checkout on the machine that takes the timings.";
  return [
    heading(
      hasAssignment ? "Appendix: the tuned server, and all figures" : "How the feed server scales",
      1,
    ),
    ...gridSection(main, forced, data.cores, hasAssignment),
    ...warnings(main, data.cores, provenance),
    ...designSection(),
    heading("Results"),
    {
      ...speedupCharts(main, { title: "", legend: "Requests", cores: data.cores })[1],
      chart: hasAssignment ? "auto-time" : "time",
    },
    resultsTable(main, { cores: data.cores }),
    ...resultsLegend(main),
    ...forced.length > 0
      ? [heading("With every thread started", 3), resultsTable(forced, { cores: data.cores })]
      : [],
    ...hasAssignment
      ? [
        heading("The textbook server", 3),
        resultsTable(summarise(data.tables.main), { cores: data.cores }),
      ]
      : [],
    ...amdahlSection(forced.length > 0 ? forced : main, data.cores),
    ...cpuSection(largestForced, data.cores),
    ...servingSection(serving, data.cores),
    heading("Four questions"),
    ...scaleQuestion(scale, table("even")),
    ...syncQuestion(summarise(data.tables.sync ?? []), waitingBlocks(fitting, crowded)),
    ...blockQuestion(table("block"), main),
    ...mixQuestion(table("mix")),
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
}
