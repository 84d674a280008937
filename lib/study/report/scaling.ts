/** Scaling laws and cost models, each set beside what was measured. */
import { fitAmdahl, PROJECTED_CORES } from "../stats/amdahl.ts";
import {
  conditionsOf,
  type CurveConditions,
  isUnitInDoubt,
  otherLoadOf,
} from "../stats/conditions.ts";
import { fitOverhead, threadsIn } from "../stats/model.ts";
import type { Result } from "../stats/speedup.ts";
import { type Analysis, groupsOf } from "../table.ts";
import type { Block } from "./document.ts";
import { hasKarpFlatt, heading } from "./sections.ts";
import {
  countOf,
  formatLabel,
  formatPercent,
  formatSeconds,
  listOf,
  settingName,
  someOf,
  subjectOf,
} from "./wording.ts";

/** A prediction fits if it is this close to the measured speedup, or inside its interval. */
const CLOSE_SHARE = 0.1;

/** An interval that spans more than this factor would let any model fit. */
const MAX_INTERVAL = 1.5;
/** Three costs can be made to match almost any three times. */
const MIN_COUNTS = 4;

export interface Prediction {
  result: Result;
  speedup: number;
}

function fits({ result, speedup }: Prediction): boolean {
  const { low = NaN, high = NaN } = result;
  return Math.abs(speedup / result.speedup - 1) <= CLOSE_SHARE ||
    (speedup >= low && speedup <= high && high / low < MAX_INTERVAL);
}

/** A table of predicted beside measured speedups, and a sentence on where they part. */
export function predictionBlocks(predictions: Prediction[]): Block[] {
  const close = formatPercent(CLOSE_SHARE);
  const misfits = predictions.filter((each) => !fits(each));
  const cases = misfits.map(({ result, speedup }) =>
    `${settingName(result)}, ${speedup.toFixed(2)} predicted and ${
      result.speedup.toFixed(2)
    } measured`
  );
  const text = misfits.length === 0
    ? `The model fits every setting of this table: each prediction is within ${close} of the measured speedup, or inside its interval.`
    : `The model does not fit ${misfits.length} of ${predictions.length} settings, where it is off by over ` +
      `${close} and no narrow interval holds the prediction: ${someOf(cases)}.`;
  const rows = predictions.map((each) => [
    ...Object.values(each.result.labels).map(formatLabel),
    `${each.result.threads}`,
    each.speedup.toFixed(2),
    each.result.speedup.toFixed(2),
    fits(each) ? "yes" : "no",
  ]);
  const labels = Object.keys(predictions[0].result.labels);
  return [{ table: [[...labels, "Threads", "Predicted", "Measured", "Fits"], ...rows] }, { text }];
}

/** One sentence for each reason, with the curves that it is about unless it is about all. */
function refusals(
  what: string,
  reasons: [curve: Result[], why: string][],
  curves: number,
): string[] {
  return [...Map.groupBy(reasons, ([, why]) => why)].map(([why, some]) =>
    `${what}${
      some.length === curves ? "" : ` for ${listOf(some.map(([[first]]) => subjectOf(first)))}`
    }: ${why}.`
  );
}

export function overheadSection(
  results: Result[],
  cores: number | undefined,
  { weak }: Analysis,
): Block[] {
  const sentences: string[] = [];
  const predictions: Prediction[] = [];
  const reasons: [Result[], string][] = [];
  const curves = groupsOf(results);
  for (const curve of curves) {
    const { limit, whyNoModel } = conditionsOf(curve, cores, weak);
    const threaded = curve.filter(({ threads }) => threads > 0);
    const why = whyNoModel ??
      (isUnitInDoubt(curve) ? "the unit of the times is not known" : undefined) ??
      (new Set(threaded.map(threadsIn)).size < MIN_COUNTS
        ? "it takes four thread counts to test its three costs"
        : undefined);
    if (why !== undefined) {
      reasons.push([curve, why]);
      continue;
    }
    const model = fitOverhead(curve, limit, weak);
    if (model === undefined) {
      reasons.push([curve, "at these thread counts, serial and shared work look alike"]);
      continue;
    }
    const own = threaded.map((result) => ({
      result,
      speedup: result.speedup * result.mean / model.predictSeconds(result),
    }));
    predictions.push(...own);
    const [serial, parallel, perThread] = [model.serial, model.parallel, model.perThread].map(
      formatSeconds,
    );
    const among = limit === undefined ? "all threads" : `at most ${countOf(limit, "core")}`;
    if (!own.every(fits)) reasons.push([curve, "the model does not fit"]);
    else {
      sentences.push(
        `For ${
          subjectOf(curve[0])
        }: ${serial} serial, ${parallel} shared among ${among}, and ${perThread} for each further thread.`,
      );
    }
  }
  const text =
    "The model takes a run's time to be a serial part, which no thread shortens, a part that is shared, and an " +
    "overhead for each further thread. Its costs are fitted to the mean times, and were not measured one by one.";
  const list = [...sentences, ...refusals("No costs are given", reasons, curves.length)];
  return [
    heading("A model with overhead"),
    { text },
    { list },
    ...predictions.length > 0 ? predictionBlocks(predictions) : [],
  ];
}

/** Why a curve lacks Karp-Flatt figures, by where it lacks them. */
function karpFlattGaps(
  curve: Result[],
  conditions: CurveConditions,
): [what: string, why: string][] {
  const { limit = Infinity, whyNoModel } = conditions;
  const all = "Karp-Flatt figures are left out";
  if (curve.length > 1 && curve[0].threads > 1) {
    return [[all, "they need a baseline on one thread"]];
  }
  const hidden = curve.filter((each) =>
    each.karpFlatt !== undefined && !hasKarpFlatt(each, conditions)
  );
  if (hidden.length > 0 && whyNoModel !== undefined) return [[all, whyNoModel]];
  return hidden.map((each) =>
    threadsIn(each) > limit
      ? [
        "Karp-Flatt figures beyond the cores are left out",
        "they would count waiting for a core as serial work",
      ]
      : [
        "Karp-Flatt figures of speedups above the number of threads are left out",
        "the law does not hold there",
      ]
  );
}

/** The conditions of the models that these timings give no means to check. */
function assumptions(results: Result[], cores: number | undefined): string[] {
  return [
    ...cores === undefined
      ? [
        "The number of cores is not known, so these figures and the model below take each thread to have had one. If not, they count waiting for a core as serial work. --cores gives the number.",
      ]
      : [],
    ...results.some((each) => otherLoadOf(each) === undefined)
      ? [
        "The load of other processes was not recorded. If there was any, it is counted as the program's own cost.",
      ]
      : [],
  ];
}

export function amdahlSection(results: Result[], cores?: number): Block[] {
  const list: string[] = [];
  const reasons: [Result[], string][] = [];
  const gaps = new Map<string, [Result[], string][]>();
  let hasFigures = false;
  const curves = groupsOf(results);
  for (const curve of curves) {
    const conditions = conditionsOf(curve, cores);
    const { limit = Infinity, whyNoModel, outrunsCores } = conditions;
    for (const [what, why] of new Map(karpFlattGaps(curve, conditions))) {
      gaps.set(what, [...gaps.get(what) ?? [], [curve, why]]);
    }
    hasFigures ||= whyNoModel === undefined;
    const asked = curve.filter(({ threadsRan }) => threadsRan === undefined);
    const fit = whyNoModel ?? fitAmdahl(asked, limit);
    if (typeof fit === "string") {
      reasons.push([curve, fit]);
      continue;
    }
    const serial = `For ${subjectOf(curve[0])}, Amdahl's law fits a serial fraction of ${
      formatPercent(fit.serial)
    }.`;
    // The fit's speedup is over the curve's own baseline, which against a rival is not 1.
    const projection = ` Projection, not a measurement: a speedup of ${
      (fit.projected * curve[0].speedup).toFixed(2)
    } on ${PROJECTED_CORES} cores.`;
    const canProject = cores !== undefined && !outrunsCores &&
      Math.min(limit, asked.at(-1)!.threads) < PROJECTED_CORES;
    list.push(canProject ? serial + projection : serial);
  }
  list.push(
    ...refusals("No Amdahl fit is given", reasons, curves.length),
    ...[...gaps].flatMap(([what, some]) => refusals(what, some, curves.length)),
    ...hasFigures ? assumptions(results, cores) : [],
  );
  const text =
    "Efficiency is the speedup over a curve's own baseline, for each thread that ran. The Karp-Flatt figure is the " +
    "serial fraction with which Amdahl's law would give that speedup. It stays level for a fixed share of serial work, rises " +
    "with a cost that grows with the threads, and is above 1 where they cost more than they save.";
  return [heading("Scaling"), { text }, { list }];
}
