/** The report of the loader's study. */
import { formatCsv } from "../../support/csv/csv.ts";
import type { Report } from "../../study/kind.ts";
import type { Block } from "../../study/report/document.ts";
import { method } from "../../study/report/method.ts";
import { fastestOf, heading } from "../../study/report/sections.ts";
import { barSpec } from "../../study/report/specs.ts";
import { warnings } from "../../study/report/warnings.ts";
import { formatInterval, formatLabel, formatSeconds, judge } from "../../study/report/wording.ts";
import { compareRuns, verdictOf } from "../../study/stats/interval.ts";
import { type Result, summarise } from "../../study/stats/speedup.ts";
import { groupsOf, type StudyData } from "../../study/table.ts";

const nameOf = ({ details }: Result): string => details!.strategy;
const titleOf = ({ labels }: Result): string =>
  `${formatLabel(labels.size)} rows, ${labels.transform === "none" ? "no" : "with the"} transform`;
const megabytesOf = ({ runs }: Result): number =>
  Math.max(...runs.map(({ peakBytes = 0 }) => peakBytes)) / 1e6;
const formatMemory = (result: Result): string =>
  megabytesOf(result) ? `${formatLabel(megabytesOf(result).toFixed(0))} MB` : "not measured";

function chart(
  name: string,
  title: string,
  subtitle: string,
  axis: string,
  groups: Result[][],
  bar: (result: Result) => { value: number; text: string },
): Block {
  const panels = groups.map((group) => ({
    title: titleOf(group[0]),
    axis,
    bars: group.map((each) => ({
      name: nameOf(each),
      peer: nameOf(each).startsWith("sqlite3"),
      ...bar(each),
    })),
  }));
  return { chart: name, caption: title, spec: barSpec(title, subtitle, panels, true) };
}

function ingestCsv(results: Result[]): string {
  return formatCsv([
    ["size", "transform", "strategy", "mean_seconds", "peak_megabytes", "speedup", "low", "high"],
    ...results.map((
      each,
    ) => [
      each.labels.size,
      each.labels.transform,
      nameOf(each),
      ...[each.mean, megabytesOf(each), each.speedup, each.low, each.high].map((n) =>
        n && Number(n.toFixed(3))
      ),
    ]),
  ]);
}

export function ingestReport(data: StudyData): Report {
  const results = summarise(data.tables.main);
  return { blocks: blocksOf(results, data), files: { "strategies.csv": ingestCsv(results) } };
}

function blocksOf(results: Result[], { cores, provenance }: StudyData): Block[] {
  const groups = groupsOf(results);
  const sizes = [...new Set(results.map(({ labels }) => labels.size))];
  const findings = groups.map((group) => {
    const last = group.at(-1)!;
    const rivals = group.filter((each) => /^(sqlite3|buffered)/.test(nameOf(each)));
    const verdicts = rivals.map((rival) =>
      `For ${nameOf(last)} against ${nameOf(rival)}: ${judge(compareRuns(rival.runs, last.runs))}.`
    );
    return `${titleOf(last)}: the shortest mean time was that of ${nameOf(fastestOf(group))}. ${
      verdicts.join(" ")
    }`;
  });
  return [
    heading("Ways to load CSV into SQLite", 1),
    { list: findings },
    chart(
      "time",
      "Time to load the land register",
      "Mean of whole runs. Shorter is faster.",
      "Seconds",
      groups,
      ({ mean }) => ({ value: mean, text: formatSeconds(mean) }),
    ),
    chart(
      "memory",
      "Peak memory",
      "The highest of all runs.",
      "MB",
      groups,
      (each) => ({ value: megabytesOf(each), text: formatMemory(each) }),
    ),
    ...groups.flatMap((group): Block[] => [heading(titleOf(group[0]), 3), {
      table: [
        ["Strategy", "Mean", "Peak memory", "Speedup", "95% interval", "Verdict"],
        ...group.map((
          each,
        ) => [
          nameOf(each),
          formatSeconds(each.mean),
          formatMemory(each),
          each.speedup.toFixed(2),
          each.baseline ? "" : formatInterval(each),
          each.baseline ? "baseline" : verdictOf(each),
        ]),
      ],
    }]),
    ...warnings(results, cores, provenance),
    heading("The strategies"),
    {
      list: [
        "all reads and converts the whole file, and then inserts it.",
        "buffered streams on one thread, and inserts 10,000 rows at a time.",
        "pool parses on the main thread, and converts on workers.",
        "pipeline reads and writes on the main thread, and parses and converts on workers.",
        "staged has workers turn the file's bytes into the pages of a staging database, whose records SQLite copies.",
        "sqlite3 .import, where that program is installed, stores every value as text, and records no hash.",
      ],
    },
    {
      text:
        "All run with the V8 flags of deno task ingest, which keep the heaps small at some cost in time, mostly to all and buffered. " +
        "Results are checked by a checksum of the table that depends on the order of its rows. Peak memory is Linux's high-water mark of the process, read every 20 ms.",
    },
    ...method(provenance),
    heading("Running the study"),
    {
      commands: [
        `deno task graph --study ingest --sizes ${sizes} --runs ${results[0].runs.length}`,
      ],
    },
  ];
}
