/** Says a reading in flags and in words. */
import { excerpt, flagWith } from "../errors.ts";
import type { Reading } from "./candidates.ts";
import { delimiterHint, type Hints, quoteHint } from "../dialect/dialect.ts";
import { joinHeader } from "../dialect/names.ts";
import { type Sampled, textOf } from "./sample.ts";
import type { Score } from "./score.ts";

/** The hints of a plain file. A reading's flags leave these out, unless a rival has another value. */
export const USUAL: Hints = {
  delimiter: ",",
  quote: '"',
  escape: "none",
  comment: "none",
  skip: 0,
  headerRows: 1,
  footer: 0,
};
const FLAGS = [
  "delimiter",
  "quote",
  "escape",
  "comment",
  "skip",
  "header",
  "headerRows",
  "rowNames",
  "shortRows",
  "footer",
  "lastLine",
] as const;
const CHARACTER_NAMES = new Map<unknown, string>([["\t", "tab"], [" ", "space"], ["\x01", "soh"]]);

export const plural = (count: number, noun: string): string =>
  `${count} ${noun}${count === 1 ? "" : "s"}`;

/** How `--footer` counts the lines of the rest of a file. */
function footerOf({ below }: Sampled, delimiter: string): number {
  return textOf(below!).split(/[\r\n]/).filter((line) =>
    /[^\0- ]/.test(line.replaceAll(delimiter, ""))
  ).length;
}

/** The hints that leave no other reading. `given` are those under which it was listed. */
export function hintsOf(reading: Reading, given: Hints = {}): Hints {
  const { separators, records, start, headerRows, end, comment = "none", shortRows, rowNames } =
    reading;
  const isPlain = records.slice(start, end).every(({ cells }) => cells.length === 1);
  const last = records[end - 1];
  const ending = end === records.length
    ? {
      footer: given.footer ?? (given.lastLine === undefined ? 0 : undefined),
      lastLine: given.lastLine,
    }
    : last.below === undefined
    ? { lastLine: last.lastLine }
    : { footer: footerOf(last, separators.delimiter) };
  return {
    delimiter: reading.width === 1 && isPlain ? "none" : delimiterHint(separators),
    quote: quoteHint(separators),
    escape: separators.backslash ? "backslash" : "none",
    comment,
    skip: records[start].line === 1 ? 0 : records[start].line - 1,
    ...headerRows === 0 ? { header: false } : { headerRows },
    ...rowNames && { rowNames },
    ...shortRows && { shortRows },
    ...ending,
  };
}

export function flagsOf(hints: Hints): string {
  return FLAGS.flatMap((name) => {
    const value = hints[name];
    if (name === "header") return value === false ? "--no-header" : [];
    const flag = `--${name.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`)}`;
    if (value === undefined || typeof value === "boolean") return value ? flag : [];
    return flagWith(flag, CHARACTER_NAMES.get(value) ?? `${value}`);
  }).join(" ");
}

function cellsText(cells: string[]): string {
  const some = cells.slice(0, cells.findLastIndex(Boolean) + 1).map((cell) =>
    cell.length > 20 ? `${cell.slice(0, 20)}...` : cell
  );
  return JSON.stringify(
    some.length > 5 ? [...some.slice(0, 4), `and ${some.length - 4} more`] : some,
  );
}

function describe(
  { records, start, headerRows, end, width, rowNames, comment, leavesTable }: Reading & Score,
  showsEnd: boolean,
): string {
  const header = records.slice(start, start + headerRows).map(({ cells }) =>
    rowNames ? ["", ...cells] : cells
  );
  const body = records.slice(start + headerRows, end);
  const isComment = ({ mark }: Sampled): boolean => comment !== undefined && mark === comment;
  const [first, last] = [body.find((each) => !isComment(each)), records[end - 1]];
  const dropped = body.find(isComment);
  const loss = dropped !== undefined
    ? `, without lines such as ${excerpt(dropped.text)}`
    : leavesTable && !showsEnd && start > 0
    ? `, without the ${plural(records[start].line - 1, "line")} above`
    : "";
  const columns = headerRows === 0
    ? plural(width, "unnamed column")
    : `the columns ${cellsText(joinHeader(header, width))}`;
  if (first === undefined) return `${columns} and no rows`;
  return `${columns} and rows from ${cellsText(first.cells)}${
    showsEnd && last !== first ? ` to ${cellsText(last.cells)}` : ""
  }${loss}`;
}

/** The fewest flags that `select` a reading, and how it reads. `rival` is the one to tell it from. */
export function adviceFor(
  reading: Reading & Score,
  rival: Reading,
  given: Hints,
  selects: (hints: Hints) => boolean,
): string | undefined {
  const [whole, other] = [hintsOf(reading, given), hintsOf(rival, given)];
  const only = (isKept: (name: typeof FLAGS[number]) => boolean): Hints =>
    Object.fromEntries(
      FLAGS.filter((name) =>
        whole[name] !== USUAL[name] || given[name] !== undefined || isKept(name)
      )
        .map((name) => [name, whole[name]]),
    );
  const differs = (name: typeof FLAGS[number]): boolean =>
    name !== "headerRows" && whole[name] !== other[name];
  const rejects = reading.badRows.length > 0 ? " --rejects FILE" : "";
  const hints = [
    only(() => false),
    only(differs),
    only((name) => name === "skip"),
    only((name) => name === "skip" || differs(name)),
    only((name) => name === "skip" || name === "footer"),
    whole,
  ]
    .find((each) =>
      (rejects !== "" || flagsOf(each) !== flagsOf(given)) &&
      selects({ ...each, nulls: given.nulls })
    );
  const showsEnd = differs("footer") || differs("lastLine");
  const outcome = rejects !== "" && reading === rival
    ? "to load the other rows"
    : `for ${describe(reading, showsEnd)}`;
  return hints && `${flagsOf(hints)}${rejects} ${outcome}`.trimStart();
}
