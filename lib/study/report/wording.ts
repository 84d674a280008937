/** Figures and verdicts in words. */
import { type Ratio, type Verdict, verdictOf } from "../stats/interval.ts";

export function formatSeconds(seconds: number): string {
  return seconds < 1 ? `${Number((seconds * 1000).toPrecision(3))} ms` : `${seconds.toFixed(2)} s`;
}

export function formatPercent(share: number): string {
  return `${(100 * share).toFixed(Math.abs(share) < 0.1 ? 1 : 0)}%`;
}

/** An interval that holds 1 and spans this factor, as one from two runs often does, says nothing. */
const USELESS_SPAN = 5;

/** A ratio, which may be that of the baseline to itself. */
type Compared = Ratio & { isBaselineAgain?: boolean };

/** Whether its interval is worth showing. */
export function isTelling({ low, high, isBaselineAgain }: Compared): boolean {
  return !isBaselineAgain && low !== undefined &&
    (low > 1 || high! < 1 || high! / low < USELESS_SPAN);
}

/** The verdict as every table and sentence gives it. */
export function verdictIn(
  ratio: Compared,
): Verdict | "the baseline again" | "too few runs to tell" {
  if (ratio.isBaselineAgain) return "the baseline again";
  return ratio.low === undefined || isTelling(ratio) ? verdictOf(ratio) : "too few runs to tell";
}

export function formatInterval(ratio: Compared): string {
  if (!isTelling(ratio)) return "";
  const ends = [ratio.low!, ratio.high!];
  const excludesOne = ends[0] > 1 || ends[1] < 1;
  // Rounded to 1.00, an end would contradict the verdict.
  const digits = [2, 3, 4].find((count) =>
    !excludesOne || ends.every((end) => Number(end.toFixed(count)) !== 1)
  );
  return ends.map((end) => end.toFixed(digits ?? 5)).join(" to ");
}

/** Such as "1 run" or "20 runs". */
export function countOf(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Groups the digits of a whole number, and leaves any other label as it is. */
export function formatLabel(label: string): string {
  return /^[1-9]\d{3,14}$/.test(label) ? Number(label).toLocaleString("en") : label;
}

export function nameOf(
  { labels }: { labels: Record<string, string> },
  only: string[] = Object.keys(labels),
): string {
  return only.map((name) => formatLabel(labels[name])).join(" / ") || "the program";
}

/** A name for a sentence, in which a bare number would say nothing: "size 500", not "500". */
export function subjectOf({ labels }: { labels: Record<string, string> }): string {
  const parts = Object.entries(labels).map(([name, label]) =>
    /^[\d.]+$/.test(label) ? `${name} ${formatLabel(label)}` : label
  );
  return parts.join(" / ") || "the program";
}

export function threadsOf(count: number): string {
  return count === 0 ? "the baseline" : countOf(count, "thread");
}

/** Such as "faster (1.52×, interval 1.47 to 1.58)". */
export function judge(ratio: Compared): string {
  if (ratio.isBaselineAgain) return verdictIn(ratio);
  const figure = `${ratio.speedup.toFixed(2)}×`;
  if (ratio.low === undefined) return `${figure}, with no interval`;
  if (!isTelling(ratio)) return `${figure}, from too few runs to tell`;
  return `${verdictOf(ratio)} (${figure}, interval ${formatInterval(ratio)})`;
}

export function listOf(items: (string | number)[]): string {
  return new Intl.ListFormat("en-GB").format(items.map(String));
}

/** Such as "large, 4 threads", or "4 threads" where there are no parameters. */
export function settingName(setting: { labels: Record<string, string>; threads: number }): string {
  const hasLabels = Object.keys(setting.labels).length > 0;
  return `${hasLabels ? `${nameOf(setting)}, ` : ""}${threadsOf(setting.threads)}`;
}

/** At most `most` of the items, and how many more there are. */
export function someOf(items: string[], most = 4): string {
  const more = items.length - most;
  return items.slice(0, most).join("; ") + (more > 0 ? `; and ${more} more` : "");
}
