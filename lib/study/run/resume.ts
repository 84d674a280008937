/** Whether a stored study can go on. */
import type { Plan } from "../plan/plan.ts";
import { type Machine, summariseMachine } from "./machine.ts";
import type { StudyRecord } from "./record.ts";

function withoutRuns(plan: Plan): string {
  return JSON.stringify({
    ...plan,
    title: undefined,
    studies: plan.studies.map((study) => ({ ...study, runs: 0 })),
  });
}

/** `fresh`, with the method of an `old` plan from before that was recorded, so that its samples are all alike. */
export function inMethodOf(old: Plan, fresh: Plan): Plan {
  const plan = { ...fresh, title: fresh.title ?? old.title };
  return old.output === undefined ? { ...plan, output: undefined, readsUnits: undefined } : plan;
}

/** What differs between the plans, beyond more runs. */
export function planChange(old: Plan, fresh: Plan): string | undefined {
  if (withoutRuns(old) !== withoutRuns(fresh)) return "another grid or command";
  const shortened = old.studies.find(({ runs }, i) => fresh.studies[i].runs < runs);
  return shortened && `${shortened.runs} runs, and --runs can only add to them`;
}

/** What would make new samples unlike the old. */
export function conditionsChange(old: StudyRecord, fresh: StudyRecord): string | undefined {
  const file = Object.keys(old.program).find((name) => old.program[name] !== fresh.program[name]);
  if (file !== undefined) return `another program: ${file} has changed`;
  if (old.slurm || fresh.slurm) {
    return old.slurm && fresh.slurm ? undefined : "another machine: --slurm differs";
  }
  const machine = summariseMachine(old as Machine);
  const isSame = old.id === fresh.id && machine === summariseMachine(fresh as Machine);
  return isSame ? undefined : `another machine: ${machine}`;
}
