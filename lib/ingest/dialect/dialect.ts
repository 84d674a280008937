/** How a file is written: what the user has said of it, and what the loader goes by. */
import type { Separators } from "../../support/csv/records.ts";

/** For a file of one column: ASCII's unit separator, which no text holds. */
export const NO_DELIMITER = "\x1f";

/** What settles a file that is ambiguous. Each leaves only the readings that agree with it. */
export interface Hints {
  /** One character; `"spaces"` for columns that are lined up by runs of them; or `"none"` for one column. */
  delimiter?: string;
  /** `"none"` if quotes are text. A mark also says that a quoted cell is one, even if its lines look like rows. */
  quote?: '"' | "'" | "none";
  /** A label that `TextDecoder` knows. The default is what a byte-order mark says, UTF-8, or else a guess. */
  encoding?: string;
  /** The number of lines above the header, which is then one row unless `header` or `headerRows` say otherwise. */
  skip?: number;
  /** False if the first row is data. The columns are then `column_1` and so on. */
  header?: boolean;
  /** How many rows the header has. Their cells are joined into one name for each column. */
  headerRows?: number;
  /** The number of lines at the end that are no data, not counting blank ones. */
  footer?: number;
  /** The number of the line on which the table ends, counted from 1 at the top of the file. */
  lastLine?: number;
  /** What starts a line between the rows that is no data, such as `"#"`, or `"none"`. */
  comment?: string;
  /** `"backslash"` if a quoted cell has `\"` for a quote, and `\\` for a backslash; or `"none"`. */
  escape?: "backslash" | "none";
  /** Whether a row may leave out its last cells, which are then empty. */
  shortRows?: boolean;
  /** Whether the header has no cell for the first column, as R writes it. */
  rowNames?: boolean;
  /** Cells that count as empty, such as `"NA"`, except in the columns that `text` names. */
  nulls?: readonly string[];
}

export interface Dialect extends Separators {
  /** Whether to watch for a stray quote that swallows rows. */
  doubtsQuotes: boolean;
  shortRows: boolean;
  /** The header's cells, trimmed, if there is one. */
  header: string[] | undefined;
  /** Unique, and none empty. */
  names: string[];
  /** The lines before the first row of data. */
  linesBefore: number;
  /** Where the table ends. In a long file that is known only by the lines below it, not counting blank ones. */
  lastLine: number;
  footer: number;
}

/** The value of `Hints.delimiter` for some separators. */
export function delimiterHint({ delimiter, aligned }: Separators): string {
  return aligned ? "spaces" : delimiter === NO_DELIMITER ? "none" : delimiter;
}

export function quoteHint({ unquoted, singleQuoted }: Separators): '"' | "'" | "none" {
  return unquoted ? "none" : singleQuoted ? "'" : '"';
}
