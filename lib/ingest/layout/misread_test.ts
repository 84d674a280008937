import assert from "node:assert/strict";
import { systemTest } from "../../testing/harness.ts";
import { load, type Options } from "../../testing/ingest_load.ts";

const rowsOf = async (content: string, options?: Options) => {
  const { table, error } = await load(content, options);
  return error ?? table.rows;
};
const notesOf = async (content: string) => (await load(content)).result.notes.join("; ");

systemTest("years in order are a header, under a title too", async () => {
  for (const title of ["", "Visitors by year,,\n"]) {
    const { table } = await load(`${title}Museum,2023,2022\nNorth,670,680\nSouth,470,480\n`);
    assert.equal(table.columns, "Museum TEXT,2023 INTEGER,2022 INTEGER");
  }
  assert.match(`${await rowsOf("Ada,1815,1830\nAlan,1912,1954\n")}`, /--no-header/);
  assert.match(`${await rowsOf("Visitors by age,,\nMuseum,10,20\nNorth,670,680\n")}`, /--skip 1/);
});

systemTest("a header that starts with # stays one above a row with a word", async () => {
  const { table } = await load("#,Runner,Seconds\n1,Ada,DNS\n2,Ben,61.5\n3,Cleo,59.25\n");
  assert.deepEqual([table.columns, table.rows.length], ["# INTEGER,Runner TEXT,Seconds TEXT", 3]);
});

systemTest("advice on a header of several rows works when it is followed", async () => {
  const three = "plot,Yield,,,\n,Early,,Late,\n,dry,wet,dry,wet\np1,1,2,3,4\np2,5,6,7,8\n";
  assert.match(`${await rowsOf(three)}`, /--header-rows 3 for|^p1,1,2,3,4/);
  assert.match((await load(three, { headerRows: 3 })).table.columns, /Yield Late wet INTEGER$/);
  const titled = "Harbour station,,\nyear,high,rain\n,degC,mm\n2001,17.5,26\n2002,15.5,20\n";
  assert.match(await notesOf(titled), /joined 2 rows into the header \(--skip 1 if only/);
  assert.deepEqual(await rowsOf(titled, { skip: 1, headerRows: 2 }), [
    [2001, 17.5, 26],
    [2002, 15.5, 20],
  ]);
});

systemTest("among words alone, the row that was taken for the header is named", async () => {
  assert.match(await notesOf("Ada,London\nAlan,Wilmslow\n"), /took "Ada,London".*--no-header/);
  assert.equal(await notesOf("name,age\nAda,36\n"), "");
});

systemTest("footnotes are left out, and sparse rows are not", async () => {
  const table = "year,n\n2001,5\n2002,7\n";
  for (const below of ["Source: the office,\n", "\nAll figures are rounded.\n* Or guessed.\n"]) {
    assert.deepEqual(await rowsOf(table + below), [[2001, 5], [2002, 7]]);
    assert.match(await notesOf(table + below), /left out the notes below the table/);
  }
  assert.equal((await rowsOf(`${table}Source: the office,\n`, { footer: 0 })).length, 3);
  assert.equal((await rowsOf("name,n\nAda,5\nMary Ann Evans,\n")).length, 2);
  assert.deepEqual(await rowsOf('n,text\n1,"a\n\nNote: b"\n'), [[1, "a\n\nNote: b"]]);
});

systemTest("codes in one column never decide the numbers of another", async () => {
  for (const delimiter of [",", ";", "\t"]) {
    const content = "part,kg\n10.200.300,1.234\n10.200.301,2.517\n".replaceAll(",", delimiter);
    assert.match(`${await rowsOf(content)}`, /"kg" may or may not be decimal/);
    assert.deepEqual(await rowsOf(content, { text: ["part"], decimal: "point" }), [
      ["10.200.300", 1.234],
      ["10.200.301", 2.517],
    ]);
  }
});

systemTest("a quoted empty cell alone on its line is a row", async () => {
  assert.deepEqual(await rowsOf('score\r\n1.5\r\n""\r\n\r\n2.5\r\n'), [[1.5], [null], [2.5]]);
});

systemTest("a refusal or a note names the flag that helps, and the flag does", async () => {
  const missing = "land,x\nNA,9\nZA,NA\nBW,-\nMZ,10\n";
  assert.match(await notesOf(missing), /--null/);
  assert.deepEqual(await rowsOf(missing, { nulls: ["NA", "-"], text: ["land"] }), [
    ["NA", 9],
    ["ZA", null],
    ["BW", null],
    ["MZ", 10],
  ]);
  const short = "a,b,c\n1,x,y\n2,x\n";
  assert.match(`${await rowsOf(short)}`, /--short-rows/);
  assert.deepEqual(await rowsOf(short, { shortRows: true }), [[1, "x", "y"], [2, "x", null]]);
  const escaped = 'id,t\n1,"say \\"hi\\", then\ngo"\n2,"C:\\\\"\n3,"a\\b"\n';
  assert.match(await notesOf(escaped), /--escape backslash/);
  assert.deepEqual(await rowsOf(escaped, { escape: "backslash" }), [
    [1, 'say "hi", then\ngo'],
    [2, "C:\\"],
    [3, "a\\b"],
  ]);
});

systemTest("advice on an encoding shows how a line would read in it", async () => {
  const bytes = Uint8Array.from("city,n\nK\xf6ln,1\n", (letter) => letter.charCodeAt(0));
  const { error, table } = await load(bytes);
  assert.match(error ?? `${table.rows}`, /--encoding windows-1252, which reads "Köln,1"|^Köln,1$/);
});

systemTest(
  "the right encoding is among those offered for a few Czech or Russian words",
  async () => {
    const cases = [
      ["Plze\xf2", /windows-1250, which reads "Plzeň,1"/],
      ["\xcc\xee\xf1\xea\xe2\xe0", /as in --encoding windows-1251, which reads "Москва,1"/],
    ] as const;
    for (const [city, advice] of cases) {
      const bytes = Uint8Array.from(`city,n\n${city},1\n`, (letter) => letter.charCodeAt(0));
      assert.match((await load(bytes)).error!, advice);
    }
  },
);

systemTest("neither a long cell of quotes nor a quote left open ends the load", async () => {
  const [[, doc]] = await rowsOf(`id, doc\n1, "${'""k"",'.repeat(900_000)}"\n`);
  assert.equal(doc, '"k",'.repeat(900_000));
  const open = `id,a,b\n1,"Oak,x\n${`2,${"y".repeat(500)},z\n`.repeat(34_000)}`;
  const { result } = await load(open, { rejects: "yes" });
  assert.deepEqual([result.rows, result.rejected], [34_000, 1]);
});

systemTest("a dry run refuses more columns than SQLite takes", async () => {
  const header = Array.from({ length: 2001 }, (_, i) => `c${i}`);
  assert.match(`${await rowsOf(`${header}\n`, { dryRun: true })}`, /2001 columns.*takes 2000/);
});

systemTest("a first row that may be in step by chance is asked about", async () => {
  const files = [
    "1,2,3\n9,4,7\n5,8,2\n",
    "Ann,10,20,30\nBob,15,12,33\nCy,25,8,21\n",
    "land,2019,2020,2021\nA,1500,1600,1700\nB,2100,2200,2300\n",
    "A1,pending\nA2,12.5\nA3,13.5\nA4,1.5\n",
  ];
  for (const content of files) {
    assert.match(`${await rowsOf(content)}`, /(?=.*--no-header for).*--skip 0 for/, content);
  }
  const { table } = await load(",0,1,2\n0,0.5,0.25,0.1\n1,0.7,0.35,0.2\n");
  assert.deepEqual([table.columns, table.rows.length], [
    "column_1 INTEGER,0 REAL,1 REAL,2 REAL",
    2,
  ]);
});

systemTest("a narrow table above a wider one is no title, and a few details are", async () => {
  const rivers = `\nriver,km,source\n${"Elbe,1094,CZ\n".repeat(60)}`;
  const cities = `city,people\n${"York,200\n".repeat(9)}`;
  assert.match(`${await rowsOf(cities + rivers)}`, /--skip 11 for .*"river".* for .*"city"/);
  assert.equal((await rowsOf(`setting,value\ngain,2\nrate,100\n${rivers}`)).length, 60);
});

systemTest("the rules and counts that programs print around a table are no rows", async () => {
  const files = [
    "id  qty\n--  ---\n1   2\n2   4\n",
    "id,qty\n--,---\n1,2\n2,4\n\n(2 rows affected)\n",
    " id | qty\n----+----\n  1 |   2\n  2 |   4\n(2 rows)\n",
    "id;qty\n1;2\n2;4\n__________\n(C) The office\n",
    "```csv\nid,qty\n1,2\n2,4\n```\n",
  ];
  for (const content of files) assert.deepEqual(await rowsOf(content), [[1, 2], [2, 4]], content);
});

systemTest("columns between spaces survive even padding and an odd line", async () => {
  const fixed = "  1.0E+00  2.5E-01\n  2.0E+00  3.5E-01\n  3.0E+00  4.5E-01\n";
  assert.deepEqual(await rowsOf(fixed), [[1, 0.25], [2, 0.35], [3, 0.45]]);
  assert.deepEqual((await rowsOf(fixed.replaceAll("E", "D")))[0], ["1.0D+00", "2.5D-01"]);
  assert.deepEqual(await rowsOf("t a\n1 2\n% paused here\n2 4\n3 5\n"), [[1, 2], [2, 4], [3, 5]]);
  const holed = `${await rowsOf(
    "id  a    b\n1   2.5  3.5\n2        4.5\n3   1.5  2.5\n4   1.5  2.5\n",
  )}`;
  assert.match(holed, /^line 3: it has 2 cells/);
  assert.doesNotMatch(holed, /--short-rows/);
});

systemTest(
  "a reading that keeps the first lines is offered beside one that skips them",
  async () => {
    const prices = "price\n1,5\n2,25\n3,75\n";
    for (const content of [prices, "name\nLee, Ann\nRay, Bob\nDoe, Cy\n"]) {
      assert.match(`${await rowsOf(content)}`, /--delimiter none for/);
    }
    assert.deepEqual(await rowsOf(prices, { delimiter: "none" }), [[1.5], [2.25], [3.75]]);
    const logger =
      "TOA5,Roof,CR1000,12,Std,a.CR1\nTIME,RECORD,Batt,Temp\nTS,RN,Volts,Deg C\n,,Min,Avg\n" +
      "2024-01-01 01:00,1,12.1,1.5\n2024-01-01 02:00,2,12.2,2.5\n2024-01-01 03:00,3,12.3,3.5\n";
    assert.match(`${await rowsOf(logger)}`, /--skip 1 --header-rows 3 for the columns \["TIME TS"/);
  },
);

systemTest("advice says what it would leave out, and can be pasted", async () => {
  assert.match(
    `${await rowsOf("t,a\n1,2\n#2,3\n3,4\n4,6\n")}`,
    /--comment '#' for [^;]*without lines such as "#2,3"/,
  );
  const twice = `id,n\n${"7,1\n".repeat(9)}`.repeat(2);
  assert.match(`${await rowsOf(twice)}`, /--skip 10 for [^;]*without the 10 lines above/);
  assert.match(await notesOf("t,a\n1,2\n-- page 2\n2,4\n3,5\n"), /--comment=--$/);
  assert.match(await notesOf("k,-log\na,$1\nb,$2\n"), /--type=-log=integer /);
  const padded = "k\tv\na\t1.5 \nb\t: \nc\t2.5 \n";
  assert.match(await notesOf(padded), /--null ': ' reads/);
  assert.deepEqual(await rowsOf(padded, { nulls: [": "] }), [["a", 1.5], ["b", null], ["c", 2.5]]);
});

systemTest("aligned cells with spaces in them are not cut apart", async () => {
  const times = "when               temp\n2024-01-01 10:00   1.5\n2024-01-02 10:00   2.5\n";
  const names = "name      age\nAnn Lee    31\nBob        42\nCy Doe     27\n";
  for (const content of [times, names]) assert.match(`${await rowsOf(content)}`, /through sed -E/);
  const people = [["Ann Lee", 31], ["Bob", 42], ["Cy Doe", 27]];
  assert.deepEqual(await rowsOf(names.replace(/  +/g, "\t")), people);
  assert.deepEqual(await rowsOf(names.replace(/\w+ \w+/g, '"$&"')), people);
});

systemTest("the names of an existing table choose among the readings", async () => {
  const into = async (columns: string, content: string): Promise<unknown> => {
    const { table, error } = await load(content, {}, `CREATE TABLE t (${columns})`);
    return error ?? table.rows;
  };
  assert.deepEqual(await into(`"'id'", "'name'"`, "'id','name'\n3,'Cy'\n"), [[3, "'Cy'"]]);
  assert.deepEqual(await into("id, name", "'id','name'\n3,'Cy'\n"), [[3, "Cy"]]);
  assert.deepEqual(await into("price", "price\n1,5\n2,25\n3,75\n"), [[1.5], [2.25], [3.75]]);
  assert.match(
    `${await into("name, share, price", "name,share,price\n,%,$\nbolt,1,2\n")}`,
    /no column/,
  );
});
