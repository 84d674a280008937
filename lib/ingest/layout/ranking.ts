/** Scores the readings of a file, and says whether one leads clearly. */
import { type Reading, readingsOf, separatorsOf } from "./candidates.ts";
import { rarityOf } from "./costs.ts";
import type { Hints } from "../dialect/dialect.ts";
import { type Excerpt, sample } from "./sample.ts";
import { type Score, Table } from "./score.ts";

/** The file's excerpts, less what the hints say is no part of the table. That can depend on the delimiter. */
export type ExcerptSource = (hints: Hints, delimiter: string) => Excerpt[];
export type Scored = Reading & Score;

export interface Question {
  readonly excerptsFor: ExcerptSource;
  readonly hints: Hints;
  /** Whether bad rows have somewhere to go, and so count for less. */
  readonly keepsBadRows: boolean;
  /** Whether the table that is to take the rows has a column, if there is such a table. */
  readonly hasColumn?: (name: string) => boolean;
}

/** How much more than the best reading any other must cost. */
export const CLEAR_LEAD = 2;

/** `skip` says where the header is. Readings with another are listed all the same, for a note. */
export function agrees({ headerRows }: Reading, hints: Hints): boolean {
  return hints.skip === undefined || hints.headerRows !== undefined || hints.header === false ||
    headerRows === 1;
}

/** The readings that cost less than `reach` more than the best, the cheapest first. */
export function rank({ excerptsFor, hints, keepsBadRows }: Question, reach: number): Scored[] {
  const scored: Scored[] = [];
  const seen = new Set<string>();
  let best = Infinity;
  for (
    const separators of [...separatorsOf(excerptsFor(hints, ","), hints)].sort((a, b) =>
      rarityOf(a) - rarityOf(b)
    )
  ) {
    // Only a rival or an offer needs other separators.
    if (rarityOf(separators) >= best + Math.max(CLEAR_LEAD, reach - CLEAR_LEAD)) break;
    const records = sample(excerptsFor(hints, separators.delimiter), separators, hints);
    // Separators that give the same cells are the same reading.
    const key = JSON.stringify(records.map(({ cells, hasBadQuote }) => [cells, hasBadQuote]));
    if (seen.has(key)) continue;
    seen.add(key);
    const profiles = new Map();
    for (const reading of readingsOf(separators, records, hints)) {
      const score = new Table(reading, profiles).score(
        keepsBadRows,
        best + reach - rarityOf(separators),
      );
      if (score === undefined) continue;
      scored.push({ ...reading, ...score });
      if (agrees(reading, hints)) best = Math.min(best, score.cost);
    }
  }
  return scored.filter(({ cost }) => cost < best + reach).sort((a, b) => a.cost - b.cost);
}

export const firstLineOf = ({ records, start }: Reading): number => records[start].line;

/** Whether two readings can differ only in what they do with the lines at the end, and with bad rows. */
export function startAlike(a: Reading, b: Reading): boolean {
  return firstLineOf(a) === firstLineOf(b) && a.headerRows === b.headerRows &&
    a.separators.delimiter === b.separators.delimiter && a.width === b.width;
}

/** There is none if the best has a rival, or leaves out a table. */
export function winnerOf(all: Scored[], { hints, keepsBadRows }: Question): Scored | undefined {
  const close = all.filter((each) => agrees(each, hints)).filter(({ cost }, _, [best]) =>
    cost < best.cost + CLEAR_LEAD
  );
  const [best] = close;
  if (close.some((each) => !startAlike(each, best))) return undefined;
  // A bad row is reported, where a line that is left out is gone.
  const careful = (keepsBadRows ? close.slice(0, 1) : close).find(({ badRows, leavesTable }) =>
    badRows.length > 0 && !leavesTable
  );
  if (careful !== undefined) return careful;
  const isInDoubt = close.some((each) =>
    each.leavesTable || each.separators !== best.separators || each.comment !== best.comment
  );
  return isInDoubt ? undefined : best;
}
