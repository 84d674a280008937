/** What the samples say of the conditions under which derived figures hold. */
import { mean } from "simple-statistics";
import type { Row, Run } from "../table.ts";
import { threadsIn } from "./model.ts";
import type { Result } from "./speedup.ts";

/** Other processes count once they take this much of a core that a setting needs, and this share of all that it needs. */
const [NOTABLE_LOAD, NOTABLE_SHARE] = [0.2, 0.05];
/** The system counts their time in ticks of 10 ms, so less than this in all may be rounding. */
const MIN_LOAD_SECONDS = 0.05;
/** A run on one thread that keeps less than this much of a core busy mostly waits. */
const WAITING_SHARE = 0.25;
/** And one that keeps more than this many busy is not sequential. */
const SEQUENTIAL_CORES = 1.5;
const TOLERANCE = 1.1;
/** The models work on differences between means, which a standard error above this share of a mean would swamp. */
const MAX_ERROR = 0.05;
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
  const busy = busyCoresOf(result) ?? cpus;
  // A program that had room to use twice as much was not short of a core: it slept, or is serial.
  const hadRoom = cpus - load - busy > busy;
  return !hadRoom && load - (cpus - needed) > Math.max(NOTABLE_LOAD, NOTABLE_SHARE * needed) &&
    load * meanOf(result, wallOf)! * runs.length > MIN_LOAD_SECONDS;
}

export interface CurveConditions {
  /** How it is known that the cores do not limit it: by its CPU time, or by a speedup above their number. */
  readonly outrunsCores: "waits" | "measured" | undefined;
  /** The most threads that can work at once. */
  readonly limit: number | undefined;
  /** Why its times cannot be divided into serial and shared work, if they cannot. */
  readonly whyNoModel: string | undefined;
}

function whyNoModel(curve: readonly Result[], cores: number | undefined): string | undefined {
  const busy = busyCoresOf(curve[0]) ?? 0;
  if (curve.some((each) => isCrowded(each, cores))) return "other processes had part of the cores";
  if (threadsIn(curve[0]) === 1 && busy > SEQUENTIAL_CORES) {
    return `the baseline itself kept ${busy.toFixed(1)} cores busy`;
  }
  if (curve.some(({ spread = 0, runs }) => spread / Math.sqrt(runs.length) > MAX_ERROR)) {
    return `a mean has a standard error of over ${100 * MAX_ERROR}%, so it takes more runs`;
  }
}

/** `curve` has its baseline first. */
export function conditionsOf(
  curve: readonly Result[],
  cores: number | undefined,
  weak = false,
): CurveConditions {
  const [base] = curve;
  const busy = busyCoresOf(base);
  const baseCores = Math.min(threadsIn(base), cores ?? Infinity);
  const workOf = (each: Result): number => weak ? threadsIn(each) / threadsIn(base) : 1;
  const gainOf = (each: Result): number => base.mean / each.mean * workOf(each) * baseCores;
  const outrunsCores = busy !== undefined && !isCrowded(base, cores) &&
      busy < WAITING_SHARE * baseCores
    ? "waits"
    : curve.some((each) => threadsIn(each) > cores! && gainOf(each) > TOLERANCE * cores!)
    ? "measured"
    : undefined;
  return {
    outrunsCores,
    limit: outrunsCores ? undefined : cores,
    whyNoModel: whyNoModel(curve, cores),
  };
}
