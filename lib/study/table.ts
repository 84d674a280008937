/** The table of samples, which is all that measuring, summarising and drawing share. */
import { formatCsv } from "../support/csv/csv.ts";

/** One run of a setting. */
export interface Run {
  /** The wall-clock time, or the time that the program printed. */
  seconds: number;
  /** The wall-clock time of the whole process, where `seconds` is the program's own figure. */
  processSeconds?: number;
  /** Runs of one round were taken side by side. */
  round?: number;
  /** The compute node, on a cluster. */
  node?: string;
  /** User and system time, with that of its children, where the system tells it. */
  cpuSeconds?: number;
  /** What all other processes took meanwhile on the CPUs that it could use, and what the runner itself took. */
  otherCpuSeconds?: number;
  /** As for `otherCpuSeconds`. */
  runnerCpuSeconds?: number;
  /** How many CPUs `otherCpuSeconds` is of. Under a container's quota, that is more than the cores. */
  cpus?: number;
  /** What the study's kind has read from its output. */
  figures?: Record<string, number>;
  /** The peak resident memory, with that of its children, where the system tells it. */
  peakBytes?: number;
  /** How many threads really ran, where the program says so. */
  threadsRan?: number;
}

/** One setting and its runs. */
export interface Row {
  /** The values of the parameters. */
  labels: Record<string, string>;
  /** 0 is the baseline. */
  threads: number;
  /** Further columns, which follow from the others. */
  details?: Record<string, string>;
  /** For a source that keeps only means, one run that holds the mean. */
  runs: Run[];
}

/** A setting that has no figures, and why. */
export interface Failure {
  /** The values of the parameters. */
  labels: Record<string, string>;
  /** 0 is the baseline. */
  threads: number;
  /** What went wrong. */
  message: string;
}

/** How speedups are worked out. */
export interface Analysis {
  /** The work grows with the threads, so speedups are scaled by their number. */
  weak?: boolean;
  /** The parameter whose values are rival programs, all measured against the fastest baseline. */
  versus?: string;
}

/** Splits settings or rows by their labels, each group with its baseline first. */
export function groupsOf<T extends { labels: Record<string, string>; threads: number }>(
  items: T[],
): T[][] {
  const groups = Map.groupBy(items, ({ labels }) => JSON.stringify(labels));
  return [...groups.values()].map((group) => group.sort((a, b) => a.threads - b.threads));
}

/** How the timings were taken, as far as a report tells of it. */
export interface Provenance {
  /** The day on which the study began. */
  date: string;
  /** The commit of the timed program, if it is in git. */
  commit: string | null;
  /** Each kind of machine in words, with the names of its compute nodes on a cluster. */
  machines: { description: string; nodes: string[] }[];
  /** What the runner measures for a program that does nothing. */
  overheadSeconds: number;
  /** Timed runs of each setting, in each study. */
  runs: number[];
  /** How many timed runs of the main study are still to be taken. */
  missingSamples?: number;
  /** Untimed runs of each setting. */
  warmup: number;
  /** Which runs had their results compared with the baseline's. */
  checked: "every run" | "one run" | "none";
  /** Whether all the output that was compared was empty. */
  emptyOutputs: boolean;
  /** Whether the program gave its own times. */
  selfTimed: boolean;
  /** Whether this is a shortened study. */
  quick: boolean;
  /** What was timed in the main study. */
  commands: string[];
  /** Where the stdout of timed runs went. */
  output?: "pipe" | "null" | "file";
  /** The commands that have verified each setting's output. */
  verifiers?: string[];
  /** The exit statuses that counted as success, if not only 0. */
  okStatus?: number[];
}

/** All that a report is made from. */
export interface StudyData {
  /** Each study's table, by its name. */
  tables: Record<string, Row[]>;
  /** The settings of the main study that are not in its table. */
  failures: Failure[];
  /** Whether no setting of any study failed. */
  isComplete: boolean;
  /** How speedups are worked out. */
  analysis: Analysis;
  /** The report's own title. */
  title?: string;
  /** The cores of the timed machine. */
  cores?: number;
  /** How the timings were taken. */
  provenance: Provenance;
}

export function timingsCsv(rows: Row[], memory = false): string {
  const { labels = {}, details = {} } = rows[0] ?? {};
  const runs = rows.flatMap((row) => row.runs);
  const threads = rows.length === 0 || rows.some((row) => row.threads > 0);

  const nodes = runs.some((run) => run.node);
  return formatCsv([
    [
      ...Object.keys(labels),
      ...threads ? ["threads"] : [],
      ...Object.keys(details),
      "round",
      "seconds",
      ...memory ? ["peak_bytes"] : [],
      ...nodes ? ["node"] : [],
    ],
    ...rows.flatMap((row) =>
      row.runs.map((run, i) => [
        ...Object.values(row.labels),
        ...threads ? [row.threads] : [],
        ...Object.values(row.details ?? {}),
        run.round ?? i + 1,
        run.seconds,
        ...memory ? [run.peakBytes] : [],
        ...nodes ? [run.node] : [],
      ])
    ),
  ]);
}
