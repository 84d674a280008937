/** From the samples of a plan to the tables that statistics and reports take. */
import type { StudyKind } from "../kind.ts";
import { describeJob, jobsOf, keyOf, type Plan, ROUND_MARK, type Study } from "../plan/plan.ts";
import { type Failure, groupsOf, type Row, type Run, type StudyData } from "../table.ts";
import { type Machine, summariseMachine } from "./machine.ts";
import type { Sample, StudyRecord } from "./record.ts";

/** The samples that are still to be taken in `rounds`. A job that has failed has none. */
export function missingSamples(
  plan: Plan,
  rounds: number[],
  taken: readonly Sample[],
): { job: string; round: number }[] {
  const have = new Set(taken.map(({ job, round }) => `${job} ${round}`));
  const failed = failuresOf(taken);
  const jobs = [...jobsOf(plan)];
  return rounds.flatMap((round) =>
    jobs.filter(([job, { runs }]) =>
      round <= runs && !have.has(`${job} ${round}`) && !failed.has(job)
    )
      .map(([job]) => ({ job, round }))
  );
}

function failuresOf(samples: readonly Sample[]): Map<string, string> {
  return new Map(samples.flatMap((each) => "failure" in each ? [[each.job, each.failure]] : []));
}

/** A setting that failed even once is left out whole: its other runs would be the lucky ones. */
export function tableOf(
  study: Study,
  samples: readonly Sample[],
): { rows: Row[]; failures: Failure[] } {
  const failed = failuresOf(samples);
  const rows: Row[] = [];
  const failures: Failure[] = [];
  const byJob = Map.groupBy(samples.filter(({ round }) => round <= study.runs), ({ job }) => job);
  for (const { job, ...setting } of study.settings) {
    const message = failed.get(keyOf(job));
    // CPU time is that of the whole process, and says nothing beside a time that the program printed.
    const runs = (byJob.get(keyOf(job)) ?? []).map((each) =>
      job.timeFrom === undefined || "processSeconds" in each
        ? each
        : { ...each, cpuSeconds: undefined }
    );
    if (message !== undefined) failures.push({ ...setting, message });
    else rows.push({ ...setting, runs: runs.sort((a, b) => a.round - b.round) as Run[] });
  }
  return { rows, failures };
}

/** As `tableOf`, less the settings whose baseline failed, which can have no speedup. */
export function comparableTableOf(
  study: Study,
  samples: readonly Sample[],
): ReturnType<typeof tableOf> {
  const { rows, failures } = tableOf(study, samples);
  const lowest = Math.min(...study.settings.map(({ threads }) => threads));
  const orphans = groupsOf(rows).filter(([first]) => first.threads > lowest).flat();
  for (const { labels, threads, runs } of orphans) {
    const mean = runs.reduce((sum, { seconds }) => sum + seconds, 0) / runs.length;
    const message = `took ${mean.toPrecision(3)} s, but has no speedup, since its baseline failed`;
    failures.push({ labels, threads, message });
  }
  return { rows: rows.filter((row) => !orphans.includes(row)), failures };
}

export function studyData(record: StudyRecord, samples: Sample[], kind: StudyKind): StudyData {
  const { studies, warmup, weak, versus, title, okStatus, output = "null", quick = false } =
    record.settings;
  const [main] = studies;
  const nodes = record.slurm?.nodes ?? { "": record as Machine };
  const machines = Map.groupBy(Object.keys(nodes), (name) => summariseMachine(nodes[name]));
  const checksEveryRun = !kind.checksOnce && record.checksEveryRun;
  const [{ job }] = main.settings;
  const selfTimed = job.timeFrom !== undefined;
  const verifiers = main.settings.flatMap(({ job: { verify } }) =>
    verify?.at(-1)?.replaceAll(ROUND_MARK, "0") ?? []
  );
  return {
    tables: Object.fromEntries(
      studies.map((each) => [each.name, comparableTableOf(each, samples).rows]),
    ),
    failures: comparableTableOf(main, samples).failures,
    isComplete: failuresOf(samples).size === 0,
    analysis: { weak, versus },
    title,
    cores: record.cores,
    provenance: {
      date: record.date,
      commit: record.commit,
      machines: [...machines].map(([description, names]) => (
        { description, nodes: record.slurm ? names : [] }
      )),
      overheadSeconds: record.overheadSeconds ?? 0,
      runs: studies.map(({ runs }) => runs),
      missingSamples: tableOf(main, samples).rows.reduce(
        (sum, { runs }) => sum + main.runs - runs.length,
        0,
      ),
      warmup: Math.max(warmup, Number(main.check !== undefined || job.verify !== undefined)),
      checked: !main.check ? "none" : checksEveryRun ? "every run" : "one run",
      emptyOutputs: record.emptyOutputs ?? false,
      selfTimed,
      output: selfTimed || (main.check && checksEveryRun) ? "file" : output,
      verifiers: [...new Set(verifiers)],
      okStatus,
      quick,
      commands: main.settings.map(({ job }) => describeJob(job)),
    },
  };
}
