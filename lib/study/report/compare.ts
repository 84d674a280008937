/** How the same settings changed from one study to another. */
import { compareRuns, type Ratio, verdictOf } from "../stats/interval.ts";
import type { Failure, Row } from "../table.ts";
import { renderDocument } from "./document.ts";
import { heading } from "./sections.ts";
import { barSpec } from "./specs.ts";
import { formatInterval, formatPercent, formatSeconds, nameOf, threadsOf } from "./wording.ts";

/** How each setting of two studies changed. */
export interface Comparison {
  /** A header and a row for each setting, as text. */
  table: string[][];
  /** The settings that both have, each with how many times as fast the new one is. */
  changes: (Ratio & { name: string })[];
  /** One sentence on how many changed. */
  summary: string;
}

/** Compares the same settings of two studies. Their rounds have nothing to do with each other. */
export function compareStudies(old: Row[], fresh: Row[]): Comparison {
  const index = (rows: Row[]): Map<string, Row> =>
    new Map(
      rows.map((row) => [JSON.stringify([Object.entries(row.labels).sort(), row.threads]), row]),
    );
  const [before, after] = [index(old), index(fresh)];
  const changes: Comparison["changes"] = [];
  const mean = (row?: Row): string =>
    row ? formatSeconds(row.runs.reduce((sum, run) => sum + run.seconds, 0) / row.runs.length) : "";
  const table = [...new Map([...before, ...after])].map(([key, row]) => {
    const [a, b] = [before.get(key), after.get(key)];
    const name = `${nameOf(row)}, ${threadsOf(row.threads)}`;
    if (!a || !b) {
      return [name, mean(a), mean(b), "", "", a ? "only in the old" : "only in the new"];
    }
    const ratio = compareRuns(a.runs, b.runs, false);
    changes.push({ name, ...ratio });
    return [
      name,
      mean(a),
      mean(b),
      ratio.speedup.toFixed(2),
      formatInterval(ratio),
      verdictOf(ratio),
    ];
  });
  if (changes.length === 0) throw new Error("the two studies have no setting in common");
  const count = (verdict: string): number =>
    changes.filter((each) => verdictOf(each) === verdict).length;
  const summary =
    `Of ${changes.length} settings, ${count("faster")} got faster and ${
      count("slower")
    } slower beyond noise. ` +
    "Chance alone marks about one in twenty, and a machine that was busier during one study marks them all.";
  return {
    table: [["Setting", "Old", "New", "Old / new", "95% interval", "Verdict"], ...table],
    changes,
    summary,
  };
}

/**
 * A line for each setting whose whole interval lies beyond `tolerance`, or that has failed in the new study.
 *
 * @throws {Error} If no setting has an interval, since a gate could then never fail.
 */
export function surelySlower(
  { changes }: Comparison,
  tolerance: number,
  failures: Failure[] = [],
): string[] {
  if (changes.every(({ high }) => high === undefined)) {
    throw new Error("--fail-if-slower needs at least two runs of a setting on each side");
  }
  return [
    ...changes.filter(({ high }) => high !== undefined && 1 / high > 1 + tolerance).map((
      { name, speedup, high },
    ) =>
      `${name} takes ${formatPercent(1 / speedup - 1)} longer, and surely ${
        formatPercent(1 / high! - 1)
      }`
    ),
    ...failures.map((each) =>
      `${nameOf(each)}, ${threadsOf(each.threads)} failed in the new study`
    ),
  ];
}

export function renderComparison(
  { table, changes, summary }: Comparison,
): Promise<Record<string, string>> {
  const bars = changes.map(({ name, speedup, low, high }) => {
    const verdict = verdictOf({ speedup, low, high });
    return {
      name,
      value: speedup,
      low,
      high,
      text: `${speedup.toFixed(2)}×`,
      peer: verdict !== "faster" && verdict !== "slower",
    };
  });
  const title = "Change between two studies";
  const spec = barSpec(title, "Above 1 is faster. Grey is within noise.", [{
    title: "",
    axis: "Old time over new time",
    bars,
  }]);
  return renderDocument([heading(title, 1), { text: summary }, {
    chart: "compare",
    caption: title,
    spec,
  }, { table }]);
}
