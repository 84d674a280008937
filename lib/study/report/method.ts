/** How the timings were taken, and where. */
import type { Analysis, Provenance } from "../table.ts";
import type { Block } from "./document.ts";
import { heading } from "./sections.ts";
import { countOf, formatSeconds, listOf } from "./wording.ts";

const OUTPUTS: Record<NonNullable<Provenance["output"]>, string> = {
  pipe: "The output of timed runs went to a pipe, which the runner drained.",
  null: "The output of timed runs went to /dev/null. A program that notices that may skip work.",
  file: "The output of timed runs went to a temporary file.",
};

const CHECKS: Record<Provenance["checked"], string> = {
  "every run": "Every run's output was compared with the baseline's, once its time was taken.",
  "one run": "Before any timing, each setting's result was checked against its baseline's.",
  "none": "Results were not compared with the baseline's.",
};

const WEAK_CHECK =
  "Each setting does other work, so its output was compared only with that of its own first run.";

export function method(provenance: Provenance, { weak, versus }: Analysis = {}): Block[] {
  const {
    runs: [runs],
    warmup,
    selfTimed,
    commit,
    output,
    okStatus,
    verifiers = [],
  } = provenance;
  const time = selfTimed
    ? "the time that the program itself printed"
    : "the wall-clock time of a whole process";
  const sideRuns = Math.min(...provenance.runs);
  const check = weak && provenance.checked !== "none" ? WEAK_CHECK : CHECKS[provenance.checked];
  const sides = sideRuns === runs ? "" : ` (${sideRuns} in the smaller studies)`;
  const overhead = formatSeconds(provenance.overheadSeconds);
  const steps = [
    `A run's time is ${time}. Each setting has ${provenance.missingSamples ? "up to " : ""}${
      countOf(runs, "run")
    }${sides}, after ${warmup} untimed.`,
    ...output ? [OUTPUTS[output]] : [],
    ...provenance.checked === "none" && verifiers.length > 0 ? [] : [check],
    ...verifiers.length > 0
      ? [`The output of one untimed run of each setting passed this check: ${verifiers.join("; ")}`]
      : [],
    ...okStatus
      ? [`A run counted as a success if it ended with status ${okStatus.join(" or ")}.`]
      : [],
    "Runs are taken in rounds, each with every setting once in shuffled order, so that drift in the machine hits all alike.",
    weak
      ? "The work grows with the threads. A scaled speedup is the threads times the baseline's mean over the setting's, and the efficiency is that for each thread."
      : `A speedup is the ${
        versus === undefined ? "baseline's mean" : `mean of the fastest ${versus}'s baseline`
      } over the setting's.`,
    ...runs < 2 ? [] : [
      "Its 95% interval is from Student's t on the logarithm of that ratio, with the runs of each round paired. " +
      (weak
        ? "The verdict is on the time, which ideally stays the baseline's."
        : "The verdict is faster or slower only if the interval excludes 1."),
    ],
  ];
  if (!selfTimed && provenance.overheadSeconds > 0) {
    steps.push(
      `The runner measures ${overhead} for a program that does nothing. That overhead is in every time, and is not subtracted.`,
    );
  }
  const machines = provenance.machines.map(({ description, nodes }) => {
    const where = `Slurm compute node${nodes.length > 1 ? "s" : ""} ${listOf(nodes)}: `;
    return `${nodes.length > 0 ? where : ""}${description}.`;
  });
  const begun = `Begun on ${provenance.date}${commit ? `, at commit ${commit}` : ""}.`;
  return [heading("Method"), { list: steps }, heading("Machine"), { list: [...machines, begun] }];
}
