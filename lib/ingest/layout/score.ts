/**
 * What a reading costs: the sum of what is unusual in its separators, its header, its rows, and the lines that it
 * leaves out. A plain table under a plain header costs nothing, a title 1, and a bad row 5.
 */
import type { Reading } from "./candidates.ts";
import { headerCost, separatorsCost, seriesIn, sum } from "./costs.ts";
import { Profile } from "./profile.ts";
import type { Sampled } from "./sample.ts";
import { isValue } from "../dialect/shapes.ts";
import { TOTAL } from "./totals.ts";

export interface Score {
  readonly cost: number;
  readonly badRows: Sampled[];
  /** Whether the lines that it leaves out hold a table of their own. */
  readonly leavesTable: boolean;
}

const PROFILE_ROWS = 40;
/** However long a table is, leaving it out costs no more. So two tables are rivals, whichever is the longer. */
const LEFT_TABLE = 8;

/** How many lines such as `Gain,2` may be the details of a table of so many rows. More are a table too. */
const mostDetails = (rows: number): number => rows < 200 ? Math.max(1, Math.min(4, rows - 1)) : 20;

/** It stops once the sum is over `limit`. */
function sumUpTo(
  records: Sampled[],
  limit: number,
  costOf: (record: Sampled, i: number) => number,
): number {
  let total = 0;
  for (let i = 0; i < records.length && total <= limit; i++) total += costOf(records[i], i);
  return total;
}

/** Whether three or more records in a row are alike and have values, or some were not even sampled. */
function holdsTable(records: Sampled[], leastCells: number): boolean {
  let run = 0;
  return records.some((record, i) => {
    const isRow = record.filled >= leastCells && record.mark === undefined &&
      record.shapes.some(isValue);
    run = !isRow ? 0 : record.cells.length === records[i - 1]?.cells.length ? run + 1 : 1;
    return run >= 3 ||
      (record.after === "gap" && records[i - 1]?.filled >= Math.min(2, leastCells));
  });
}

/** Whether some names stand above `leastRows` rows as wide, which have a column of numbers. */
function holdsHeadedTable(records: Sampled[], leastRows: number): boolean {
  return records.some(({ cells, shapes, filled, extent, mark }, at) => {
    if (filled < 2 || filled < extent || mark !== undefined || cells[0].endsWith(":")) return false;
    const rows = records.slice(at + 1, at + 1 + leastRows);
    return rows.length === leastRows && !shapes.some(isValue) &&
      rows.every((row) => row.extent === extent && row.after === "row") &&
      shapes.some((_, i) => rows.every((row) => row.shapes[i] === "number"));
  });
}

/** A reading's records, by the part that each plays in it. */
export class Table {
  readonly above: Sampled[];
  readonly header: Sampled[];
  readonly comments: Sampled[] = [];
  readonly rows: Sampled[] = [];
  readonly badRows: Sampled[] = [];
  readonly below: Sampled[];
  #profile: Profile | undefined;

  /** `profiles` is shared by the readings of one list of records. */
  constructor(readonly reading: Reading, readonly profiles: Map<string, Profile>) {
    const { records, start, headerRows, end, width, comment } = reading;
    this.above = records.slice(0, start);
    this.header = records.slice(start, start + headerRows);
    this.below = records.slice(end);
    for (const record of records.slice(start + headerRows, end)) {
      const isBad = !this.#fits(record) || (width > 1 && record.text === this.header[0]?.text);
      (comment !== undefined && record.mark === comment
        ? this.comments
        : isBad
        ? this.badRows
        : this.rows).push(record);
    }
  }

  /** A first row that may be a header has no say. */
  get profile(): Profile {
    if (this.#profile !== undefined) return this.#profile;
    const [first] = this.rows;
    const rows = this.rows.slice(0, PROFILE_ROWS);
    const others = this.header.length === 0 ? rows.filter(({ text }) => text !== first.text) : [];
    const some = others.length > 0 ? others : rows;
    const key = `${this.reading.width} ${some.map(({ index }) => index)}`;
    if (!this.profiles.has(key)) this.profiles.set(key, new Profile(some, this.reading.width));
    return this.#profile = this.profiles.get(key)!;
  }

  /** The costs that are quick to work out, and that rule out most readings. */
  #roughCost(keepsBadRows: boolean): number {
    const { badRows: { length: bad }, rows, reading } = this;
    const cellsOf = (records: Sampled[]): number =>
      records.reduce(
        (total, { filled, mark }) =>
          mark || (filled === 1 && reading.width > 1) ? total : total + filled,
        0,
      );
    const leftOut = (cellsOf(this.above) + cellsOf(this.below)) /
      (cellsOf(this.header) + cellsOf(rows) + 1);
    const share = bad / (bad + rows.length);
    // Many that are alike are no accidents.
    const areAlike = bad >= 2 && share >= 0.4 &&
      new Set(this.badRows.map(({ cells }) => cells.length)).size === 1 &&
      this.badRows[0].extent > reading.width;
    const ofBadRows = keepsBadRows
      ? share > 0.75 || areAlike ? 9 : 1
      : 5 + Math.min(bad - 1, 20 * share) + (share > 0.5 ? 4 : 0);
    const isHeaderShort = this.header.every(({ cells }) => cells.length < reading.width) &&
      this.header.length > 0;
    const areMostlyLone = reading.shortRows &&
      2 * rows.filter(({ cells }) => cells.length === 1).length > rows.length;
    const ofShortRows = keepsBadRows
      ? 30
      : rows.length < 8 || isHeaderShort || areMostlyLone
      ? 10
      : 6.5;
    return (bad > 0 ? ofBadRows : 0) + (reading.shortRows ? ofShortRows : 0) +
      Math.min(LEFT_TABLE, 2 * Math.max(0, Math.log2(leftOut)));
  }

  /** There is none if it is over `limit`. */
  score(keepsBadRows: boolean, limit: number): Score | undefined {
    const rough = this.#roughCost(keepsBadRows);
    if (rough > limit) return undefined;
    const { reading, header, rows, badRows, profile } = this;
    const below = this.#belowCost(limit - rough);
    if (rough + below.cost > limit || header.length + rows.length + badRows.length === 0) {
      return undefined;
    }
    const above = this.#aboveCost(limit - rough - below.cost);
    if (rough + below.cost + above.cost > limit) return undefined;
    const some = [...rows.slice(0, PROFILE_ROWS), ...badRows.slice(0, PROFILE_ROWS)];
    const cost = rough + above.cost + below.cost + separatorsCost(reading, header, some, profile) +
      headerCost(reading, header, profile) + this.#rowsCost() + this.#commentsCost();
    return { cost, badRows, leavesTable: above.isTable || below.isTable };
  }

  #fits({ cells, extent, hasBadQuote }: Sampled): boolean {
    const { width, shortRows, rowNames } = this.reading;
    const least = this.header.length === 1 && !rowNames ? this.header[0].extent : width;
    return !hasBadQuote && extent <= width && (shortRows || cells.length >= least);
  }

  #echoesHeader({ cells, filled }: Sampled): boolean {
    return 2 * cells.filter((cell, i) => cell !== "" && cell === this.header[0]?.cells[i]).length >
      filled;
  }

  /** Whether a record would make a good row, or nearly. */
  #isLikeRow(record: Sampled): boolean {
    const { profile, reading: { width } } = this;
    const isFull = record.filled > profile.filled / 2 && (width === 1 || record.filled > 1);
    return isFull &&
      (this.#fits(record) ||
        (profile.valuesIn(record) > 0 && isValue(profile.shapes[0]) === isValue(record.shapes[0]) &&
          record.filled > 2)) &&
      profile.strangeness(record) < 0.3;
  }

  /** The two rows that look most like a header or a note count. Any number of odd rows is no worse. */
  #rowsCost(): number {
    const { rows, profile, header } = this;
    const isThin = ({ filled }: Sampled): boolean => filled <= 2 && filled < profile.filled;
    const notesFrom = rows.findLastIndex((row) => !isThin(row)) + 1;
    const isSparse = rows.slice(0, notesFrom).some(({ filled }) => filled === 1);
    const costs = rows.map((row, i) => {
      const isApart = row.after === "blank" ||
        (i > 0 && rows[i - 1].filled === 1 && profile.filled > 1);
      if (i === 0 && header.length === 0) return this.#firstRowCost(row);
      if (row.after === "blank" && this.#echoesHeader(row)) return 8;
      if (
        i === 0 && row.text !== header[0].text && row.cells[0] === header[0].cells[0] &&
        profile.repeatsOf(row, 0) === 0 &&
        row.cells[0] !== "" && rows.length > 2
      ) return 4;
      if (i > 0 && i >= notesFrom && profile.isNote(row)) return isSparse && !isApart ? 0.4 : 3;
      if (row.mark !== undefined && (profile.shapes[0] === "number" || !this.#isLikeRow(row))) {
        return 3;
      }
      const isLikeLast = i > 0 &&
        row.cells.some((cell, column) => cell !== "" && cell === rows[i - 1].cells[column]);
      return row.extent === 1 || isLikeLast ? 0 : profile.strangeness(row) *
        (i > 0 && isApart && (row.after === "blank" || row.filled >= profile.extent) ? 12 : 6);
    }).sort((a, b) => b - a);
    const isEmpty = rows.length === 0 && this.above.some(({ mark }) => mark === undefined);
    return (costs[0] ?? 0) + (costs[1] ?? 0) / 2 + (isEmpty ? 8 : 0);
  }

  /** For a table with no header. */
  #firstRowCost(row: Sampled): number {
    const { profile } = this;
    if (row.mark !== undefined || (row.filled === 1 && profile.extent > 1)) return 4;
    if (seriesIn(row, profile, 0) === "evenly") return 4;
    if (profile.namesIn(row).length === 0) return profile.isOdd(row) ? 1.5 : 0;
    if (profile.startsLikeRows(row)) return 3;
    return (profile.valuesIn(row) > 0 ? 3 : 4) + 4 * profile.strangeness(row);
  }

  #commentsCost(): number {
    const costs = this.comments.map((each) =>
      /^\S+ \p{L}/u.test(each.text) && isValue(this.profile.shapes[0])
        ? 0
        : this.#isLikeRow(each)
        ? 3
        : this.#fits(each) && each.filled > 1
        ? 2
        : 0
    );
    return costs.length === 0 ? 0 : 1 + Math.min(10, sum(costs));
  }

  #aboveCost(limit: number): { cost: number; isTable: boolean } {
    const { above, header, profile, reading: { records, start } } = this;
    if (above.length === 0) return { cost: 0, isTable: false };
    const extent = Math.max(profile.extent, ...header.map(({ extent }) => extent));
    const isApart = records[start].after === "blank";
    // Where nothing shows that a table starts here, a line of several cells may well belong to it.
    const isMarked = isApart ||
      header.some((each) => profile.namesIn(each, Number(this.reading.rowNames)).length > 0);
    const isTable = holdsTable(above, Math.min(3, extent)) ||
      holdsHeadedTable(above, mostDetails(this.rows.length) + 1) ||
      above.some(({ text }) => text === header[0]?.text) ||
      above.slice(-10).filter((record) =>
          record.mark === undefined &&
          (extent === 1 ||
            (this.#fits(record) && record.filled >= profile.filled && profile.valuesIn(record) > 0))
        ).length >= 4;
    const most = !isMarked || header.length === 0 ? 20 : isTable ? LEFT_TABLE : 5;
    const cost = sumUpTo(above, Math.min(most, limit), (record, i) => {
      const isTouching = i === start - 1 && !isApart;
      const isFull = record.extent === extent && extent > 1;
      if (record.mark !== undefined && !(isFull && /^.[^ #]/.test(record.text))) {
        return isFull && isTouching ? 1 : 0;
      }
      if (record.filled === 1 && extent > 1) {
        return isTouching && record.cells[0] === ""
          ? 2
          : isMarked || profile.values > 0 || i === 0
          ? 0.25 / (i + 1)
          : 1;
      }
      if (record.cells[0].endsWith(":") && record.filled === 2) return 0.4;
      if (!isMarked) return record.extent > extent / 2 ? 5 : 2;
      if (profile.values > 0 && this.#isLikeRow(record)) return 3;
      if (record.extent >= extent || (isTouching && record.extent > record.filled)) {
        return isTouching
          ? 3.5 + Number(record.cells[0] !== "" && header[0]?.cells[0] === "")
          : 1.5;
      }
      return 0.4;
    });
    return { cost: Math.min(most, 0.5 + cost + (isTable ? 4 : 0)), isTable };
  }

  #belowCost(limit: number): { cost: number; isTable: boolean } {
    const { below, header, profile } = this;
    const rowAt = below.slice(0, 6).findIndex((record) => this.#isLikeRow(record));
    const isHeaderAgain = below[0]?.after === "blank" && below.length > 1 &&
      below[0].text !== header[0]?.text && this.#echoesHeader(below[0]);
    const hasOwnHeader = isHeaderAgain ||
      below.slice(0, rowAt < 0 ? 6 : rowAt).some((record, i) =>
        record.filled > 1 && record.text !== header[0]?.text && !record.shapes.some(isValue) &&
        below[i + 1]?.shapes.some(isValue) && below[i + 1].filled > 1
      );
    const isApart = below.length > 0 &&
      (below[0].after === "blank" || profile.isNote(below[0]) || TOTAL.test(below[0].text));
    const cost = sumUpTo(below, hasOwnHeader ? LEFT_TABLE : limit, (record, i) => {
      const isNote = profile.extent > 1 && profile.isNote(record);
      if (this.#isLikeRow(record) && !isNote) return hasOwnHeader ? 0.5 : 4;
      if (i > 0) return isApart ? record.filled === 1 ? 0 : 0.3 : 2;
      if (isNote || (!this.#fits(record) && TOTAL.test(record.text))) return 0.5;
      const startsAsRow = isValue(profile.shapes[0]) && record.shapes[0] === profile.shapes[0];
      return hasOwnHeader || (record.after === "blank" && !startsAsRow) ? 2 : 6;
    });
    const isTable = hasOwnHeader || holdsTable(below, 3);
    return {
      cost: hasOwnHeader ? Math.min(LEFT_TABLE, 3 + cost) : cost + (isTable ? 4 : 0),
      isTable,
    };
  }
}
