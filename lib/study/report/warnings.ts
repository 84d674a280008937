/** What a reader should know before quoting a study's figures. */
import {
  busyCoresOf,
  conditionsOf,
  isCrowded,
  isUnitInDoubt,
  MIN_MEMORY_SECONDS,
  otherLoadOf,
  peakBytesOf,
  processSecondsOf,
  runnerLoadOf,
} from "../stats/conditions.ts";
import { outliersOf, trendOf } from "../stats/diagnostics.ts";
import { threadsIn } from "../stats/model.ts";
import type { Result } from "../stats/speedup.ts";
import { groupsOf, type Provenance } from "../table.ts";
import type { Block } from "./document.ts";
import { heading } from "./sections.ts";
import {
  countOf,
  formatPercent,
  formatSeconds,
  listOf,
  settingName,
  someOf,
  subjectOf,
} from "./wording.ts";

const NOISY_SPREAD = 0.1;
const FEW_RUNS = 5;
const NOTABLE_OVERHEAD = 0.05;

/** Draining a pipe counts once it takes this much of a core. */
const NOTABLE_RUNNER_LOAD = 0.3;

export function loadWarning(results: Result[], cores: number | undefined): string | undefined {
  const crowded = results.filter((each) => isCrowded(each, cores));
  if (crowded.length === 0) return;
  const loads = results.flatMap((each) => otherLoadOf(each) ?? []);
  const range = [
    ...new Set([Math.min(...loads), Math.max(...loads)].map((each) => each.toFixed(1))),
  ].join(" to ");
  return `Other load: other processes kept ${range} cores busy, and in ${crowded.length} of ${
    countOf(results.length, "setting")
  } the program could have used those. That includes any process that it starts and does not wait for. ` +
    "The speedups are those under that load; measure again on an idle machine.";
}

function runnerLoad(results: Result[], provenance: Provenance): string | undefined {
  const most = Math.max(
    ...results.filter(({ mean }) => mean > 0.05).map((each) => runnerLoadOf(each) ?? 0),
  );
  if (provenance.output !== "pipe" || most < NOTABLE_RUNNER_LOAD) return;
  return `The runner itself kept up to ${
    most.toFixed(1)
  } cores busy while it drained the output. ` +
    "If the program does not treat /dev/null specially, --output null avoids that.";
}

function unit(results: Result[]): string | undefined {
  if (!isUnitInDoubt(results)) return;
  return "The time that the program printed is longer than its whole process took, so its unit is not known. It may be " +
    "milliseconds, or the CPU time of several threads. Have the program print its wall-clock time with a unit, as in 400 ms.";
}

function memory(results: Result[]): string | undefined {
  const count =
    results.filter((each) =>
      each.runs.some(({ peakBytes }) => peakBytes) && peakBytesOf(each) === undefined
    ).length;
  if (count === 0) return;
  return `Peak memory is left out for ${count} of ${results.length} settings: it is polled, and needs runs of ${
    formatSeconds(MIN_MEMORY_SECONDS)
  } or more.`;
}

function oversubscription(results: Result[], cores = Infinity, weak = false): string[] {
  const curves = groupsOf(results).filter((curve) => curve.some((each) => threadsIn(each) > cores));
  const byCause = Map.groupBy(curves, (curve) => conditionsOf(curve, cores, weak).outrunsCores);
  return [...byCause].map(([cause, some]) => {
    const names = listOf(some.map(([first]) => subjectOf(first)));
    if (cause === "measured") {
      return `The cores are not taken as a limit for ${names}, which gained more than ${cores}× on ${
        countOf(cores, "core")
      }.`;
    }
    if (cause === "waits") {
      const busy = Math.max(...some.map(([base]) => busyCoresOf(base)!)).toFixed(2);
      return `Mostly waiting: the baseline of ${names} kept only ${busy} cores busy, so its threads are not judged by the ${cores} cores.`;
    }
    const over = [...new Set(some.flat().map(threadsIn))].filter((threads) => threads > cores);
    return `More threads than cores: the machine has ${cores}, so the runs with ${
      listOf(over)
    } threads say nothing of ` +
      "a machine with that many cores.";
  });
}

function noise(results: Result[]): string | undefined {
  const spreads = results.map(({ spread = 0 }) => spread).filter((each) => each > NOISY_SPREAD);
  if (spreads.length === 0) return;
  const [limit, worst] = [NOISY_SPREAD, Math.max(...spreads)].map(formatPercent);
  return `Noise: in ${spreads.length} of ${results.length} settings the standard deviation is over ` +
    `${limit} of the mean, and at worst ${worst}. More runs would narrow the intervals.`;
}

function outliers(results: Result[]): string | undefined {
  const all = results.flatMap((result) => outliersOf(result).map((each) => ({ result, ...each })));
  if (all.length === 0) return;
  all.sort((a, b) => Math.abs(Math.log(b.ratio)) - Math.abs(Math.log(a.ratio)));
  const cases = all.map(({ result, run, ratio }) => {
    const round = run.round ?? result.runs.indexOf(run) + 1;
    return `${settingName(result)}, round ${round}, ${ratio.toFixed(2)} times its median`;
  });
  const count = all.length === 1 ? "1 run lies" : `${all.length} runs lie`;
  return `Outliers: ${count} far from the others of the same setting (${someOf(cases, 3)}). They ` +
    "are counted in the means.";
}

function trend(results: Result[]): string | undefined {
  const change = trendOf(results);
  if (change === undefined) return;
  return `A trend: times ${change > 0 ? "rose" : "fell"} by ${
    formatPercent(Math.abs(change))
  } from the first round to the last.`;
}

function fewRuns(results: Result[]): string | undefined {
  const fewest = Math.min(...results.map(({ runs }) => runs.length));
  if (fewest === 1) {
    return "Some settings have one run or only a mean, which shows no spread, so they get no interval and no verdict.";
  }
  if (fewest < FEW_RUNS) {
    return `With only ${fewest} runs, the intervals are wide. More runs would narrow them.`;
  }
}

function startUp(
  results: Result[],
  { overheadSeconds, selfTimed }: Provenance,
): string | undefined {
  const shortest = Math.min(...results.map(({ mean }) => mean));
  if (selfTimed || overheadSeconds <= NOTABLE_OVERHEAD * shortest) return;
  return `The shortest setting takes ${
    formatSeconds(shortest)
  }, and merely starting a process takes ` +
    `${formatSeconds(overheadSeconds)}, which pulls speedups towards 1.`;
}

function ofProvenance(results: Result[], provenance: Provenance): (string | undefined)[] {
  const list = [startUp(results, provenance), runnerLoad(results, provenance)];
  if (provenance.quick) {
    list.unshift(
      "This is a --quick run, with fewer runs and smaller side studies. Do not quote its figures.",
    );
  }
  if (provenance.missingSamples) {
    list.unshift(
      `The study is unfinished: it lacks ${
        countOf(provenance.missingSamples, "sample")
      }, which --resume takes.`,
    );
  }
  if (provenance.selfTimed && results.some((each) => processSecondsOf(each) === undefined)) {
    list.push(
      "The times that the program printed are taken to be seconds. This study has no time of the whole process to check that against.",
    );
  }
  if (provenance.emptyOutputs) {
    list.push(
      "Every output was empty, so --check had nothing to compare. Have the program print its result.",
    );
  }
  if (provenance.machines.length > 1) {
    list.push(
      "The compute nodes differ. Every round ran whole on one node, but the means mix them; choose one kind with --constraint.",
    );
  }
  return list;
}

export function warnings(
  results: Result[],
  cores?: number,
  provenance?: Provenance,
  weak?: boolean,
): Block[] {
  const list = [
    loadWarning(results, cores),
    unit(results),
    ...oversubscription(results, cores, weak),
    ...provenance ? ofProvenance(results, provenance) : [],
    ...[noise, outliers, trend, fewRuns, memory].map((warning) => warning(results)),
  ].filter((warning) => warning !== undefined);
  return list.length === 0 ? [] : [heading("Warnings"), { list }];
}
