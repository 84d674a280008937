import assert from "node:assert/strict";
import { systemTest } from "../../testing/harness.ts";
import { load, type Options } from "../../testing/ingest_load.ts";

/** A file of a column of names and the given columns. */
function fileOf(delimiter: string, ...columns: string[][]) {
  const quoted = (cell: string) => cell.includes(delimiter) ? `"${cell}"` : cell;
  const rows = columns[0].map((_, i) => [`row${i}`, ...columns.map((each) => quoted(each[i]))]);
  return [["name", ...columns.map((_, i) => "vwx"[i])], ...rows].map((row) => row.join(delimiter))
    .join("\n");
}

const CASES: [string, string, unknown[] | RegExp, Options?][] = [
  ["commas that group", fileOf(",", ["1,936,414", "950", "12,500"]), [1936414, 950, 12500]],
  ["points that group", fileOf(";", ["1.936.414", "-12.500"]), [1936414, -12500]],
  ["India's groups", fileOf(",", ["12,34,567", "1,200"]), [1234567, 1200]],
  ["spaces that group", fileOf(";", ["1 936\u00a0414", "7"]), ["1 936\u00a0414", "7"]],
  ["one kind of space in a number", fileOf(";", ["1\u202f936", "12 500,25", "1,250"]), [
    1936,
    12500.25,
    1.25,
  ]],
  ["apostrophes that group", fileOf(";", ["1'234.50", "12’500"]), [1234.5, 12500]],
  ["groups and a decimal point", fileOf(",", ["1,234.5", "1,200"]), [1234.5, 1200]],
  ["groups and a decimal comma", fileOf(",", ["1.234,5", "1.200"]), [1234.5, 1200]],
  ["no zero before the mark", fileOf(",", [".305", "-.5"]), [0.305, -0.5]],
  ["a typographer's minus", fileOf(",", ["−1.5", "−2"]), [-1.5, -2]],
  ["no zero before a comma", fileOf(";", [",305", "2"]), [0.305, 2]],
  ["each column by its own marks", fileOf("\t", ["0,5", "2,25"], ["1.5", "2"]), [0.5, 2.25]],
  ["points beside decimal commas", fileOf(";", ["12.500", "950"], ["3,5", "1"]), [12500, 950]],
  ["commas beside decimal points", fileOf(",", ["12,500", "950"], ["3.5", "1"]), [12500, 950]],
  ["three decimals", fileOf(",", ["1.234", "2.500"]), [1.234, 2.5]],
  ["telephone numbers", fileOf(",", ["612 345 678"]), ["612 345 678"]],
  ["addresses", fileOf(",", ["192.168.100.200"]), ["192.168.100.200"]],
  ["points in a German file", fileOf(";", ["12.500", "1.200"]), /--thousands \./],
  ["points in a tabbed file", fileOf("\t", ["950", "12.543"]), /--thousands \./],
  ["padded points beside whole numbers", fileOf(",", ["950", "12.500"]), /--thousands \./],
  ["commas beside a list", fileOf(";", ["1,200", "950"], ["8,10", "6,8"]), /--thousands ,/],
  ["a list beside decimal points", fileOf("\t", ["8,10"], ["1.5"]), /--decimal/],
  ["--thousands .", fileOf(";", ["12.500", "1,5"]), [12500, 1.5], { thousands: "." }],
  ["--thousands ,", fileOf(";", ["12,500", "1.5"]), [12500, 1.5], { thousands: "," }],
  ["--thousands space", fileOf(",", ["612 345 678"]), [612345678], { thousands: " " }],
  ["--thousands none", fileOf(";", ["1,234,567"]), ["1,234,567"], { thousands: "none" }],
  ["--decimal point", fileOf(";", ["1,200"], ["1.5"]), ["1,200"], { decimal: "point" }],
  ["signs", fileOf(",", ["+10.50", "-3.25", "+7"]), [10.5, -3.25, 7]],
  ["a plus among whole numbers", fileOf(",", ["+4", "-2", "0"]), [4, -2, 0]],
  ["telephone numbers with a plus", fileOf(",", ["+441234", "5512"]), ["+441234", "5512"]],
  ["telephone numbers beside a -1", fileOf(",", ["+14155550100", "-1"]), ["+14155550100", "-1"]],
  ["long signed numbers by --type", fileOf(",", ["+14155550100", "-1"]), [14155550100, -1], {
    types: { v: "integer" },
  }],
  ["money with three digits after a point", fileOf(",", ["€1.200", "€2.500"]), /--thousands \./, {
    types: { v: "real" },
  }],
  [
    "money with a comma in doubt",
    fileOf(",", ["$1,200", "$12"]),
    /or --thousands , if they group digits$/,
    { types: { v: "real" } },
  ],
  ["a negative zero", fileOf(",", ["9.5", "-0", "12."]), [9.5, 0, 12]],
  ["padding", fileOf(",", ["  7", "1.5 ", "\t2"]), [7, 1.5, 2]],
  ["bare exponents among fractions", fileOf(",", ["1E3", "2.5"]), [1000, 2.5]],
  ["codes like exponents", fileOf(",", ["12E3", "4711"]), ["12E3", "4711"]],
  ["pairs in another column", fileOf(",", ["1.234", "2.517"], ["0,12", "3,4"]), /--decimal point/],
  ["a point beside --decimal comma", fileOf(",", ["2.25"], ["1,5"]), [2.25], { decimal: "comma" }],
  ["money", fileOf(",", ["$9.50", "$1,200.00"]), ["$9.50", "$1,200.00"]],
  ["money by --type", fileOf(",", ["$9.50", "-$1,200.00", "(3.00)", "4 €", "5-", " "]), [
    9.5,
    -1200,
    -3,
    4,
    -5,
    null,
  ], { types: { v: "real" } }],
  ["euros by --type", fileOf(";", ["1.200,50 €", "3,00 €"]), [1200.5, 3], { types: { v: "real" } }],
  ["codes by --type", fileOf(",", ["007", "+44"]), [7, 44], { types: { V: "integer" } }],
  ["numbers kept by --type", fileOf(",", ["1.50"]), ["1.50"], { types: { v: "text" } }],
  [
    "a fraction under --type",
    fileOf(",", ["1", "2.5"]),
    /^line 3: "2.5" in "v" is not an integer/,
    {
      types: { v: "integer" },
    },
  ],
  ["a word under --type", fileOf(",", ["1", "few"]), /^line 3: "few" in "v" is not a number/, {
    types: { v: "real" },
  }],
  ["--type for no column", fileOf(",", ["1"]), /"q", which is not a column/, {
    types: { q: "real" },
  }],
  ["days first", fileOf(",", ["4/3/2024", "25.12.2024 9:05", "2024-01-02T03:04", "1-Feb-2020"]), [
    "2024-03-04",
    "2024-12-25 09:05",
    "2024-01-02T03:04",
    "2020-02-01",
  ], { dates: "dmy" }],
  ["months first", fileOf(",", ["4/3/24 12:30 AM", "02/29/2000", "Mar 4, 1969", "1/1/69"]), [
    "2024-04-03 00:30",
    "2000-02-29",
    "1969-03-04",
    "1969-01-01",
  ], { dates: "mdy" }],
  ["years first", fileOf(",", ["2024/3/4", "24.03.04"]), ["2024-03-04", "2024-03-04"], {
    dates: "ymd",
  }],
  ["dates among words", fileOf(",", ["4/3/2024", "soon"]), ["2024-03-04", "soon"], {
    dates: "dmy",
  }],
  ["codes like short dates", fileOf(",", ["12-03-24", "20-45-77"]), ["12-03-24", "20-45-77"], {
    dates: "dmy",
  }],
  ["versions", fileOf(",", ["1.2.10"]), ["1.2.10"], { dates: "dmy" }],
  ["dates in the other order", fileOf(",", ["1/2/2024", "12/25/2024"]), /^line 3: .*--dates dmy/, {
    dates: "dmy",
  }],
  ["a day that never was", fileOf(",", ["29/2/1900"]), /is no date/, { dates: "dmy" }],
  ["dates kept by --text", fileOf(",", ["12/25/2024"]), ["12/25/2024"], {
    dates: "dmy",
    text: ["v"],
  }],
  ["dates with no order", fileOf(",", ["25/12/2024"]), ["25/12/2024"]],
];

for (const [name, content, expected, options] of CASES) {
  systemTest(`values: ${name}`, async () => {
    const { table, error } = await load(content, options);
    if (expected instanceof RegExp) assert.match(error!, expected);
    else assert.deepEqual(table.rows.map((row) => row[1]), expected, error);
  });
}

systemTest("a transform gets plain numbers and ISO dates", async () => {
  const transform = "data:text/javascript,export default ({ v, w }) => ({ seen: `${v} on ${w}` })";
  const { table } = await load(fileOf(";", ["1.234,50"], ["4.3.2024"]), {
    transform,
    dates: "dmy",
  });
  assert.deepEqual(table.rows, [["1234.50 on 2024-03-04"]]);
});

systemTest("grouping that shows only late holds for the rows before it", async () => {
  const { table } = await load(fileOf(",", [...Array(20_000).fill("1.234"), "1.234.567"]));
  assert.deepEqual([table.columns, table.rows[0][1]], ["name TEXT,v INTEGER", 1234]);
});

systemTest("the note on a column that stays text quotes the cause, on every strategy", async () => {
  const content = fileOf(",", [...Array(40_000).fill("1.5"), "$2", "3"]);
  for (const strategy of ["buffered", "pipeline", "staged"] as const) {
    const { result } = await load(content, { strategy });
    assert.match(result.notes.join(), /"\$2" on line 40002 is no plain number \(--type v=real/);
  }
});
