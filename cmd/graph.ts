import { choiceArgument, integerArgument, parseArguments } from "../lib/support/cli/args.ts";
import { runCommand, UsageError } from "../lib/support/cli/command.ts";
import { FEED_GRID, feedPlan } from "../lib/feed/study/plan.ts";
import { INGEST_GRID, ingestPlan } from "../lib/ingest/study/plan.ts";
import { askProgram } from "../lib/study/run/process.ts";
import { countsArgument, finishStudy, STUDY_FLAGS, STUDY_HELP } from "./support/study.ts";

const QUICK_RUNS = 2;
const QUICK_ROWS = 100_000;
const HELP = `Usage: graph [options]

Makes inputs, times the feed server, and writes graphs and a report.

  --study NAME       feed (the default) writes the assignment's report, and then its appendix;
                     assignment stops after the report; ingest compares the CSV loader's strategies,
                     by default on ${INGEST_GRID.sizes} rows with ${INGEST_GRID.runs} runs, into results/ingest
  --quick            ${QUICK_RUNS} runs of each setting, and small side studies
  --out DIR          where to write (default results)
  --sizes LIST       numbers of requests (default ${FEED_GRID.sizes})
  --threads LIST     thread counts (default ${FEED_GRID.threads})
  --runs N           timed runs of each setting (default ${FEED_GRID.runs})
${STUDY_HELP}

Example: deno task graph --quick --out my-results`;

/** Runs one of Skein's own studies, and returns the exit status. */
export function main(args: string[]): Promise<number> {
  return runCommand("graph", HELP, args, () => {
    const { flags, positionals } = parseArguments(args, {
      ...STUDY_FLAGS,
      quick: "switch",
      sizes: "value",
      study: "value",
    });
    if (positionals.length > 0) throw new UsageError(`unexpected argument "${positionals[0]}"`);
    const { quick = false } = flags;
    const sizes = flags.sizes === undefined
      ? undefined
      : countsArgument("--sizes", flags.sizes, 200_000_000);
    const threads = flags.threads === undefined
      ? undefined
      : countsArgument("--threads", flags.threads, 256);
    const runs = flags.runs === undefined
      ? quick ? QUICK_RUNS : undefined
      : integerArgument("--runs", flags.runs, 1);
    const study = choiceArgument("--study", flags.study ?? "feed", [
      "feed",
      "assignment",
      "ingest",
    ]);
    if (study === "ingest") {
      if (threads) throw new UsageError("--threads is for the feed study");
      return finishStudy(
        flags,
        flags.out ?? "results/ingest",
        Boolean(sizes) || quick,
        () =>
          ingestPlan({
            sizes: sizes ?? (quick ? [QUICK_ROWS] : INGEST_GRID.sizes),
            runs: runs ?? INGEST_GRID.runs,
            shell: askProgram(["sqlite3", "-version"]) !== undefined,
            quick,
          }),
      );
    }
    return finishStudy(
      flags,
      flags.out ?? "results",
      Boolean(sizes ?? threads) || quick,
      () =>
        feedPlan({
          sizes: sizes ?? FEED_GRID.sizes,
          threads: threads ?? FEED_GRID.threads,
          runs: runs ?? FEED_GRID.runs,
          quick,
          isAssignmentOnly: study === "assignment",
        }),
    );
  });
}

if (import.meta.main) Deno.exit(await main(Deno.args));
