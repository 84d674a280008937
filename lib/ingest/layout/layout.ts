/** Takes the reading of a file that clearly costs least, or refuses to guess. */
import { FileError } from "../errors.ts";
import { adviceFor, flagsOf, hintsOf } from "./advice.ts";
import type { Reading } from "./candidates.ts";
import type { Dialect, Hints } from "../dialect/dialect.ts";
import { joinHeader, uniqueNames } from "../dialect/names.ts";
import { notesOn } from "./notes.ts";
import {
  agrees,
  CLEAR_LEAD,
  firstLineOf,
  type Question,
  rank,
  type Scored,
  startAlike,
  winnerOf,
} from "./ranking.ts";
import type { Sampled } from "./sample.ts";

export interface Layout {
  readonly dialect: Dialect;
  /** What was guessed or left out. */
  readonly notes: string[];
  /** Whether a line was among those that it was chosen by. */
  hasSeen(line: number): boolean;
  /** For a line that does not fit it: the flags of other readings that have no bad row, in words. */
  remedies(line: number): string[];
}

/** A reading that costs so much more than the best is not even offered. */
const HOPELESS = 14;
const MAX_OFFERS = 3;

/** Whether spaces after the delimiter are a part of it, as in `name, city`. */
function isSpaced({ text }: Sampled, delimiter: string): boolean {
  const [, ...later] = text.replace(/"[^"]*"/g, '"').split(delimiter);
  return later.some((cell) => cell[0] === " ") && later.every((cell) => /^[ "]|^$/.test(cell));
}

function dialectOf(reading: Reading, hints: Hints): Dialect {
  const { separators, records, start, headerRows, end, width, comment, shortRows, rowNames } =
    reading;
  const rows = records.slice(start, start + headerRows);
  const header = headerRows > 0
    ? joinHeader(rows.map(({ cells }) => rowNames ? ["", ...cells] : cells), width)
    : undefined;
  const { lastLine = Infinity, footer = 0 } = end < records.length ? hintsOf(reading) : hints;
  return {
    ...separators,
    spaced: separators.spaced && isSpaced(records[start], separators.delimiter),
    comment,
    shortRows,
    doubtsQuotes: hints.quote === undefined && !separators.unquoted,
    header,
    names: uniqueNames(header ?? Array(width).fill("")),
    linesBefore: rows.at(-1)?.lastLine ?? records[start].line - 1,
    lastLine,
    footer,
  };
}

/** Advice that has been tried: with its flags, that reading wins. `best` is the reading to tell them from. */
function offers(readings: Scored[], best: Scored, question: Question): string[] {
  const { hints } = question;
  const flags = readings.map((each) => flagsOf(hintsOf(each, hints)));
  return readings.values().flatMap((reading, i) => {
    if (flags.indexOf(flags[i]) < i) return [];
    const keepsBadRows = question.keepsBadRows || reading.badRows.length > 0;
    const advice = adviceFor(
      reading,
      reading === best ? readings[1] ?? best : best,
      hints,
      (tried) => {
        const narrower = { ...question, hints: tried, keepsBadRows };
        const winner = winnerOf(rank(narrower, CLEAR_LEAD), narrower);
        return winner !== undefined && flagsOf(hintsOf(winner, tried)) === flags[i];
      },
    );
    return advice === undefined ? [] : [advice];
  }).take(MAX_OFFERS).toArray();
}

const firstRowOf = ({ records, start, headerRows }: Reading): number =>
  records[start + headerRows]?.line ?? Infinity;

/** The reading that takes for names the most of what `best` skips, in a header that is as wide as its rows. */
function fullestOf(readings: Scored[], best: Scored): Scored | undefined {
  const isUnderOneCell = best.records[best.start - 1]?.cells.length === 1;
  return readings.filter((each) => {
    const { cells, mark } = each.records[each.start];
    const isWhole = each.headerRows > 0 && new Set(cells.filter(Boolean)).size === each.width &&
      mark === undefined && !each.leavesTable && !each.shortRows;
    return isWhole && firstLineOf(each) < firstLineOf(best) &&
      (each.width === 1 ? isUnderOneCell : firstRowOf(each) === firstRowOf(best));
  }).sort((a, b) => firstLineOf(a) - firstLineOf(b))[0];
}

/**
 * The best two, and a third that is nearly as good. Beside one of several tables, another comes second. If the best
 * skips what may be names, a reading that keeps them comes last.
 */
function refusal(ranked: Scored[], question: Question): FileError {
  const [best] = ranked;
  const sound = ranked.filter(({ badRows, cost }) =>
    badRows.length === 0 || cost < best.cost + CLEAR_LEAD
  );
  const lastLineOf = ({ records, end }: Reading): number => records[end - 1].lastLine;
  const one = sound.slice(0, 2).find(({ leavesTable }) => leavesTable);
  const other = one &&
    sound.find((each) =>
      each.headerRows > 0 &&
      (firstLineOf(each) > lastLineOf(one) || lastLineOf(each) < firstLineOf(one))
    );
  const likely = sound.filter(({ cost }, i) => i < 2 || cost < sound[1].cost + CLEAR_LEAD);
  const advice = offers(other ? likely.toSpliced(1, 0, other) : likely, best, question);
  const fullest = one === undefined ? fullestOf(sound, best) : undefined;
  const all = new Set([...advice, ...fullest ? offers([fullest], best, question) : []]);
  return new FileError(`it can be read in more than one way; use ${[...all].join("; or ")}`);
}

/** For a bad row of the winner: readings that keep what came before it, and others that are about as likely. */
function remedies(winner: Scored, line: number, question: Question): string[] {
  if (!winner.badRows.some((row) => row.line <= line && line <= row.lastLine)) return [];
  const sound = rank(question, HOPELESS).filter((each) => {
    const isAlike = firstLineOf(each) === firstLineOf(winner) &&
      each.headerRows === winner.headerRows &&
      (each.end === each.records.length ||
        (each.records[each.end].line >= line && each.cost < winner.cost + 3 * CLEAR_LEAD &&
          !each.shortRows));
    return each.badRows.length === 0 && (isAlike || each.cost < winner.cost + 2 * CLEAR_LEAD);
  });
  return [...offers(sound, winner, question), ...offers([winner], winner, question)];
}

/** An existing table may settle a doubt, or show that its earlier files were read in another way. */
function winnerForTable(ranked: Scored[], question: Question): Scored | undefined {
  const { hasColumn, hints } = question;
  const winner = winnerOf(ranked, question);
  if (hasColumn === undefined) return winner;
  const fits = (each: Scored): boolean => {
    const table = each.records.slice(each.start, each.end);
    return dialectOf(each, hints).names.every((name, i) =>
      hasColumn(name) || table.every(({ cells }) => !cells[i])
    );
  };
  if (winner !== undefined && fits(winner)) return winner;
  // That is no reason to take a title or a header for a row.
  const firstRow = firstRowOf(ranked.find((each) => agrees(each, hints))!);
  const fitting = rank(question, HOPELESS).filter((each) =>
    each.headerRows > 0 && firstRowOf(each) >= firstRow && fits(each)
  );
  return winnerOf(fitting, question) ?? winner;
}

/** Whether wide gaps cut a table evenly where single spaces do not. No separators read such a table. */
function hasSpacesInCells({ separators, width, records, start, end }: Reading): boolean {
  if (separators.delimiter !== " " && width > 1) return false;
  return [Math.max(0, start - 1), start].some((from) => {
    const lines = records.slice(from, end).filter(({ mark }) => mark === undefined)
      .map(({ text }) => text.trim().replace(/"[^"]*"|(?<!\w)'.*?'(?!\w)/g, "q"));
    const widthsBy = (gap: RegExp): Set<number> =>
      new Set(lines.map((line) => line.split(gap).length));
    const wide = widthsBy(/  +/);
    // If each name would have a space in it, single spaces part columns too.
    return lines.length > 2 && wide.size === 1 && !wide.has(1) && widthsBy(/ +/).size > 1 &&
      lines[0].split(/  +/).some((name) => !name.includes(" "));
  });
}

/** @throws {FileError} If no reading leads clearly. */
export function chooseLayout(question: Question): Layout {
  const { hints, keepsBadRows } = question;
  const ranked = rank(question, 2 * CLEAR_LEAD);
  if (!ranked.some((each) => agrees(each, hints))) {
    throw new FileError("it is empty, or its header has no end");
  }
  if (hints.delimiter === undefined && hasSpacesInCells(ranked[0])) {
    throw new FileError(
      "its columns are aligned, and some cells have spaces in them; " +
        "pass it through sed -E 's/^ +| +$//g; s/  +/\\t/g' to put tabs between the columns, " +
        "or use --delimiter none to load each line as one cell",
    );
  }
  const clear = winnerForTable(ranked, question);
  const all = clear ? [] : rank(question, HOPELESS);
  // Where a first bad row lies in a gap, loading finds it, and the next sample shows what is there.
  const winner = clear ??
    all.find(({ start, badRows }) => !keepsBadRows && start === 0 && badRows[0]?.after === "gap");
  if (winner === undefined) throw refusal(all, question);
  const rival = ranked.find((each) =>
    each.headerRows !== winner.headerRows &&
    startAlike(each, { ...winner, headerRows: each.headerRows }) &&
    each.cost < winner.cost + (hints.skip === undefined ? 2 : 1) * CLEAR_LEAD
  );
  return {
    dialect: dialectOf(winner, hints),
    notes: notesOn(winner, hints, rival),
    hasSeen: (line) => winner.records.some((record) => record.line === line),
    remedies: (line) => remedies(winner, line, question),
  };
}
