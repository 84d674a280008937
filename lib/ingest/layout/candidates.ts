/** Lists the readings of a file that agree with the user's hints. It judges none, but leaves out the hopeless. */
import type { Separators } from "../../support/csv/records.ts";
import { type Hints, NO_DELIMITER } from "../dialect/dialect.ts";
import { commonest, type Excerpt, type Sampled, textOf } from "./sample.ts";
import { isValue } from "../dialect/shapes.ts";

export interface Reading {
  readonly separators: Separators;
  readonly records: Sampled[];
  /** The table is `records[start]` up to `records[end]`, with its header first. */
  readonly start: number;
  readonly headerRows: number;
  readonly end: number;
  readonly width: number;
  readonly comment: string | undefined;
  readonly shortRows: boolean;
  readonly rowNames: boolean;
}

const USUAL_DELIMITERS = [",", ";", "\t", "|"];
const RARE_DELIMITERS = [..."^~:#@!$*&=/\x01 ", "spaces"];
const MAX_HEADER_ROWS = 4;
const MAX_STARTS = 6;
const MAX_ENDS = 4;
const LEAST_CONTRAST = 0.25;

/** One that is rare must split three lines in a row alike, or three and most of all. */
function mightDelimit(delimiter: string, lines: string[]): boolean {
  if (USUAL_DELIMITERS.includes(delimiter)) return lines.some((line) => line.includes(delimiter));
  const widths = lines.map((line) => line.replace(/"[^"]*"|(?<!\w)'.*?'(?!\w)/g, "q"))
    .map((line) =>
      (delimiter === "spaces" ? line.trim().split(/[ \t]+/) : line.split(delimiter)).length
    );
  const least = Math.min(3, lines.length);
  const usual = commonest(widths);
  const alike = widths.filter((width) => width > 1 && width === usual).length;
  return alike >= Math.max(3, 0.6 * widths.length) ||
    widths.some((width, i) =>
      width > 1 && widths.slice(i, i + least).filter((each) => each === width).length === least
    );
}

export function* separatorsOf(excerpts: Excerpt[], hints: Hints): Generator<Separators> {
  const text = excerpts.map(({ bytes }) => textOf(bytes, 0, 2 ** 16)).join("\n");
  const lines = text.split(/[\r\n]+/).filter((line) => /^[^#]/.test(line)).slice(0, 200)
    .map((line) => line.slice(0, 2000));
  const found = hints.delimiter === undefined
    ? [...USUAL_DELIMITERS, ...RARE_DELIMITERS].filter((each) => mightDelimit(each, lines))
    : [];
  const delimiters = hints.delimiter === " "
    ? [" ", "spaces"]
    : new Set([hints.delimiter ?? ",", ...found, hints.delimiter ?? "none"]);
  const quotes = hints.quote ? [hints.quote] : [
    '"',
    .../(^|[^\w'])'[^\n']*'($|\W)/m.test(text) ? ["'"] : [],
    ...text.includes('"') ? ["none"] : [],
  ];
  for (const name of delimiters) {
    const aligned = name === "spaces";
    const delimiter = aligned ? " " : name === "none" ? NO_DELIMITER : name;
    for (const quote of quotes) {
      const escapes = hints.escape
        ? [hints.escape]
        : ["none", ...text.includes(`\\${quote}`) ? ["backslash"] : []];
      for (const escape of escapes) {
        yield {
          delimiter,
          aligned,
          spaced: delimiter !== " ",
          unquoted: quote === "none",
          singleQuoted: quote === "'",
          backslash: escape === "backslash",
        };
      }
    }
  }
}

/** How much a record differs from the one before. A table starts or ends only at a contrast. */
function contrast(before: Sampled, record: Sampled): number {
  if (record.after === "gap") return 0;
  const changed = record.shapes.filter((shape, i) =>
    shape !== "missing" && before.shapes[i] !== "missing" &&
    (isValue(shape) !== isValue(before.shapes[i]) ||
      (shape === "range") !== (before.shapes[i] === "range"))
  );
  const change = (a: number, b: number): number => Math.abs(a - b) / Math.max(a, b);
  return Number(record.after === "blank") + Number(record.mark !== before.mark) +
    change(record.cells.length, before.cells.length) + change(record.filled, before.filled) +
    changed.length / record.filled;
}

/** The sharpest few, and the first and the last. */
function likeliest(contrasts: number[], from: number, count: number): number[] {
  const places = [...contrasts.keys()].slice(from).filter((i) => contrasts[i] >= LEAST_CONTRAST);
  const sharpest = places.toSorted((a, b) => contrasts[b] - contrasts[a]).slice(0, count);
  return [...places.slice(0, count), ...sharpest, ...places.slice(-count / 2)];
}

type Frame = Pick<Reading, "start" | "headerRows" | "end">;

function* framesOf(records: Sampled[], hints: Hints): Generator<Frame> {
  const { length } = records;
  const contrasts = records.map((record, i) => i === 0 ? 0 : contrast(records[i - 1], record));
  const uncommented = Math.max(1, records.findIndex(({ mark }) => mark === undefined));
  const breaks = hints.skip !== undefined
    ? []
    : [uncommented, ...likeliest(contrasts, uncommented, MAX_STARTS)];
  // A header differs from the row below it, and may be just like the line above.
  const starts = new Set(
    [0, ...breaks.flatMap((i) => [i - 1, i])].filter((i) => records[i]?.line < Infinity),
  );
  const isEndGiven = hints.footer !== undefined || hints.lastLine !== undefined;
  const given = hints.header === false ? 0 : hints.headerRows;
  for (const start of starts) {
    const heights = given !== undefined ? [given] : [...Array(MAX_HEADER_ROWS + 1).keys()]
      .filter((height) => height < 2 || start === 0 || contrasts[start + height] >= LEAST_CONTRAST);
    // The end of a long file can be named only by the lines below it.
    const ends = isEndGiven ? [] : likeliest(contrasts, start + 1, MAX_ENDS)
      .filter((end) => records[end - 1].line < Infinity || records[end - 1].below !== undefined);
    for (const end of new Set([length, ...ends])) {
      for (const headerRows of heights) {
        const isHeaderAlone = end === length && headerRows === (given ?? 1);
        if (start + headerRows < end || isHeaderAlone) yield { start, headerRows, end };
      }
    }
  }
}

/** In aligned columns, a short row that reaches the last column lacks an earlier cell, and the rest would shift. */
function hasHoles(table: Sampled[], width: number): boolean {
  const lastColumn = table.slice(1).find(({ extent }) => extent === width)?.text.trimEnd()
    .lastIndexOf(" ");
  return lastColumn !== undefined &&
    table.some(({ extent, text }) => extent < width && text.trimEnd().length > lastColumn);
}

const either = (hint: boolean | undefined, isPossible: boolean): boolean[] =>
  hint ? [true] : isPossible && hint === undefined ? [false, true] : [false];

export function* readingsOf(
  separators: Separators,
  records: Sampled[],
  hints: Hints,
): Generator<Reading> {
  const widths = records.map(({ cells }) => cells.length);
  for (const frame of records.length > 0 ? framesOf(records, hints) : []) {
    const { start, headerRows, end } = frame;
    const own = Math.max(...widths.slice(start, start + (headerRows || 1)));
    // Runs of spaces leave no gaps for a cell of a header to span.
    const isRagged = widths.slice(start, start + headerRows).some((width) => width !== own);
    if (separators.aligned && isRagged && hints.headerRows === undefined) continue;
    const rows = widths.slice(start + headerRows, end);
    const isEven = rows.every((width) => width === own);
    const usual = isEven ? own : commonest(rows)!;
    const widest = headerRows > 0 ? Math.max(own, usual) : Math.max(...rows);
    // Comments at the very end are notes below the table.
    const mark = records.slice(start + headerRows, end - 1)
      .find(({ mark, index }) => mark !== undefined && records[index + 1].mark === undefined)?.mark;
    const comments = hints.comment === "none"
      ? [undefined]
      : new Set([hints.comment, hints.comment ?? mark]);
    const mayBeShort = !isEven &&
      !(separators.aligned && hasHoles(records.slice(start, end), widest));
    for (const comment of comments) {
      for (const rowNames of either(hints.rowNames, headerRows > 0 && usual === own + 1)) {
        for (const shortRows of either(hints.shortRows, mayBeShort && !rowNames)) {
          const width = rowNames ? own + 1 : shortRows ? widest : own;
          yield { separators, records, ...frame, width, comment, shortRows, rowNames };
        }
      }
    }
  }
}
