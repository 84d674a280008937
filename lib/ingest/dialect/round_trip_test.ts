import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { holds, systemTest } from "../../testing/harness.ts";
import { load } from "../../testing/ingest_load.ts";

const word = fc.constantFrom(
  "bolt",
  "café crème",
  "a, b",
  "x; y",
  'a "b" c',
  "two\nlines",
  "Köln",
  "p|q",
);
const whole = fc.oneof(
  fc.integer({ min: -999, max: 999 }),
  fc.integer({ min: 0, max: 99_999 }),
  fc.integer(),
);
const fraction = fc.tuple(whole, fc.constantFrom(4, 8, 10, 100, 1000)).map(([a, b]) => a / b);
const table = fc.tuple(
  fc.integer({ min: 1, max: 6 }),
  fc.array(fc.constantFrom<fc.Arbitrary<string | number>>(word, whole, fraction), {
    minLength: 1,
    maxLength: 4,
  }),
)
  .chain(([length, columns]) =>
    fc.array(fc.tuple(word, ...columns), { minLength: length, maxLength: length })
  );

const dialect = fc.record({
  delimiter: fc.constantFrom(",", ";", "\t", "|"),
  locale: fc.constantFrom("en-US", "en-IN", "de-DE", "de-CH", "fr-FR"),
  useGrouping: fc.boolean(),
  lineEnds: fc.array(fc.constantFrom("\n", "\r\n", "\r"), { minLength: 1, maxLength: 2 }),
  quotesAll: fc.boolean(),
  above: fc.constantFrom([], [], ["# saved by the stock program, version 2"], ["Stock in May", ""]),
  encoding: fc.constantFrom("utf-8", "utf-8 with a mark", "utf-16", "latin1"),
  packed: fc.boolean(),
});

systemTest(
  "a table saved in any dialect loads as itself, or is refused with a flag's name",
  async () => {
    let loaded = 0;
    await holds(
      fc.asyncProperty(table, dialect, async (rows, how) => {
        const { delimiter, locale, useGrouping, lineEnds, encoding } = how;
        // Without semicolons, a column of nothing but 12.543 and the like is read as fractions: a stated limit.
        const isHopeless = useGrouping && locale === "de-DE" && delimiter !== ";";
        const format = new Intl.NumberFormat(locale, { useGrouping: useGrouping && !isHopeless });
        const cellOf = (value: string | number) => {
          const text = typeof value === "string"
            ? value
            : format.format(value).replace(/\u202f/g, "\u00a0").replace(/’/g, "'");
          return how.quotesAll || /["\n]/.test(text) || text.includes(delimiter)
            ? `"${text.replaceAll('"', '""')}"`
            : text;
        };
        const names = rows[0].map((_, i) => `name${"abcde"[i]}`);
        const text = [
          ...how.above,
          ...[names, ...rows].map((row) => row.map(cellOf).join(delimiter)),
        ]
          .map((line, i) => line + lineEnds[i % lineEnds.length]).join("");
        const bytes = encoding === "latin1"
          ? Buffer.from(text, "latin1")
          : encoding === "utf-8"
          ? Buffer.from(text)
          : Buffer.from(`\ufeff${text}`, encoding === "utf-16" ? "utf16le" : "utf8");
        const { table, error } = await load(how.packed ? gzipSync(bytes) : bytes);
        if (error !== undefined) return assert.match(error, /--[a-z]/);
        assert.deepEqual(
          [table.columns.replace(/ \w+/g, ""), table.rows],
          [names.join(), rows],
          text,
        );
        loaded++;
      }),
      400,
    );
    assert.ok(loaded > 280, `only ${loaded} were loaded`);
  },
);
