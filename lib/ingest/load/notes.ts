/** What a user should know about how a file's columns were stored. */
import {
  COMMA,
  COMMA_OR_GROUP,
  DATE,
  FIRST_SHORT_YEAR,
  LONG_INTEGER,
  LOSSY,
  MONEY,
  SHORT_DATE,
  TEXT,
} from "../dialect/kinds.ts";
import { foldName } from "../dialect/names.ts";
import {
  fractionsOf,
  NO_NUMBERS_AT_ALL,
  NOT_NUMBERS,
  ON_REQUEST,
  PLAIN,
} from "../dialect/numbers.ts";
import { shapeOf } from "../dialect/shapes.ts";
import { excerpt, flagWith } from "../errors.ts";
import {
  type Column,
  type Evidence,
  type Example,
  isGenerated,
  isKeptAsText,
  type Schema,
  type SchemaFacts,
} from "./schema.ts";

/** Why a column that has numbers is text. There is nothing to say of codes alone, such as `007`. */
function textNote({ name }: Column, kinds: number, examples: Example[]): string | undefined {
  const hasNumbers = examples.length === 0
    ? kinds & ~NOT_NUMBERS
    : examples.some(({ kind }) =>
      !(kind & NOT_NUMBERS) || (kind & (MONEY | LOSSY) && !(kinds & TEXT))
    );
  if (!hasNumbers) return undefined;
  const cause = [NO_NUMBERS_AT_ALL, ON_REQUEST, ~PLAIN.kinds]
    .map((bits) => examples.find(({ kind }) => kind & bits)).find(Boolean);
  const reason = cause === undefined
    ? "not all its values are plain numbers"
    : `${cause.text} on line ${cause.line} ${
      cause.kind & (LOSSY | LONG_INTEGER)
        ? "has more digits than a double holds"
        : "is no plain number"
    }`;
  const isWhole = !(kinds & (fractionsOf(PLAIN) | COMMA | COMMA_OR_GROUP | LOSSY));
  const type = flagWith("--type", `${name}=${isWhole ? "integer" : "real"}`);
  // `--null` takes a cell as it is written, and nobody would think of typing its padding.
  const cell: string = JSON.parse(cause?.text ?? '""');
  const advice = cause?.kind === TEXT && cell !== cell.trim() && shapeOf(cell.trim()) === "missing"
    ? `${flagWith("--null", cell)} reads it as empty`
    : kinds & NO_NUMBERS_AT_ALL
    ? "--null WORD reads one such as NA as empty"
    : `${type} reads it as one`;
  return `kept ${excerpt(name)} as text since ${reason} (${advice})`;
}

function* notesOn(
  column: Column,
  kinds: number,
  examples: Example[],
  facts: SchemaFacts,
): Generator<string> {
  const name = excerpt(column.name);
  const existing = facts.existing?.columns.get(foldName(column.name));
  if (column.demands !== undefined) return;
  if (column.coercesTo !== undefined) {
    // SQLite gives a column declared DATE a numeric affinity, though dates are text.
    const isText = (kinds & ~column.notation!.kinds & ~LONG_INTEGER) !== 0;
    if (isText && !/DATE|TIME/i.test(existing!.declared)) {
      yield `put text into the numeric column ${name}`;
    }
  } else if (
    column.type === "TEXT" && existing?.affinity !== "text" && !isKeptAsText(column.name, facts)
  ) {
    const note = textNote(column, kinds, examples);
    if (note !== undefined) yield note;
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
  examples: Example[],
  facts: SchemaFacts,
): string[] {
  const byColumn = Map.groupBy(examples, ({ column }) => column);
  const given = facts.transforms ? [...output.keys()] : facts.dialect.names;
  return [
    ...given.filter((name) => isGenerated(name, facts))
      .map((name) => `left out ${excerpt(name)} since the table has it as a generated column`),
    ...columns.flatMap((column) => [
      ...notesOn(
        column,
        input[column.source] ?? output.get(column.name),
        byColumn.get(column.source) ?? [],
        facts,
      ),
    ]),
  ];
}
