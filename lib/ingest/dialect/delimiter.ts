/** What separates the cells? */
import { DELIMITERS } from "../../support/csv/csv.ts";
import { excerpt, FileError } from "../errors.ts";
import { commonWidth, type Sampled } from "./sample.ts";

/** For a file of one column: ASCII's unit separator, which no text holds. */
export const NO_DELIMITER = "\x1f";

export function chooseDelimiter(sampleWith: (delimiter: string) => Sampled[]): string {
  const [best, second] = DELIMITERS
    .map((delimiter) => ({ delimiter, ...commonWidth(sampleWith(delimiter)) }))
    .filter(({ width }) => width > 1)
    .sort((a, b) => b.count - a.count);
  if (second?.count !== best?.count || best === undefined) return best?.delimiter ?? ",";
  const both = `${excerpt(best.delimiter)} and ${excerpt(second.delimiter)}`;
  throw new FileError(`both ${both} could be the delimiter; say which with --delimiter`);
}

/** Whether spaces after the delimiter are a part of it, as in `name, city`. */
export function isSpaced({ text }: Sampled, delimiter: string): boolean {
  const [, ...later] = text.replace(/"[^"]*"/g, '"').split(delimiter);
  return later.some((cell) => cell[0] === " ") && later.every((cell) => /^[ "]|^$/.test(cell));
}
