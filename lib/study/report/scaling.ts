/** Scaling laws and cost models, each set beside what was measured. */
import { fitAmdahl, PROJECTED_CORES } from "../stats/amdahl.ts";
import { fitOverhead, threadsIn } from "../stats/model.ts";
import type { Result } from "../stats/speedup.ts";
import { type Analysis, groupsOf } from "../table.ts";
import type { Block } from "./document.ts";
import { heading } from "./sections.ts";
import {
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

const UNTESTED =
  "Three costs can be made to match almost any three thread counts, so it takes a fourth to test them.";

export interface Prediction {
  result: Result;
  speedup: number;
}

function fits({ result, speedup }: Prediction): boolean {
  const { low = NaN, high = NaN } = result;
  return Math.abs(speedup / result.speedup - 1) <= CLOSE_SHARE ||
    (speedup >= low && speedup <= high);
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
    ? `The model fits every setting: each prediction is within ${close} of the measured speedup, or inside its interval.`
    : `The model does not fit ${misfits.length} of ${predictions.length} settings, where it is off by over ` +
      `${close} and outside the interval: ${
        someOf(cases)
      }. Something that it leaves out matters there, ` +
      "such as caches, memory bandwidth or uneven shares of the work.";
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

export function overheadSection(
  results: Result[],
  cores: number | undefined,
  { weak }: Analysis,
): Block[] {
  const sentences: string[] = [];
  const predictions: Prediction[] = [];
  for (const group of groupsOf(results)) {
    const model = fitOverhead(group, cores, weak);
    if (model === undefined) continue;
    const [serial, parallel, perThread] = [model.serial, model.parallel, model.perThread].map(
      formatSeconds,
    );
    const isExact = new Set(group.filter(({ threads }) => threads > 0).map(threadsIn)).size === 3;
    sentences.push(
      `For ${
        subjectOf(group[0])
      }: ${serial} serial, ${parallel} shared, and ${perThread} for each further thread.` +
        (isExact ? ` ${UNTESTED}` : ""),
    );
    for (const result of group.filter(({ threads, baseline }) => threads > 0 && !baseline)) {
      predictions.push({
        result,
        speedup: result.speedup * result.mean / model.predictSeconds(result),
      });
    }
  }
  if (predictions.length === 0) return [];
  const text =
    "The model takes a run's time to be a serial part, a part that is shared among the threads" +
    `${cores ? ` on at most ${cores} cores` : ""}, and an overhead for each further thread. ` +
    "Its costs are fitted to the mean times.";
  return [
    heading("A model with overhead"),
    { text },
    { list: sentences },
    ...predictionBlocks(predictions),
  ];
}

export function amdahlSection(results: Result[], cores?: number): Block[] {
  const list: string[] = [];
  const refusals = new Map<string, string[]>();
  const groups = groupsOf(results);
  for (const group of groups) {
    const name = subjectOf(group[0]);
    const asked = group.filter(({ threadsRan }) => threadsRan === undefined);
    const fit = fitAmdahl(asked, cores);
    if (typeof fit === "string") {
      refusals.set(fit, [...refusals.get(fit) ?? [], name]);
      continue;
    }
    const reach = Math.min(cores ?? Infinity, asked.at(-1)!.threads);
    // The fit's speedup is over the curve's own baseline, which against a rival is not 1.
    const projected = (fit.projected * group[0].speedup).toFixed(2);
    const projection =
      ` Projection, not a measurement: a speedup of ${projected} on ${PROJECTED_CORES} cores.`;
    const serial = `For ${name}, Amdahl's law fits a serial fraction of ${
      formatPercent(fit.serial)
    }.`;
    list.push(reach < PROJECTED_CORES ? serial + projection : serial);
  }
  for (const [why, names] of refusals) {
    const which = names.length === groups.length ? "" : ` for ${listOf(names)}`;
    list.push(`No Amdahl fit is given${which}: ${why}.`);
  }
  const text =
    "Efficiency is the speedup for each thread that ran. The Karp-Flatt figure is the serial " +
    "fraction with which Amdahl's law would give the measured speedup. If it stays level as threads are " +
    "added, serial work is the limit; if it rises, overhead is; above 1, the threads cost more than they save.";
  return [heading("Scaling"), { text }, { list }];
}
