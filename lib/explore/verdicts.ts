/** The last part of a failure's report, which says what went wrong. */
import { findDeadlocks } from "../debug/deadlock/deadlock.ts";
import type { Picture } from "../debug/deadlock/picture.ts";
import { describeDeadlock } from "../debug/deadlock/report.ts";
import type { ThreadState } from "../debug/deadlock/state.ts";
import type { TraceStep } from "./messages.ts";
import type { Race } from "./races.ts";
import { lineDescriber } from "./steps.ts";

export function describeRace(
  { first, second, byte }: Race,
  steps: TraceStep[],
): { summary: string; verdict: string } {
  const describeLine = lineDescriber();
  const [one, other] = [first, second].map((event) =>
    steps.find(({ access }) => access?.event === event)!
  );
  const indexIn = ({ access }: TraceStep): number =>
    Math.floor((byte - access!.byteOffset) / access!.elementBytes);
  const lines = [one, other].map((step) =>
    `  thread ${step.thread} ${step.text.split(" ")[0]} [${indexIn(step)}]${
      step.frame ? ` at ${describeLine(step.frame)}` : ""
    }`
  );
  const summary = `data race on index ${indexIn(other)} of a shared ${other.access!.type}`;
  return {
    summary,
    verdict: `${summary}. Nothing orders these two:\n${lines.join("\n")}\n` +
      "Hold one lock around both, or make both calls of Atomics.",
  };
}

/** As the report of a real hang. */
export function describeHang(states: Map<number, ThreadState>): string {
  const threads = [...states].map(([slot, state]) => ({
    slot,
    state,
    threadId: slot + 1,
    label: `thread ${slot}`,
    sequence: 0,
  }));
  const picture: Picture = { threads, isWhole: true, hasDied: () => false, hasEnded: () => false };
  const waits = threads.flatMap((thread) => thread.state.waits.map((wait) => ({ thread, wait })));
  const cycle = findDeadlocks(picture).find(({ kind }) => kind === "cycle");
  return describeDeadlock(
    cycle ?? { kind: "all waiting", waits, threads, isCertain: true },
    picture,
  );
}
