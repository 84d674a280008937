/** What is unusual in a reading's separators and in its header. The unit is that of `score.ts`. */
import type { Separators } from "../../support/csv/records.ts";
import type { Reading } from "./candidates.ts";
import { NO_DELIMITER } from "../dialect/dialect.ts";
import type { Profile } from "./profile.ts";
import type { Sampled } from "./sample.ts";
import { isText, isValue } from "../dialect/shapes.ts";

/** What is left of another delimiter inside a cell, and how surely each is one. */
const JOINTS: [RegExp, number][] = [
  [/(?![\r\n])\p{Cc}/gu, 1],
  [/[,;|](?! )|(?<=\d)[,;|] /g, 0.8],
  [/[\^~]/g, 0.7],
  [/(?<=\S)  +(?=\S)|(?<=\d) (?=[-+.\d])/g, 0.4],
  [/\d \D|\D \d|" | "/g, 0.15],
  [/[,;|] |[:#@!$*&=/](?![ /])/g, 0.1],
];
const DATE_OR_TIME = /\d{1,4}([./-])\d\d?\1\d{2,4}( \d\d?:[\d:]+)?|\d\d?:\d\d(:\d\d)?/g;

export const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0);

function jointsIn({ text, cells, shapes }: Sampled, i: number, quote: string): number {
  const cell = cells[i];
  if (cell.length > 2 && /^["']/.test(cell) && cell.at(-1) === cell[0] && cell[0] !== quote) {
    return 2;
  }
  if (shapes[i] === "number") return /^\d+ \d/.test(cell) ? 0.3 : 0;
  const isQuoted = quote !== "" &&
    text.includes(quote + cell.slice(0, 20).replaceAll(quote, quote + quote));
  if (
    isQuoted || cell.includes("\n") || shapes[i] === "address" || !/[^\w ]|\d | [ \d]/.test(cell)
  ) return 0;
  const rest = cell.slice(0, 400).replace(DATE_OR_TIME, "t");
  return sum(JOINTS.map(([joint, weight]) => weight * (rest.match(joint)?.length ?? 0)));
}

const dirt = new WeakMap<Sampled, number>();

/** From 0 to 1: the share of a record's cuts that these separators seem to have missed. */
function dirtOf(record: Sampled, quote: string): number {
  if (!dirt.has(record)) {
    const cells = record.cells.slice(0, Math.min(record.extent, 100));
    const joints = sum(cells.map((_, i) => jointsIn(record, i, quote)));
    dirt.set(record, joints / (joints + Math.max(0.25, cells.length - 1)));
  }
  return dirt.get(record)!;
}

/** What separators cost at the least, whatever the file holds. */
export function rarityOf({ delimiter, unquoted, singleQuoted, backslash }: Separators): number {
  const ofDelimiter = delimiter === NO_DELIMITER
    ? 9
    : ",;\t|".includes(delimiter)
    ? 0
    : "^~\x01".includes(delimiter)
    ? 2
    : 3;
  return ofDelimiter + (unquoted ? 5 : singleQuoted ? 2 : 0) + (backslash ? 2.5 : 0);
}

/** Prose is full of spaces, colons and commas with a space, so it takes values or many columns to convince. */
function proseCost(delimiter: string, table: Sampled[], { extent, values }: Profile): number {
  if (!`,;\t|^~\x01${NO_DELIMITER}`.includes(delimiter)) {
    return 6 * (1 - values) / Math.sqrt(extent);
  }
  return extent === 2 && values === 0 && table.every(({ text }) => text.includes(`${delimiter} `))
    ? 3
    : 0;
}

/** `rows` are some of the table's. */
export function separatorsCost(
  { separators }: Reading,
  header: Sampled[],
  rows: Sampled[],
  profile: Profile,
): number {
  const { delimiter, unquoted, singleQuoted } = separators;
  const quote = unquoted ? "" : singleQuoted ? "'" : '"';
  const table = [...header, ...rows];
  const dirts = table.map((record) => dirtOf(record, quote));
  const dirty = 0.3 * dirts[0] + 0.7 * sum(dirts) / dirts.length;
  // One column fits any lines, so there it counts for more, and a few lines that want cutting are enough.
  const ofDirt = profile.extent > 1
    ? 12 * dirty
    : Math.max(20 * dirty, Math.min(8, 2 * dirts.filter((each) => each > 0.7).length));
  const ofQuote = singleQuoted && !table[0].text.includes("'") ? 2.5 : 0;
  // Between single spaces, a column that is empty throughout is padding.
  const isPadded = delimiter === " " &&
    table[0].cells.slice(0, profile.extent).some((_, i) => table.every(({ cells }) => !cells[i]));
  return rarityOf(separators) + proseCost(delimiter, table, profile) + ofDirt + ofQuote +
    (isPadded ? 4 : 0);
}

const isYear = (number: number): boolean =>
  Number.isInteger(number) && number >= 1600 && number < 2200;

/** Whether numbers rise or fall: "evenly", as years and classes do, or just "steadily". */
function orderOf(numbers: number[]): "evenly" | "steadily" | undefined {
  const steps = numbers.slice(1).map((number, i) => Number((number - numbers[i]).toPrecision(6)));
  if (steps.length === 0 || !steps.every((step) => step * steps[0] > 0)) return undefined;
  if (numbers.every(isYear) && steps.every((step) => Math.abs(step) <= 25)) return "evenly";
  return steps.length < 2
    ? undefined
    : new Set(steps).size <= steps.length / 2
    ? "evenly"
    : "steadily";
}

/** Whether three or more numbers go up by one. */
const areCounted = (numbers: number[]): boolean =>
  numbers.length > 2 && numbers.every((number, i) => number === numbers[0] + i);

/**
 * Whether the numbers of a header are in an order that those of the rows are not in. "evenly" is enough to make
 * it a header, and "steadily" enough to ask.
 */
export function seriesIn(
  record: Sampled,
  { rows, shapes }: Profile,
  shift: number,
): ReturnType<typeof orderOf> {
  const columns = [...shapes.keys()].filter((i) => record.shapes[i - shift] === "number");
  const numbersOf = ({ cells }: Sampled, by = 0): number[] =>
    columns.map((i) => Number(cells[i - by]));
  const [own, below] = [numbersOf(record, shift), rows.slice(0, 5).map((row) => numbersOf(row))];
  const alike = own.every(isYear)
    ? below.filter((numbers) => numbers.some(isYear))
    : below.filter(orderOf);
  const hasCorner = record.cells[0] === "";
  if (2 * alike.length >= below.length) {
    const standsOut = below.length > 0 && areCounted(own) && !below.some(areCounted);
    return !standsOut ? undefined : hasCorner ? "evenly" : "steadily";
  }
  // Among whole numbers of their own size, a few may be in step by chance.
  const others = below.flat();
  const mightBeChance = !hasCorner && !own.every(isYear) && own.length < 6 &&
    others.every(Number.isInteger) &&
    others.some((each) => each >= Math.min(...own) && each <= Math.max(...own));
  return orderOf(own) && (mightBeChance ? "steadily" : orderOf(own));
}

/** For a value in a header, above values of the same shape. A year or a small whole number may be a name. */
function valueCost(cell: string, column: number, { rows }: Profile): number {
  const [number, ...next] = [cell, ...rows.slice(0, 3).map(({ cells }) => cells[column])].map(
    Number,
  );
  const goesOn = next.length === 3 && orderOf([number, ...next]) === "evenly";
  if (goesOn || rows.some(({ cells }) => cells[column] === cell)) return 5;
  return isYear(number) ? next.some(isYear) ? 2.2 : 1.5 : /^(\d\d?|100)$/.test(cell) ? 2.2 : 5;
}

/** How much one row of a header looks like data. `upper` is the row above it. */
function likenessCost(
  record: Sampled,
  upper: Sampled | undefined,
  profile: Profile,
  shift: number,
): number {
  const { rows, shapes: columns } = profile;
  const names = profile.namesIn(record, shift);
  const series = seriesIn(record, profile, shift);
  // Under a question that spans columns, a survey names each by the answer that it holds.
  const listsChoices = upper !== undefined && upper.filled > 1 &&
    upper.filled < 0.7 * record.filled;
  let [ofValues, ofWords] = [0, 0];
  columns.forEach((column, i) => {
    const [cell, shape] = [record.cells[i - shift], record.shapes[i - shift]];
    if (isValue(shape) && (shape === column || rows.length === 0)) {
      if (shape !== "number" || series !== "evenly") ofValues += valueCost(cell, i, profile);
    } else if (isText(shape) && names.length === 0 && !listsChoices) {
      // A name seldom comes again in its own column, and codes of one length are of one kind.
      const repeats = profile.repeatsOf(record, i, shift);
      const isAlike = shape === "code" && rows.length > 2 &&
        rows.every(({ cells }) => cells[i]?.length === cell.length);
      if (repeats >= 10) ofValues += 5;
      else ofWords += 1.2 * Math.min(2, repeats) + (isAlike ? 1.5 : 0);
    }
  });
  if (names.length > 0 && shift === 0 && profile.startsLikeRows(record)) return 5;
  // Beside a plain name, the others may be values, as in a grid. But a row may have a word too.
  const isGrid = names.length > 0 &&
    (series !== undefined || names.length > profile.valuesIn(record));
  const most = isGrid ? 3 : names.length > 0 ? 6.5 : series ? 4 : 12;
  return Math.min(most, ofValues + Math.min(4, ofWords));
}

/** What it costs that a header goes on from `upper` to `lower`. */
function furtherRowCost({ cells: upper }: Sampled, lower: Sampled, profile: Profile): number {
  const { cells, after } = lower;
  // A merged cell leaves gaps in the upper row, or is written out in each column. Units stand under values alone.
  const isMerged = cells.some((cell, i) =>
    i > 0 && cell && (!upper[i] || upper[i] === upper[i - 1])
  );
  const isUnits =
    profile.shapes.some((shape, i) => upper[i] && !cells[i] && (i === 0 || isText(shape))) ||
    cells.some((cell) => /^[([].*[)\]]$/.test(cell));
  const standsOut = profile.namesIn(lower).length > 0 && profile.valuesIn(lower) === 0;
  const isProse = !isMerged && cells.some((cell) => cell.length > 40);
  return (isProse ? 6 : isMerged || isUnits ? 2 : 4) + (after === "row" ? 0 : 2) +
    (standsOut ? 0 : isMerged ? 1 : 2);
}

function rowNamesCost(header: Sampled, { rows, shapes }: Profile): number {
  if (
    header.filled < 2 || header.mark !== undefined || rows.length < 2 ||
    new Set(rows.map(({ cells }) => cells[0])).size < rows.length
  ) return 5;
  if (rows.every(({ text }) => text[0] === '"')) return 1;
  return isText(shapes[0]) && shapes.slice(1).every(isValue) ? 2 : 4;
}

export function headerCost(
  { width, rowNames }: Reading,
  header: Sampled[],
  profile: Profile,
): number {
  if (header.length === 0) return 2.5;
  const shift = Number(rowNames);
  const costs = header.map((record, level) => {
    const { cells, filled, extent, mark, hasBadQuote } = record;
    const isProse = (mark !== undefined && cells[0].split(/\s+/).length > (filled === 1 ? 2 : 4)) ||
      (filled === 2 && /^[^:]*:$/.test(cells[0]) && !cells[1]?.endsWith(":"));
    const isTitle = extent === 1 || mark !== undefined || cells.length < width / 2 ||
      (level === 0 && cells[0] !== "" && header[1]?.cells[0] !== "" && extent === filled &&
        2 * extent < width);
    return likenessCost(record, header[level - 1], profile, shift) + (isProse ? 3 : 0) +
      (hasBadQuote ? 5 : 0) +
      (header.length > 1 && isTitle ? 4 : 0) +
      (level > 0 ? furtherRowCost(header[level - 1], record, profile) : 0);
  });
  const used = [...profile.shapes.keys()].filter((i) =>
    i > 0 && profile.rows.some(({ cells }) => cells[i])
  );
  const unnamed = used.filter((i) => header.every(({ cells }) => !cells[i - shift]));
  const isTitle = header[0].filled === 1 && profile.extent > 1 &&
    (/\s/.test(header[0].cells[0]) || profile.rows[0].after === "blank");
  return sum(costs) + (isTitle && !rowNames ? 2 : 0) +
    (rowNames ? rowNamesCost(header[0], profile) : 0) +
    6 * (Math.max(0, unnamed.length - 0.5) / Math.max(2, used.length)) ** 1.5;
}
