/** What the samples say of the conditions under which derived figures hold. */
import { mean } from "simple-statistics";
import type { Row, Run } from "../table.ts";
import { threadsIn } from "./model.ts";
import type { Result } from "./speedup.ts";

/** Other processes count once they take this much of a core that a setting needs. */
const NOTABLE_LOAD = 0.2;
/** The system counts their time in ticks of 10 ms, so less than this in all may be rounding. */
const MIN_LOAD_SECONDS = 0.05;
/** A run on one thread that keeps less than this much of a core busy mostly waits. */
const WAITING_SHARE = 0.5;
/** And one that keeps more than this many busy is not sequential. */
const SEQUENTIAL_CORES = 1.5;
const TOLERANCE = 1.1;
/** Memory is looked at every 5 ms. */
export const MIN_MEMORY_SECONDS = 0.02;

const wallOf = ({ processSeconds, seconds }: Run): number => processSeconds ?? seconds;

function meanOf({ runs }: Row, figure: (run: Run) => number | undefined): number | undefined {
  const values = runs.map(figure);
  return values.includes(undefined) ? undefined : mean(values as number[]);
}

export function cpuSecondsOf(row: Row): number | undefined {
  return meanOf(row, ({ cpuSeconds }) => cpuSeconds);
}

export function processSecondsOf(row: Row): number | undefined {
  return meanOf(row, ({ processSeconds }) => processSeconds);
}

function coresTakenBy(
  row: Row,
  figure: "cpuSeconds" | "otherCpuSeconds" | "runnerCpuSeconds",
): number | undefined {
  const seconds = meanOf(row, (run) => run[figure]);
  return seconds === undefined ? undefined : Math.max(0, seconds) / meanOf(row, wallOf)!;
}

/** CPU time over the wall-clock time of the same process. */
export const busyCoresOf = (row: Row): number | undefined => coresTakenBy(row, "cpuSeconds");
export const otherLoadOf = (row: Row): number | undefined => coresTakenBy(row, "otherCpuSeconds");
export const runnerLoadOf = (row: Row): number | undefined => coresTakenBy(row, "runnerCpuSeconds");

/** There is none for runs that are too short to be seen. */
export function peakBytesOf(row: Row): number | undefined {
  return meanOf(row, (run) => wallOf(run) < MIN_MEMORY_SECONDS ? undefined : run.peakBytes);
}

/** Whether the time that the program printed is longer than its process took, and so is in some other unit. */
export function isUnitInDoubt(results: readonly Row[]): boolean {
  return results.some(({ runs }) =>
    runs.some(({ seconds, processSeconds = Infinity }) =>
      seconds > TOLERANCE * processSeconds + 0.01
    )
  );
}

/** Whether other processes took CPU time that the setting could have used. */
export function isCrowded(result: Result, cores = Infinity): boolean {
  const load = otherLoadOf(result) ?? 0;
  const { runs, runs: [{ cpus = cores }] } = result;
  const needed = Math.min(threadsIn(result), cores, cpus);
  return load - (cpus - needed) > NOTABLE_LOAD &&
    load * meanOf(result, wallOf)! * runs.length > MIN_LOAD_SECONDS &&
    // A program that sleeps has lost nothing while a core stood idle.
    load + (busyCoresOf(result) ?? cpus) > cpus - WAITING_SHARE;
}

export interface CurveConditions {
  /** How it is known that the cores do not limit it: by its CPU time, or by a speedup above their number. */
  readonly outrunsCores: "waits" | "measured" | undefined;
  /** The most threads that can work at once. */
  readonly limit: number | undefined;
  /** Why its times cannot be divided into serial and shared work, if they cannot. */
  readonly whyNoModel: string | undefined;
}

/** `curve` has its baseline first. */
export function conditionsOf(
  curve: readonly Result[],
  cores: number | undefined,
  weak = false,
): CurveConditions {
  const [base] = curve;
  const busy = busyCoresOf(base);
  const isAnyCrowded = curve.some((each) => isCrowded(each, cores));
  const gainOf = (each: Result): number =>
    base.mean / each.mean * (weak ? threadsIn(each) : threadsIn(base));
  const outrunsCores = busy !== undefined && !isCrowded(base, cores) &&
      busy < WAITING_SHARE * Math.min(threadsIn(base), cores ?? Infinity)
    ? "waits"
    : curve.some((each) => threadsIn(each) > cores! && gainOf(each) > TOLERANCE * cores!)
    ? "measured"
    : undefined;
  const whyNoModel = isAnyCrowded
    ? "other processes had part of the cores"
    : threadsIn(base) === 1 && busy! > SEQUENTIAL_CORES
    ? `the baseline itself kept ${busy!.toFixed(1)} cores busy`
    : undefined;
  return { outrunsCores, limit: outrunsCores ? undefined : cores, whyNoModel };
}
