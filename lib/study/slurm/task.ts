/**
 * The part of a study that runs on a compute node. A task takes whole rounds, and saves each as one
 * file only when it is complete, so no speedup divides one node's time by another's.
 */
import { unlessMissing, writeWhole } from "../../support/cli/files.ts";
import type { Host, StudyKind } from "../kind.ts";
import type { Plan } from "../plan/plan.ts";
import { SLURM_FOLDER } from "../run/folder.ts";
import { describeMachine, fingerprint, type Machine } from "../run/machine.ts";
import { readRecord, type Sample } from "../run/record.ts";
import { PlanRunner } from "../run/runner.ts";

export interface RoundFile {
  node: string;
  machine: Machine;
  overheadSeconds: number;
  emptyOutputs?: boolean;
  samples: Sample[];
}

export function roundPath(out: string, round: number): string {
  return `${out}/${SLURM_FOLDER}/round-${round}.json`;
}

export function missingRounds(out: string, rounds: number[]): number[] {
  // Listing the folder makes a network file system look again, where asking for a file would not.
  const entries = unlessMissing(() => [...Deno.readDirSync(`${out}/${SLURM_FOLDER}`)]) ?? [];
  const saved = new Set(entries.map(({ name }) => `${out}/${SLURM_FOLDER}/${name}`));
  return rounds.filter((round) => !saved.has(roundPath(out, round)));
}

export async function runSlurmTask(
  out: string,
  share: number[],
  { host, kindOf, signal }: { host: Host; kindOf(plan: Plan): StudyKind; signal: AbortSignal },
): Promise<void> {
  const record = readRecord(out);
  if (!record?.slurm) {
    throw new Error(`${out} holds no study for Slurm; is it on a shared file system?`);
  }
  const plan = record.settings;
  const now = fingerprint(plan, host);
  const changed = Object.keys(record.program).find((name) => record.program[name] !== now[name]);
  if (changed) {
    throw new Error(
      `${changed} has changed since the study was submitted; if it is an output, delete it and submit anew`,
    );
  }
  const node = Deno.env.get("SLURMD_NODENAME") ?? Deno.hostname();
  // A task that Slurm has requeued starts again from the top.
  const rounds = missingRounds(out, share);
  const failures: Sample[] = [];
  const scratchParent = record.slurm.scratch ?? Deno.env.get("SLURM_TMPDIR");
  const { keepGoing } = record;
  using runner = new PlanRunner(plan, {
    host,
    kind: kindOf(plan),
    signal,
    scratchParent,
    keepGoing,
  });
  runner.executor.stageInputs();
  await runner.getReady(rounds, failures);
  const about = {
    node,
    machine: describeMachine(),
    overheadSeconds: await runner.overheadSeconds(),
    emptyOutputs: runner.emptyOutputs || undefined,
  };
  for (const round of rounds) {
    const measured = runner.measure([round], failures);
    const samples = await Array.fromAsync(measured, (sample) => ({ ...sample, node }));
    failures.push(...samples.filter((sample) => "failure" in sample));
    writeWhole(roundPath(out, round), JSON.stringify({ ...about, samples } satisfies RoundFile));
    console.error(`Round ${round} is saved`);
  }
}
