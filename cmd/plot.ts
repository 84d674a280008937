import { basename, dirname } from "node:path";
import { choiceArgument, integerArgument, parseArguments } from "../lib/support/cli/args.ts";
import { runCommand, UsageError } from "../lib/support/cli/command.ts";
import { unlessMissing } from "../lib/support/cli/files.ts";
import { kindOf } from "../lib/studies.ts";
import { statusesArgument } from "./support/study.ts";
import { type ReadOptions, tidyLabel, type Timings } from "../lib/study/read/curves.ts";
import { readTimings } from "../lib/study/read/read.ts";
import { compareStudies, renderComparison, surelySlower } from "../lib/study/report/compare.ts";
import { redrawStudy } from "../lib/study/report/redraw.ts";
import { renderPlot } from "../lib/study/report/plot.ts";
import { hasSamples, lockFolder, OutputFolder } from "../lib/study/run/folder.ts";
import { readRecord, readSamples } from "../lib/study/run/record.ts";
import { studyData } from "../lib/study/run/samples.ts";
import { refuseWhileQueued } from "../lib/study/slurm/measure.ts";
import type { Row, StudyData } from "../lib/study/table.ts";

const HELP = `Usage: plot FILE... --out DIR
       plot --compare OLD NEW [--out DIR] [--fail-if-slower PERCENT]

Draws graphs and a report from timings. A FILE is a timings.csv or its folder, or the output of
hyperfine (JSON or CSV), deno bench --json, go test -bench or Google Benchmark (JSON).
With - or none, stdin is read. A finished folder of graph's gets its whole report again.

  --out DIR             where to write; what is replaced moves to DIR/previous
  --compare             print which settings changed beyond noise
  --fail-if-slower 10%  with --compare: exit with 1 if a setting surely takes that much longer
  --cores N             the cores of the timed machine (default: from machine.json beside the file)
  --threads-param NAME  which of another tool's parameters counts the threads
  --zero baseline|all   whether 0 threads in hyperfine's scan is sequential, or means all cores
  --ok-status LIST      the exit statuses of hyperfine's runs that count as success (default 0)
  --title TEXT          the title of the report and of its first graph
  --weak                the work grows with the threads; gives scaled speedups
  --versus NAME         that parameter's values are rivals, all measured against the fastest baseline

Example: deno task plot results/timings.csv --out redrawn`;

interface TimingsFile extends Timings {
  /** The study that the file lies in, if any. */
  study?: StudyData;
}

function fileOf(path: string): string {
  return unlessMissing(() => Deno.statSync(path))?.isDirectory ? `${path}/timings.csv` : path;
}

function studyBeside(path: string): StudyData | undefined {
  const record = path.endsWith(".csv") ? readRecord(dirname(path)) : undefined;
  if (record === undefined) return undefined;
  const data = studyData(record, readSamples(dirname(path)), kindOf(record.settings));
  return basename(path) === "timings.csv"
    ? data
    : { ...data, tables: {}, failures: [], analysis: {} };
}

/** Gives each run all that its sample holds, such as CPU time. Returns whether the file has just the study's runs. */
function addSamples(rows: Row[], stored: Row[]): boolean {
  const keyOf = ({ labels, threads }: Row): string =>
    JSON.stringify([Object.values(labels).map(tidyLabel), threads]);
  const byKey = new Map(stored.map((row) => [keyOf(row), row]));
  let matched = 0;
  for (const row of rows) {
    const samples = byKey.get(keyOf(row))?.runs ?? [];
    row.runs = row.runs.map((run) => {
      const sample = samples.find(({ round, seconds }) =>
        round === run.round && seconds === run.seconds
      );
      matched += Number(sample !== undefined);
      return sample ?? run;
    });
  }
  return [rows, stored].every((table) => table.flatMap(({ runs }) => runs).length === matched);
}

async function read(path: string, options: ReadOptions): Promise<TimingsFile> {
  const name = path === "-" ? "stdin" : path;
  const bytes = path === "-"
    ? await new Response(Deno.stdin.readable).bytes()
    : unlessMissing(() => Deno.readFileSync(path));
  if (bytes === undefined) throw new Error(`there is no file ${path}`);
  const study = studyBeside(path);
  const allowGaps = study !== undefined &&
    (!study.isComplete || study.provenance.missingSamples! > 0);
  try {
    const timings = readTimings(bytes, { ...options, allowGaps });
    const stored = study?.tables.main;
    if (stored !== undefined && !addSamples(timings.rows, stored)) {
      (timings.leftOut ??= []).push(
        "The file differs from the study's samples. The figures are the file's, and the method is the study's.",
      );
    }
    for (const note of [...timings.notes ?? [], ...timings.leftOut ?? []]) {
      console.error(`${name}: ${note}`);
    }
    return { ...timings, study, provenance: stored && study!.provenance };
  } catch (error) {
    throw new Error(`cannot read ${name}: ${(error as Error).message}`);
  }
}

/** A study in `out` moves aside whole, unless it is what was drawn. */
async function write(out: string, files: Record<string, string>, paths: string[]): Promise<void> {
  using _lock = lockFolder(out);
  const folder = new OutputFolder(out);
  const real = Deno.realPathSync(out);
  const isSource = paths.some((path) => path !== "-" && Deno.realPathSync(dirname(path)) === real);
  if (!isSource && hasSamples(out)) {
    await refuseWhileQueued(out);
    folder.clearStudy();
  }
  folder.write(files);
  console.log(`${out}/report.html`);
}

function printTable(table: string[][]): void {
  const widths = table[0].map((_, i) => Math.max(...table.map((row) => row[i].length)));
  for (const row of table) {
    console.log(row.map((cell, i) => cell.padEnd(widths[i])).join("  ").trimEnd());
  }
}

function toleranceOf(text: string | undefined, isComparing = false): number | undefined {
  if (text === undefined) return undefined;
  if (!isComparing) throw new UsageError("--fail-if-slower needs --compare");
  if (/^\d+(\.\d+)?%$/.test(text)) return parseFloat(text) / 100;
  throw new UsageError(`--fail-if-slower must be a percentage such as 10%, but is "${text}"`);
}

/** Draws timings, and returns the exit status. */
export function main(args: string[]): Promise<number> {
  return runCommand("plot", HELP, args, async () => {
    const { flags, positionals } = parseArguments(args, {
      out: "value",
      compare: "switch",
      "fail-if-slower": "value",
      cores: "value",
      "threads-param": "value",
      zero: "value",
      weak: "switch",
      versus: "value",
      "ok-status": "value",
      title: "value",
    });
    const { out } = flags;
    const paths = positionals.length > 0 ? positionals.map(fileOf) : ["-"];
    if (flags.compare && positionals.length !== 2) {
      throw new UsageError("--compare needs two files, OLD and NEW");
    }
    if (!flags.compare && out === undefined) throw new UsageError("give --out DIR");
    const tolerance = toleranceOf(flags["fail-if-slower"], flags.compare);
    if (positionals.length === 0 && Deno.stdin.isTerminal()) throw new UsageError("give a FILE");
    const given = flags.cores === undefined
      ? undefined
      : integerArgument("--cores", flags.cores, 1);
    const zero = flags.zero === undefined
      ? undefined
      : choiceArgument("--zero", flags.zero, ["baseline", "all"]);
    const options = {
      threadsParameter: flags["threads-param"],
      zero,
      okStatus: statusesArgument(flags["ok-status"]),
    };
    const asksForOther = [flags.compare, given, flags.weak, flags.versus, flags.title].some(
      Boolean,
    );
    // Only a folder stands for a whole study. Its timings.csv is one table of several.
    const isFolder = positionals.length === 1 && paths[0] !== positionals[0];
    const whole = isFolder && !asksForOther ? await redrawStudy(positionals[0], kindOf) : undefined;
    if (whole !== undefined) {
      await write(out!, whole, paths);
      return 0;
    }
    const sources = await Promise.all(paths.map((path) => read(path, options)));
    let files: Record<string, string>;
    let status = 0;
    if (flags.compare) {
      const comparison = compareStudies(sources[0].rows, sources[1].rows);
      printTable(comparison.table);
      console.log(comparison.summary);
      const slower = tolerance === undefined ? [] : [
        ...surelySlower(comparison, tolerance, sources[1].study?.failures),
        ...sources[1].study ? [] : sources[1].leftOut ?? [],
      ];
      for (const line of slower) console.error(`plot: ${line}`);
      status = Number(slower.length > 0);
      if (out === undefined) return status;
      files = await renderComparison(comparison);
    } else {
      const shared = <T>(of: (study: StudyData) => T): T | undefined => {
        const values = new Set(sources.map(({ study }) => study && of(study)));
        return values.size === 1 ? [...values][0] : undefined;
      };
      const named = new Map(paths.map((path, i) => [path === "-" ? "stdin" : path, sources[i]]));
      files = await renderPlot(named, given ?? shared(({ cores }) => cores), {
        weak: flags.weak ?? shared(({ analysis }) => analysis.weak),
        versus: flags.versus ?? shared(({ analysis }) => analysis.versus),
        failures: shared(({ failures }) => failures),
        title: flags.title ?? shared(({ title }) => title),
      });
    }
    await write(out!, files, paths);
    return status;
  });
}

if (import.meta.main) Deno.exit(await main(Deno.args));
