/** Models of a run's time as a sum of costs, none of which can be negative. */
import type { Result } from "./speedup.ts";

/** Solves a small system by Gauss and Jordan. Each row ends with its right-hand side. */
function solve(rows: number[][]): number[] | undefined {
  for (const [i, pivot] of rows.entries()) {
    // The rows are normal equations of columns of length 1, so a tiny pivot means dependent columns.
    if (pivot[i] < 1e-9) return undefined;
    for (const row of rows) {
      const factor = row === pivot ? 0 : row[i] / pivot[i];
      for (const j of row.keys()) row[j] -= factor * pivot[j];
    }
  }
  return rows.map((row, i) => row.at(-1)! / row[i]);
}

function dot(a: number[], b: number[]): number {
  return a.reduce((sum, value, i) => sum + value * b[i], 0);
}

/** Whether no term is a blend of the others at these points. If one is, any split of the time fits as well as another. */
function areIndependent(points: number[][]): boolean {
  const columns = points[0].map((_, i) => points.map((terms) => terms[i]));
  const units = columns.map((column) =>
    column.map((value) => value / (Math.hypot(...column) || 1))
  );
  return solve(units.map((a) => [...units.map((b) => dot(a, b)), 0])) !== undefined;
}

/**
 * The cost of each term for which the sums best give the times, by least squares on relative errors.
 * With so few terms, every subset of them can be tried.
 */
export function fitCosts(points: { terms: number[]; seconds: number }[]): number[] {
  const columns = points[0].terms.map((_, i) =>
    points.map(({ terms, seconds }) => terms[i] / seconds)
  );
  const lengths = columns.map((column) => Math.hypot(...column) || 1);
  const ones = points.map(() => 1);
  const units = columns.map((column, i) => column.map((value) => value / lengths[i]));
  let best = columns.map(() => 0);
  let minError = Infinity;
  for (let subset = 1; subset < 2 ** columns.length; subset++) {
    const used = [...columns.keys()].filter((i) => subset >> i & 1);
    const weights = solve(
      used.map((i) => [...used.map((j) => dot(units[i], units[j])), dot(units[i], ones)]),
    );
    if (weights === undefined || weights.some((weight) => weight < 0)) continue;
    const costs = columns.map((_, i) => (weights[used.indexOf(i)] ?? 0) / lengths[i]);
    const error = Math.hypot(
      ...points.map(({ terms, seconds }) => dot(terms, costs) / seconds - 1),
    );
    if (error < minError - 1e-9) [best, minError] = [costs, error];
  }
  return best;
}

/** How many threads a setting really had. */
export function threadsIn({ threads, threadsRan }: Result): number {
  return Math.max(1, threadsRan ?? threads);
}

/** Time = serial + parallel / min(threads, cores) + perThread × (threads - 1), all in seconds. */
export interface OverheadModel {
  serial: number;
  parallel: number;
  perThread: number;
  predictSeconds(result: Result): number;
}

/** Fits the model to one curve, or returns `undefined` if its thread counts cannot tell the costs apart. */
export function fitOverhead(
  group: Result[],
  cores = Infinity,
  weak = false,
): OverheadModel | undefined {
  const points = group.filter(({ threads }) => threads > 0);
  const termsOf = (result: Result): number[] => {
    const threads = threadsIn(result);
    const work = weak ? result.threads : 1;
    return [1, work / Math.min(threads, cores), threads - 1];
  };
  if (points.length === 0 || !areIndependent(points.map(termsOf))) return undefined;
  const costs = fitCosts(points.map((each) => ({ terms: termsOf(each), seconds: each.mean })));
  const [serial, parallel, perThread] = costs;
  return { serial, parallel, perThread, predictSeconds: (result) => dot(termsOf(result), costs) };
}
