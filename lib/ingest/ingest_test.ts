import assert from "node:assert/strict";
import { ROOT, systemTest } from "../testing/harness.ts";
import { load, type Options } from "../testing/ingest_load.ts";
import { STRATEGIES } from "./load/strategies.ts";

const CLEAN = 'name,size,count\n"a, ""b""",1.5,1\ncafé,,2\n5" pipe,0.25,3\n';
const TABLE = {
  columns: "name TEXT,size REAL,count INTEGER",
  rows: [['a, "b"', 1.5, 1], ["café", null, 2], ['5" pipe', 0.25, 3]],
};
const withDelimiter = (delimiter: string) => CLEAN.replace(/,(?! )/g, delimiter);
const latin1 = (text: string) => Uint8Array.from(text, (c) => c.charCodeAt(0));
const utf16 = (text: string) =>
  new Uint8Array(Uint16Array.from(text, (c) => c.charCodeAt(0)).buffer);
const module = (source: string) =>
  `data:text/javascript,${encodeURIComponent(`export default ${source}`)}`;

systemTest("files as people save them give the table of a clean one", async () => {
  const forms = [
    CLEAN,
    CLEAN.trimEnd(),
    `\ufeff${CLEAN.replaceAll("\n", "\r\n")}`,
    CLEAN.replaceAll("\n", "\r"),
    utf16(`\ufeff${withDelimiter("\t")}`),
    utf16(CLEAN),
    `sep=|\n${withDelimiter("|")}`,
    withDelimiter(";").replaceAll(".", ","),
    withDelimiter(", "),
    CLEAN.replaceAll("\n", ",\n"),
    CLEAN.replaceAll("\n", "\n\n,,\n"),
    `Stock in May\n${CLEAN}`,
    `Stock,,\n,,\n${CLEAN}`,
  ];
  for (const form of forms) assert.deepEqual((await load(form)).table, TABLE, `${form}`);
  assert.equal(
    (await load('a,A,,"x""; DROP",a_2\nv,w,x,y,z\n')).table.columns,
    'a TEXT,A_3 TEXT,column_3 TEXT,x"; DROP TEXT,a_2 TEXT',
  );
});

systemTest("an ambiguous file names the flag that settles it", async () => {
  const cases: [string | Uint8Array, RegExp, Options, unknown[]][] = [
    [latin1("a,b\nx,y\n\x80é,z\n"), /line 3: .*--encoding/, { encoding: "windows-1252" }, [
      "€é",
      "z",
    ]],
    ["a;b\nx;1,234\n", /--decimal/, { decimal: "comma" }, ["x", 1.234]],
    ['a,b\nx,"1,5"\n', /--decimal/, { decimal: "point" }, ["x", "1,5"]],
    ["a,b;c\nx,y;z\n", /--delimiter/, { delimiter: ";" }, ["x,y", "z"]],
    [",Group,\na,b,c\nx,y,1\nx,y,2\n", /--skip 1/, { skip: 1 }, ["x", "y", 2]],
    ["x,1\ny,2\n", /--no-header/, { header: false }, ["y", 2]],
  ];
  for (const [content, message, options, last] of cases) {
    assert.match((await load(content)).error!, message);
    assert.deepEqual((await load(content, options)).table.rows.at(-1), last);
  }
});

systemTest(
  "all strategies give one table, with quoted line breaks across blocks and late surprises",
  async () => {
    const rows = Array.from(
      { length: 25_000 },
      (_, i) => [`${i}`, `line\n"${i}",\n`.repeat(i % 4) || null, "1.50", i, i],
    );
    rows.push(["007", "x".repeat(300_000), "12345678901234567890", 0.5, -1]);
    const text = `a,b,c,d,e\n${
      rows.map((row) => row.with(1, `"${`${row[1] ?? ""}`.replaceAll('"', '""')}"`)).join("\n")
    }\n`;
    for (const strategy of STRATEGIES) {
      const { table } = await load(text, { strategy, threads: 3 });
      assert.deepEqual(table, { columns: "a TEXT,b TEXT,c TEXT,d REAL,e INTEGER", rows });
      const { error, table: none } = await load(`${text}short,row\n`, { strategy, threads: 3 });
      assert.match(
        error!,
        new RegExp(`^line ${text.split("\n").length}: it has 2 cells in place of 5`),
      );
      assert.equal(none.columns, "");
    }
  },
);

systemTest("a transform maps and drops rows, alike on every strategy", async () => {
  const text =
    "Address1;Address2;Acreage;Zoning;Price\n 1 Oak St ;;1,005;farm;007\n2 Elm;Flat 3;2,5;farm;9\n3 Ash;;much;farm;1\n";
  const transform = `${ROOT}/lib/ingest/land_transform.ts`;
  const odd = module("async ({ n }) => n % 2 ? { n: +n, ...n > 9000 && { late: true } } : null");
  const numbers = `n\n${Array.from({ length: 20_000 }, (_, i) => i).join("\n")}`;
  for (const strategy of STRATEGIES) {
    assert.deepEqual((await load(text.replace("much", ""), { transform, strategy })).table.rows, [
      ["1 Oak St", 1.01, "farm", "007"],
      ["2 Elm Flat 3", 2.5, "farm", "9"],
      ["3 Ash", null, "farm", "1"],
    ]);
    const { table, result } = await load(numbers, { transform: odd, strategy });
    assert.deepEqual([table.columns, table.rows[0], table.rows.at(-1), result.dropped], [
      "n INTEGER,late INTEGER",
      [1, null],
      [19_999, 1],
      10_000,
    ]);
  }
  assert.match(
    (await load(text.replaceAll(",", "."), { transform })).error!,
    /^line 4: the transform failed: the acreage "much"/,
  );
  await assert.rejects(
    load(text, { transform: module("1") }),
    /cannot load: its default export is not a function/,
  );
});

systemTest("an existing table is appended to by name, and never changes a value", async () => {
  const table = "CREATE TABLE t (code TEXT, extra DEFAULT 'd', N INTEGER UNIQUE)";
  assert.deepEqual((await load("n,CODE\n1,1.50\n", {}, table)).table.rows, [["1.50", "d", 1]]);
  assert.match(
    (await load("n,code\n1,a\n007,b\n", {}, table)).error!,
    /line 3: "007" would change/,
  );
  assert.match((await load("n,code\n1,a\n1,b\n", {}, table)).error!, /line 3: UNIQUE constraint/);
  assert.match((await load("n,other\n1,a\n", {}, table)).error!, /has no column "other"/);
  const untyped = "CREATE TABLE t (n CHECK (typeof(n) = 'integer'), code)";
  assert.deepEqual((await load("n,code\n1,007\n", {}, untyped)).table.rows, [[1, "007"]]);
});

systemTest("rejects keep the bad rows with their reasons, and the good rows load", async () => {
  const { table, saved } = await load('a,b\n1,"x\ny"\n=2\n3,"x"y\na,b\n4,z\n', { rejects: "yes" });
  assert.deepEqual(table, { columns: "a INTEGER,b TEXT", rows: [[1, "x\ny"], [4, "z"]] });
  assert.deepEqual(saved, [
    "4,it has 1 cell in place of 2,'=2",
    '5,"a quote is left open, or has text after it","3,""x""y"',
    '6,it repeats the header,"a,b"',
  ]);
});

systemTest("a record over 16 MiB is refused, with its line", async () => {
  const { error } = await load(`a,b\n1,2\n3,"open\n${"text\n".repeat(4e6)}`, { rejects: "yes" });
  assert.match(error!, /^line 3: a record is over the limit of 16 MiB/);
});
