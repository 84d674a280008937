/** What a user should know about how a file's columns were stored. */
import { FIRST_SHORT_YEAR } from "../dialect/dates.ts";
import { DATE, LONG_INTEGER, SHORT_DATE, TEXT } from "../dialect/kinds.ts";
import { foldName } from "../dialect/names.ts";
import { NOT_NUMBERS } from "../dialect/numbers.ts";
import { excerpt } from "../errors.ts";
import {
  type Column,
  type Evidence,
  isGenerated,
  isKeptAsText,
  type Schema,
  type SchemaFacts,
} from "./schema.ts";

function* notesOn(column: Column, kinds: number, facts: SchemaFacts): Generator<string> {
  const name = excerpt(column.name);
  const existing = facts.existing?.columns.get(foldName(column.name));
  if (column.coercesTo !== undefined) {
    // SQLite gives a column declared DATE a numeric affinity, though dates are text.
    const isText = (kinds & ~column.notation!.kinds & ~LONG_INTEGER) !== 0;
    if (isText && !/DATE|TIME/i.test(existing!.declared)) {
      yield `put text into the numeric column ${name}`;
    }
  } else if (
    column.type === "TEXT" && existing?.affinity !== "text" && !isKeptAsText(column.name, facts)
  ) {
    if (kinds & ~NOT_NUMBERS & ~LONG_INTEGER) {
      const advice = kinds & TEXT ? " (--null WORD reads one such as NA as empty)" : "";
      yield `kept ${name} as text since not all its values are plain numbers${advice}`;
    }
  }
  if (column.dates & SHORT_DATE) {
    yield `took the two-digit years in ${name} to lie from ${FIRST_SHORT_YEAR} to ${
      FIRST_SHORT_YEAR + 99
    }`;
  } else if (kinds & SHORT_DATE || (kinds & DATE && kinds & TEXT)) {
    yield `left some values of ${name} as written since not all are dates`;
  }
}

export function columnNotes(
  { columns }: Schema,
  { input, output }: Evidence,
  facts: SchemaFacts,
): string[] {
  const given = facts.transforms ? [...output.keys()] : facts.dialect.names;
  return [
    ...given.filter((name) => isGenerated(name, facts))
      .map((name) => `left out ${excerpt(name)} since the table has it as a generated column`),
    ...columns.flatMap((column) => [
      ...notesOn(column, input[column.source] ?? output.get(column.name), facts),
    ]),
  ];
}
