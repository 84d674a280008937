/** Figures and verdicts in words. */
import { type Ratio, verdictOf } from "../stats/interval.ts";

export function formatSeconds(seconds: number): string {
  return seconds < 1 ? `${Number((seconds * 1000).toPrecision(3))} ms` : `${seconds.toFixed(2)} s`;
}

export function formatPercent(share: number): string {
  return `${(100 * share).toFixed(Math.abs(share) < 0.1 ? 1 : 0)}%`;
}

/** An interval that holds 1 and spans this factor, as one from two runs often does, says nothing. */
const USELESS_SPAN = 5;

export function isTelling({ low, high }: Ratio): boolean {
  return low !== undefined && (low > 1 || high! < 1 || high! / low < USELESS_SPAN);
}

export function formatInterval(ratio: Ratio): string {
  const { low, high } = ratio;
  return low === undefined || !isTelling(ratio) ? "" : `${low.toFixed(2)} to ${high!.toFixed(2)}`;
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
  return count === 0 ? "the baseline" : count === 1 ? "1 thread" : `${count} threads`;
}

/** Such as "faster (1.52×, interval 1.47 to 1.58)". */
export function judge(ratio: Ratio): string {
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
