/** What a thread did at each moment, where its spans overlap or leave gaps. */
import type { ClosedSpan, Lane } from "./read_spool.ts";

export interface Stretch {
  readonly kind: "running" | ClosedSpan["kind"];
  readonly name: string;
  readonly from: number;
  to: number;
}

/** Where spans overlap, the highest shows. One that blocks the thread is surer than an async one. */
function rank({ kind, isAsync, call, name }: ClosedSpan): number {
  if (kind === "wait") return !isAsync ? 3 : call === name ? 1 : 2;
  return kind === "idle" ? 0 : kind === "copying" ? 4 : 5;
}

export function stretchesOf({ spans, began }: Lane, endMs: number): Stretch[] {
  const edges = spans.filter(({ kind, isBusy, ms }) => kind !== "loop" && !isBusy && ms > 0)
    .flatMap((span) => [
      { at: span.began, span, isStart: true },
      { at: span.began + span.ms, span, isStart: false },
    ]).sort((a, b) => a.at - b.at || Number(b.isStart) - Number(a.isStart));
  const byRank = Array.from({ length: 6 }, () => new Set<ClosedSpan>());
  const stretches: Stretch[] = [];
  let from = began;
  const extendTo = (to: number): void => {
    if (to <= from) return;
    const [top] = byRank.findLast(({ size }) => size > 0) ?? [];
    const { kind, name } = top ?? { kind: "running" as const, name: "running" };
    const last = stretches.at(-1);
    if (last?.name === name) last.to = to;
    else stretches.push({ kind, name, from, to });
    from = to;
  };
  for (const { at, span, isStart } of edges) {
    extendTo(Math.min(at, endMs));
    byRank[rank(span)][isStart ? "add" : "delete"](span);
  }
  extendTo(endMs);
  return stretches;
}
