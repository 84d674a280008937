/** Tells the user what a reading has guessed and left out. */
import { excerpt } from "../errors.ts";
import { flagsOf, hintsOf, plural, USUAL } from "./advice.ts";
import type { Reading } from "./candidates.ts";
import type { Hints } from "../dialect/dialect.ts";
import type { Sampled } from "./sample.ts";
import { isValue } from "../dialect/shapes.ts";
import { endsWithTotals } from "./totals.ts";

const quoted = ({ cells }: Sampled): string => excerpt(cells.filter(Boolean).join(" "));

function* onSeparators(reading: Reading, given: Hints): Generator<string> {
  const { records, start, end, width } = reading;
  const own = hintsOf(reading, given);
  const guessed = (["delimiter", "quote", "escape", "comment", "rowNames", "shortRows"] as const)
    .filter((name) =>
      given[name] === undefined && own[name] !== USUAL[name] &&
      !/^([;\t|]|none)$/.test(name === "delimiter" ? own[name]! : "")
    );
  if (guessed.length > 0) {
    yield `read as with ${flagsOf(Object.fromEntries(guessed.map((name) => [name, own[name]])))}`;
  }
  const [symbol] = /[\p{S}\p{Po}](?<!\p{ASCII})/u.exec(records[start].text) ?? [];
  if (
    width === 1 && given.delimiter === undefined && symbol &&
    records.slice(start, end).every(({ text }) => text.includes(symbol))
  ) {
    yield `took it for one column, though each line has ${
      excerpt(symbol)
    } (a delimiter must be ASCII)`;
  }
}

function* onTop(
  { records, start, headerRows }: Reading,
  given: Hints,
  rival: Reading | undefined,
): Generator<string> {
  const titles = records.slice(0, start).filter(({ mark }) => mark === undefined);
  if (start > titles.length) {
    yield `skipped ${plural(start - titles.length, "comment line")} at the top`;
  }
  if (titles.length > 0) {
    yield `skipped ${quoted(titles[0])}${
      titles.length > 1
        ? ` and all below it up to line ${records[start].line - 1}`
        : " above the header"
    }`;
  }
  const skip = records[start].line - 1;
  if (given.header === false || given.headerRows !== undefined) return;
  if (headerRows === 0) {
    yield `took the first row, ${
      quoted(records[start])
    }, as data (--skip ${skip} if it is the header)`;
  } else if (headerRows > 1) {
    yield `joined ${headerRows} rows into the header (--skip ${skip} if only the first is)`;
  } else if (rival !== undefined) {
    const other = rival.headerRows === 0
      ? "--no-header if it is data"
      : `--header-rows ${rival.headerRows} if it goes on below`;
    yield `took ${excerpt(records[start].text)} as the header (${
      skip > 0 ? `--skip ${skip} ` : ""
    }${other})`;
  }
}

function* onEnd(reading: Reading, given: Hints): Generator<string> {
  const { records, start, headerRows, end } = reading;
  const rows = records.slice(start + headerRows, end);
  const endingBefore = ({ index }: Sampled): string => {
    const { footer, lastLine = records[index - 1].lastLine } = hintsOf({ ...reading, end: index });
    return flagsOf(
      footer === undefined || given.lastLine !== undefined
        ? { lastLine }
        : { footer: footer + (given.footer ?? 0) },
    );
  };
  const [apart, ...others] = rows.slice(1).filter(({ after }) => after === "blank");
  // Among words alone, the header of a second table looks like any row.
  if (
    apart !== undefined && others.length < 2 && reading.width > 1 &&
    !rows.some(({ shapes }) => shapes.some(isValue))
  ) {
    yield `loaded the rows after a blank line, from ${quoted(apart)} on (${
      endingBefore(apart)
    } leaves them out)`;
  }
  if (endsWithTotals(rows)) {
    yield `loaded a last row, ${quoted(rows.at(-1)!)}, that looks like totals (${
      endingBefore(rows.at(-1)!)
    } leaves it out)`;
  }
  if (end < records.length) {
    yield `left out the notes below the table, from ${
      quoted(records[end])
    } on (--footer 0 reads them as rows)`;
  }
}

/** `rival` is a reading with another header that costs little more. */
export function notesOn(reading: Reading, given: Hints, rival: Reading | undefined): string[] {
  return [
    ...onSeparators(reading, given),
    ...onTop(reading, given, rival),
    ...onEnd(reading, given),
  ];
}
