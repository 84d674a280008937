/** What a table's first rows show of its columns, and how a record compares with that. */
import { commonest, type Sampled } from "./sample.ts";
import { isText, isValue, type Shape } from "../dialect/shapes.ts";

/** Further columns add time, and nothing else. */
const MAX_COLUMNS = 100;
const NOTE_LABEL =
  /^((data )?sources?|(foot)?notes?|quellen?|anmerkung(en)?|fuentes?|notas?|fonte|bron)\b[^:]{0,12}:|^(\*+|[†‡©#]|\(\w\)|\[\w+\])\s*\S+\s|^(_{4,}|`{3}|\(\d+ rows?\))$/i;

function shapeOfColumn(rows: Sampled[], column: number): Shape {
  const shapes = rows.map(({ shapes }) => shapes[column] ?? "missing").filter((each) =>
    each !== "missing"
  );
  const values = shapes.filter(isValue);
  // One word among a few values is the very thing to be noticed.
  const enough = Math.min(0.75 * shapes.length, Math.max(2, shapes.length - 1));
  const hasWordsOnTop = values.length > 0 &&
    shapes.findLastIndex(isText) < Math.min(3, shapes.length - values.length);
  return commonest(values.length >= enough || hasWordsOnTop ? values : shapes.filter(isText)) ??
    "missing";
}

export class Profile {
  /** The shape that most of each column's cells have. */
  readonly shapes: Shape[];
  /** The share of the columns that have values. */
  readonly values: number;
  /** How many cells a row usually fills, and how far they reach at most. */
  readonly filled: number;
  readonly extent: number;
  readonly #valueColumns: number[];
  readonly #strangeness = new Map<Sampled, number>();

  constructor(readonly rows: Sampled[], width: number) {
    this.extent = Math.max(1, ...rows.map(({ extent }) => extent));
    this.shapes = Array.from(
      { length: Math.min(width, MAX_COLUMNS) },
      (_, i) => shapeOfColumn(rows, i),
    );
    this.#valueColumns = [...this.shapes.keys()].filter((i) => isValue(this.shapes[i]));
    this.values = this.#valueColumns.length / Math.min(this.extent, MAX_COLUMNS);
    this.filled = commonest(rows.map(({ filled }) => filled)) ?? width;
  }

  /** The columns of values in which a record has a name. A word that comes again below, such as "closed", is none. */
  namesIn(record: Sampled, shift = 0): number[] {
    return this.#valueColumns.filter((i) => {
      const shape = record.shapes[i - shift];
      const isName = isText(shape) ||
        (shape === "range" && this.rows.every((row) => row === record || row.shapes[i] !== shape));
      return isName && this.repeatsOf(record, i, shift) === 0;
    });
  }

  /** In how many columns of values a record has one of their shape. */
  valuesIn({ shapes }: Sampled): number {
    return this.#valueColumns.filter((i) => shapes[i] === this.shapes[i]).length;
  }

  /** Whether a record starts with a code that differs from those of all the rows in its digits alone. */
  startsLikeRows({ cells, shapes }: Sampled): boolean {
    const lettersOf = (cell: string): string => cell.replace(/\d+/g, "0");
    return shapes[0] === "code" && this.rows.length > 1 &&
      this.rows.every((row) => lettersOf(row.cells[0]) === lettersOf(cells[0]));
  }

  /** Whether a record has a plain word above codes, a number above words, or a whole number above nothing but fractions. */
  isOdd({ cells, shapes }: Sampled): boolean {
    return this.rows.length > 2 &&
      this.shapes.some((shape, i) =>
        shape === "code"
          ? shapes[i] === "words" && this.rows.every((row) => row.shapes[i] !== "words")
          : shape === "words"
          ? shapes[i] === "number" && this.rows.every((row) => row.shapes[i] !== "number")
          : /^[1-9]\d*$/.test(cells[i]) && this.rows.every((row) => /\d[.,]\d/.test(row.cells[i]))
      );
  }

  /** How many other rows have a record's cell in the same column. */
  repeatsOf({ cells, text }: Sampled, column: number, shift = 0): number {
    const cell = cells[column - shift];
    return cell
      ? this.rows.filter((row) => row.cells[column] === cell && row.text !== text).length
      : 0;
  }

  /** From 0 to 1: how much a record looks like a header of these columns, and not like a row. */
  strangeness(record: Sampled): number {
    if (!this.#strangeness.has(record)) {
      const columns = this.namesIn(record);
      const names = new Set(columns.map((i) => record.cells[i])).size;
      const witnesses = this.rows.filter(({ shapes }) =>
        columns.some((i) => isValue(shapes[i]))
      ).length;
      // One name is weak evidence, and more so above few values.
      const weight = names > 1 ? 1 : Math.min(0.7, 0.1 + 0.2 * witnesses);
      this.#strangeness.set(
        record,
        names && (names / (names + this.valuesIn(record))) ** 2 * weight,
      );
    }
    return this.#strangeness.get(record)!;
  }

  /** Whether a record is a line of text, and not a row with few cells. */
  isNote({ cells, shapes, filled, extent, mark, after }: Sampled): boolean {
    if (NOTE_LABEL.test(cells[0]) && filled <= 2 && !shapes.includes("number")) return true;
    if (filled > 1) return false;
    const isOutOfPlace = isValue(this.shapes[extent - 1]) && shapes[extent - 1] === "words";
    const isSentence = (cells[extent - 1].match(/\p{L}+/gu) ?? []).length >= 3;
    if (after === "blank") return mark !== undefined || isOutOfPlace || isSentence;
    // With no blank line and no delimiter, it may as well be a row that is damaged.
    return mark !== undefined || (isOutOfPlace && isSentence && cells.length > 1);
  }
}
