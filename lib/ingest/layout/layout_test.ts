import assert from "node:assert/strict";
import { systemTest } from "../../testing/harness.ts";
import { adviceIn, load, type Options } from "../../testing/ingest_load.ts";

const TABLE = "item,count,price\nbolt,4,1.5\nnut,6,2\n";
const WORDS = "name,city\nbolt,York\nnut,Bath\n";
const ROWS = [["bolt", 4, 1.5], ["nut", 6, 2]];
const namesOf = ({ columns }: { columns: string }) => columns.replace(/ [A-Z]*(,|$)/g, "$1");

const ABOVE = {
  "comments": '# made on Monday, by hand, "roughly\n\n# units: pieces\n',
  "a comment as wide as the table": "# a, b, c\n",
  "details": "Report:,Stock\nDate:,2024-03-01\n",
  "details that a spreadsheet has padded": "Stock,,\nAccount,1234,\n,,\n",
  "a comment and a title": "// export\nStock\n\n",
};
for (const [name, above] of Object.entries(ABOVE)) {
  systemTest(`${name} above the header: left out, and said so`, async () => {
    const { table, result, error } = await load(above + TABLE);
    assert.deepEqual([namesOf(table), table.rows], ["item,count,price", ROWS], error);
    assert.match(result.notes.join(), /skipped/);
  });
}

const READ: [string, string, string, number, Options?][] = [
  ["a header that starts with #", "#id,name\n1,a\n2,b\n", "#id,name", 2],
  ["a header whose first name is #", "#,name\n1,a\n", "#,name", 1],
  ["a commented header below comments", "# made today\n# x,y\n1,2\n3,4\n", "# x,y", 2],
  ["rows that start with #", "#hex,name\n#fff,white\n#000,black\nnone,clear\n", "#hex,name", 3],
  ["comments and no header", "# made today\n1,2\n3,4\n", "column_1,column_2", 2, { header: false }],
  [
    "a header of two rows",
    ",Votes,,Seats\nTown,Red,Blue,Red\nA,1,2,3\n",
    "Town,Votes Red,Votes Blue,Seats Red",
    1,
    { headerRows: 2 },
  ],
  ["dates as names", "town,2024-01,2024-02\nA,1,2\nB,3,4\n", "town,2024-01,2024-02", 2],
  ["one column", "name\nSmith, Jo\nDoe; Al\n", "name", 2, { delimiter: "none" }],
  ["a first row with nothing known", "a,b,c\nx,n/a,n/a\ny,1,2\nz,3,4\n", "a,b,c", 3],
  ["a footer", `${TABLE}Total,10,3.5\n\nSource: stock book\n,,\n`, "item,count,price", 2, {
    footer: 2,
  }],
  ["a footer far from the top", `a,b\n${"x,1\n".repeat(400_000)}The end\n`, "a,b", 400_000, {
    footer: 1,
  }],
  ["quotes as text", 'id\ttitle\n1\t"Open\n2\tshut"\n', "id,title", 2, { quote: "none" }],
  ["a cell whose lines look like rows", 'id\ttitle\n1\t"Open\n2\tshut"\n', "id,title", 1, {
    quote: '"',
  }],
  [
    "an address of several lines",
    'id,address\n1,"Flat 1\nHigh St, York\nYorks, UK"\n',
    "id,address",
    1,
  ],
];
for (const [name, content, names, count, options] of READ) {
  systemTest(`read: ${name}`, async () => {
    const { table, error } = await load(content, options);
    assert.deepEqual([namesOf(table), table.rows.length], [names, count], error);
  });
}

/** The file, the names that it loads with, and its first row. */
const UNASKED: [string, string, string, unknown[]][] = [
  [
    "merged cells written out",
    "Town,Votes,Votes\nName,Red,Blue\nA,1,2\n",
    "Town Name,Votes Red,Votes Blue",
    ["A", 1, 2],
  ],
  ["units as symbols", "name,share,price\n,%,$\nbolt,1,2\n", "name,share %,price $", [
    "bolt",
    1,
    2,
  ]],
  ["colons", "user:id:home\nada:1001:/a\nalan:1002:/b\nkurt:1003:/c\n", "user,id,home", [
    "ada",
    1001,
    "/a",
  ]],
  ["a rule under the header", "id   name\n---  ----\n1    tea\n2    jam\n", "id,name", [1, "tea"]],
  ["no header, and a gap", "2024-03-01,bolt,\n2024-03-02,nut,4\n", "column_1,column_2,column_3", [
    "2024-03-01",
    "bolt",
    null,
  ]],
  ["no header, and money", "bolt,$4\nnut,$5\n", "column_1,column_2", ["bolt", "$4"]],
  ["text after a quote", 'id\ttitle\n1\t"Heroes" live\n', "id,title", [1, '"Heroes" live']],
  ["spaces between numbers", "step load\n1 200\n2 350\n3 410\n", "step,load", [1, 200]],
  ["spaces inside numbers", "load\n1 200\n350\n13 410\n", "load", [1200]],
  ["names with spaces", "full name\nAda Byron\nAlan Turing\nKurt Gödel\n", "full name", [
    "Ada Byron",
  ]],
  ["times", "start time\n2024-03-01 10:00\n2024-03-01 11:30\n2024-03-02 09:15\n", "start time", [
    "2024-03-01 10:00",
  ]],
  ["aligned columns", "  t     v\n  1   2.5\n 10  13.5\n", "t,v", [1, 2.5]],
  ["a caret", "id^name\n1^tea\n2^jam\n", "id,name", [1, "tea"]],
  ["single quotes", "'id','name'\n1,'O''Hara, Jo'\n2,'Bob'\n", "id,name", [1, "O'Hara, Jo"]],
  ["a comma in a name", "item;price, EUR\ntea;1,5\njam;2,25\n", "item,price, EUR", ["tea", 1.5]],
  ["a # header over closed rows", "# x,y\n1,2,\n3,4,\n", "# x,y", [1, 2]],
  ["row names", '"len","wid"\n"r1",1.5,2\n"r2",2.5,3\n', "column_1,len,wid", ["r1", 1.5, 2]],
  ["a comment between rows", 't,a\n1,2\n# paused,"twice\n2,4\n3,6\n', "t,a", [1, 2]],
  ["a backslash before quotes", 'id,t\n1,"say \\"hi\\" now"\n2,"a \\"b\\" c"\n', "id,t", [
    1,
    'say "hi" now',
  ]],
  [
    "a preamble past the sample",
    `${"A remark\n".repeat(700)}${TABLE}${"rod,7,3\n".repeat(200)}`,
    "item,count,price",
    ROWS[0],
  ],
];
for (const [name, content, names, first] of UNASKED) {
  systemTest(`unasked: ${name}`, async () => {
    const { table, error } = await load(content);
    assert.deepEqual([namesOf(table), table.rows[0]], [names, first], error);
  });
}

const LONG = `Region,Sales\n${"North,12345\n".repeat(120_000)}`;
const IN_DOUBT: [string, string, RegExp][] = [
  ["a comment or a header", `# name,town\n${WORDS}`, /--skip 0 for .*"# name".*--skip 1 for/],
  [
    "a title or a part of the names",
    ",Share,,\nRegion,Red,Blue,Green\nNorth,10%,50%,40%\n",
    /--header-rows 2 for .*"Share Red".*--skip 1 for/,
  ],
  ["no header, and only words", "bolt,York\nnut,York\nscrew,York\n", /--no-header/],
  [
    "a word above numbers",
    "2024-01-01,OPENING,0.00\n2024-01-02,1041,25.50\n2024-01-03,1042,13.10\n",
    /--no-header/,
  ],
  [
    "details as wide as the table",
    "Account,Main\nOwner,Shop\n\nitem,count\nbolt,4\n",
    /--skip 3 for/,
  ],
  ["units", "name,weight\n,kg\nbolt,1\n", /--header-rows 2 for/],
  [
    "ranges under a header",
    "answer,Age,\n,18 - 34,35 - 64\nyes,10,20\nno,30,45\n",
    /--header-rows 2 for/,
  ],
  [
    "a second row that repeats the first names",
    `SHOW,NAME,OUT-1,OUT-2,OUT-3\nSHOW,ID,1,2,3\n${"Bake,Ann,,E,\n".repeat(9)}`,
    /--header-rows 2 for/,
  ],
  ["colons between words", "a:b\nx:y\nz:w\n", /--delimiter ':' for/],
  ["a row that is commented out", "t,a\n1,2\n#2,3\n3,4\n4,6\n", /--comment '#' for/],
  [
    "a second table of years",
    `Region,2020,2021\n${"North,1,3\n".repeat(50)}\nProduct,2020,2021\nTea,5,6\nJam,7,8\n`,
    /--footer 3 for/,
  ],
  ["one column with semicolons", "name\nOak\n\nElm; wych\nAsh; red\n", /--delimiter none/],
  ["one column with a rare comma", "name\nOak\nElm\nFir\nYew\nAsh, red\n", /--delimiter none/],
  ["a stray quote in a TSV", 'id\ttitle\n1\t"Open\n2\t12"\n3\tx\n', /^line 2: .*--quote none/],
  ["a stray quote in a CSV", 'id,title\n1,"Open\n2,12"\n3,x\n', /^line 2: .*--quote none/],
  ["a last row that is cut short", `${TABLE}rod,7\n`, /^line 4: .*--footer 1 .*--short-rows/],
  [
    "a second table",
    `${TABLE}\nshop,staff\nYork,3\nBath,5\n`,
    /--footer 3 for .*--skip 4 for .*"shop"/,
  ],
  [
    "a second table far from both ends",
    `${LONG}\nProduct,Units\n${"Tea,5\n".repeat(30_000)}`,
    /(?=.*--last-line 120001 for).*--skip 120002 for .*"Product"/,
  ],
];
for (const [name, content, message] of IN_DOUBT) {
  systemTest(`in doubt: ${name}`, async () => {
    const { table, error = "" } = await load(content);
    assert.match(error, message);
    assert.equal(table.columns, "");
    for (const options of adviceIn(error)) {
      assert.equal((await load(content, options)).error, undefined, JSON.stringify(options));
    }
  });
}

systemTest("what only a long file's middle or end shows is found, on every strategy", async () => {
  const content = `${LONG}# paused\n${"South,5\n".repeat(30_000)}\nSource: the stock book\n`;
  for (const strategy of ["buffered", "pipeline", "staged"] as const) {
    const { result, table } = await load(content, { strategy });
    assert.deepEqual([table.columns, result.rows], ["Region TEXT,Sales INTEGER", 150_000]);
    assert.match(result.notes.join(), /--comment '#'.*"Source: the stock book"/);
    assert.equal((await load(content, { strategy, lastLine: 100_001 })).result.rows, 100_000);
  }
});

systemTest("a note is found above any number of empty rows", async () => {
  const { table } = await load(`${TABLE},,\n* Prices are net.,,\n${",,\n".repeat(5000)}`);
  assert.deepEqual(table.rows, ROWS);
});

systemTest("a flag that is obeyed does not hide a doubt", async () => {
  const { result } = await load("Stock\n2024-03-01,4.5\n2024-03-02,6.5\n", { skip: 1 });
  assert.match(result.notes.join(), /took "2024-03-01,4.5" as the header \(--skip 1 --no-header/);
  const twoTables = `Stock\n${TABLE}\nshop,staff,floors\nYork,3,1\nBath,5,2\n`;
  assert.match((await load(twoTables, { skip: 1 })).error!, /--skip 1 --footer 3/);
});

systemTest("with rejects, a bad quote costs its own line alone", async () => {
  const rests = ["2,b,x\n3,c,x\n", '2,b,x\n3,"c",x\n', '2,b,x\n3,c,12"\n'];
  for (const rest of rests) {
    const { table, saved } = await load(`id,v,w\n0,z,x\n1,"a,x\n${rest}4,d,x\n`, {
      rejects: "yes",
    });
    assert.deepEqual([table.rows.map(([id]) => id), saved.length], [[0, 2, 3, 4], 1], rest);
  }
});

systemTest("a row of totals is loaded, and pointed out", async () => {
  const { table, result } = await load(`${TABLE}Grand total:,10,3.5\n`);
  assert.equal(table.rows.length, 3);
  assert.match(result.notes.join(), /totals \(--footer 1/);
  const bySum = await load(`${TABLE}rod,7,3\nAll parts,17,6.5\n\nSource: the stock book\n`);
  assert.match(
    bySum.result.notes.join(),
    /"All parts 17 6.5", that looks like totals \(--footer 2/,
  );
  assert.match((await load(`${LONG}All,1481400000\n`)).result.notes.join(), /totals/);
  assert.deepEqual((await load(`${TABLE}rod,7,3\npin,9,1\n`)).result.notes, []);
});

systemTest("line ends may be mixed, and those in quotes are kept", async () => {
  const { table, saved } = await load('a,b\rp,"x\ry"\nq,y\r\nr,z\r\r\nbad\rs,w', {
    rejects: "yes",
  });
  assert.deepEqual(table.rows, [["p", "x\ry"], ["q", "y"], ["r", "z"], ["s", "w"]]);
  assert.match(saved[0], /^6,/);
});
