import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import * as fc from "fast-check";
import { holds, systemTest, test } from "../../testing/harness.ts";
import { testFolder } from "../../testing/ingest_folder.ts";
import type { Options } from "../../testing/ingest_load.ts";
import { lastRecordEnd } from "../../support/csv/records.ts";
import { AS_INTEGER } from "../kernel/layout.ts";
import { lateRecordEnd } from "../kernel.ts";
import { STAGED_BLOCK_BYTES } from "../load/strategies.ts";
import { ingest } from "../mod.ts";
import { Inserter } from "../sqlite/inserter.ts";
import { buildTree, putFileHeader } from "./format.ts";
import { PageWriter } from "./pages.ts";
import { STAGE_SUFFIX } from "./stages.ts";

/** All that a load leaves, and whether it bound any value. */
async function outcomeOf(content: string, options: Options, setUp = "") {
  using here = testFolder();
  const database = new DatabaseSync(here.db);
  database.exec(setUp);
  database.close();
  const rejects = options.rejects && `${here.path}/rejects.txt`;
  const { insert } = Inserter.prototype;
  let hasBound = false;
  Inserter.prototype.insert = function (...args) {
    hasBound = true;
    insert.apply(this, args);
  };
  const [result] = await Array.fromAsync(
    ingest([here.write("t.csv", content)], { db: here.db, threads: 3, ...options, rejects }),
  ).finally(() => Inserter.prototype.insert = insert);
  assert.deepEqual(here.query("PRAGMA integrity_check"), [["ok"]]);
  assert.ok(!here.list("").some((name) => name.endsWith(STAGE_SUFFIX)));
  const columns = here.query("SELECT name, type FROM pragma_table_info('t')");
  const cells = columns.map(([name], i) => `typeof("${name}") AS t${i}, quote("${name}") AS q${i}`);
  const left = {
    columns,
    rows: columns.length > 0 ? here.query(`SELECT rowid, ${cells} FROM t ORDER BY rowid`) : [],
    error: result.error?.message,
    counts: [result.rows, result.rejected],
    notes: result.notes,
    saved: result.rejected > 0 ? Deno.readTextFileSync(rejects!).replaceAll(here.path, "") : "",
  };
  return { left, hasBound };
}

async function compare(content: string, options: Options = {}, setUp = "") {
  const staged = await outcomeOf(content, { ...options, strategy: "staged" }, setUp);
  const buffered = await outcomeOf(content, { ...options, strategy: "buffered" }, setUp);
  assert.deepEqual(staged.left, buffered.left);
  return staged;
}

const EDGES = [0, 7, 8, 15, 23, 31, 47, 52].flatMap((bits) =>
  [2 ** bits, 2 ** bits - 1, -(2 ** bits), -(2 ** bits) - 1].map(String)
);
const CELLS = [
  fc.constantFrom(...EDGES, ""),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
  fc.tuple(fc.integer(), fc.nat(4)).map(([n, places]) => (n / 100).toFixed(places)),
  fc.constantFrom("0,5", "12,25", "-3,125", "1.234,5", "7", "NA"),
  fc.constantFrom("9223372036854775807", "-9007199254740993", "5", "1e+18", "-0.0", "2.0"),
  fc.constantFrom("2024-02-03", "007", "-0", "1 234", " 5", "1.", "−4", "\u00a05", "é5", "NA", ""),
  fc.constantFrom("2024/3/4", "2024-02-03 9:05 pm", "24.03.04", "4 Mar 2024", "12", "soon", ""),
  fc.constantFrom("  1.5", "+2.25 ", "-3e-2", "   ", "$4.00", "(5)", "1.000000000000000056e-01"),
  fc.string({ unit: fc.constantFrom(...'ab 1,;\t"\né日😀'), maxLength: 30 }),
  fc.constantFrom(57, 16_330, 16_350, 32_740, 70_000).map((n) => 'long "é",\n'.padEnd(n, "x")),
];
const file = fc.record({
  rows: fc.array(fc.constantFrom(...CELLS), { minLength: 1, maxLength: 5 })
    .chain((columns) => fc.array(fc.tuple(...columns), { minLength: 1, maxLength: 12 })),
  delimiter: fc.constantFrom(",", ";", "\t"),
  lineEnd: fc.constantFrom("\n", "\n", "\r\n", "\r"),
  quotesAll: fc.boolean(),
  isEnded: fc.boolean(),
  isLarge: fc.constantFrom(false, false, false, true),
  odd: fc.constantFrom("", "", "", "", "\n", "x\n", '"open\n', "c0,c1\n"),
  declared: fc.constantFrom(undefined, undefined, "", "TEXT", "INTEGER", "NUMERIC", "REAL"),
  options: fc.constantFrom<Options>(
    { decimal: "point" },
    { decimal: "comma", rejects: "yes" },
    { nulls: ["NA"], rejects: "yes" },
    { types: { c0: "real" }, rejects: "yes" },
    { shortRows: true, quote: '"', decimal: "point" },
    { dates: "ymd", decimal: "point", rejects: "yes" },
  ),
});

systemTest("a staged table equals a bound one in values, types and order", async () => {
  let staged = 0;
  const property = fc.asyncProperty(file, async (each) => {
    const { rows, delimiter, lineEnd, declared } = each;
    const quoted = (cell: string) =>
      each.quotesAll || /[,;\t"\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
    const names = rows[0].map((_, i) => `c${i}`);
    const body = rows.map((row) => row.map(quoted).join(delimiter) + lineEnd).join("");
    const repeats = each.isLarge ? Math.min(5000, Math.ceil(600_000 / body.length)) : 1;
    const text = names.join(delimiter) + lineEnd + body + each.odd + body.repeat(repeats);
    const { left, hasBound } = await compare(
      each.isEnded ? text : text.slice(0, -lineEnd.length),
      { ...each.options, delimiter, skip: 0 },
      declared === undefined ? "" : `CREATE TABLE t (${names.map((n) => `${n} ${declared}`)})`,
    );
    assert.equal(hasBound, false);
    if (left.rows.length > 0) staged++;
  });
  await holds(property, 40);
  assert.ok(staged >= 15, `only ${staged} files loaded`);
}, 180_000);

systemTest("a quoted line break may fall on either side of a block's end", async () => {
  for (let shift = -3; shift <= 3; shift++) {
    const filler = `1,${"x".repeat(STAGED_BLOCK_BYTES - 9 + shift)}\r\n`;
    const { left } = await compare(`id,note\r\n${filler}2,"a\r\n""b"\r\n3,c\r\n`);
    assert.deepEqual(left.rows.slice(1).map((row) => row[4]), [`'a\r\n"b'`, "'c'"]);
  }
});

test("the kernel ends a block where the plain search does", async () => {
  const text = fc.string({ unit: fc.constantFrom(...'aa,,""\n'), maxLength: 70, size: "max" });
  await holds(
    fc.property(text, (each) => {
      const block = new TextEncoder().encode(each);
      const separators = { delimiter: "," };
      assert.equal(lateRecordEnd(block, separators), lastRecordEnd(block, separators));
    }),
    3000,
  );
});

const MANY = `id,note\n${
  Array.from({ length: 30_000 }, (_, i) => `${i + 1},${"n".repeat(i % 700)}\n`).join("")
}`;

systemTest("a file larger than the stage goes in parts, also past a key and an index", async () => {
  const indexed = "CREATE TABLE t (note, id INTEGER PRIMARY KEY); CREATE INDEX i ON t (note)";
  for (const setUp of ["", indexed]) {
    const { left, hasBound } = await compare(MANY, {}, setUp);
    assert.deepEqual([left.rows.length, hasBound], [30_000, false]);
  }
});

systemTest("where staging cannot serve, values are bound and errors keep their lines", async () => {
  const unique = "CREATE TABLE t (id UNIQUE, note)";
  assert.match(
    (await compare("id,note\n1,a\n1,b\n2\n", {}, unique)).left.error!,
    /^line 3: UNIQUE/,
  );
  const cases: [string, string][] = [
    [`${MANY}7,again\n`, unique],
    ["id,note\n1,é\n", "PRAGMA encoding = 'UTF-16'; CREATE TABLE t (id, note)"],
    ["id\n1\n", "CREATE TABLE t (id); CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT 1; END"],
    [`id,note\n1,${"x".repeat(9 * 2 ** 20)}\n`, ""],
  ];
  for (const [content, setUp] of cases) {
    const { left, hasBound } = await compare(content, { rejects: "yes" }, setUp);
    assert.deepEqual([left.error, hasBound], [undefined, true]);
  }
});

systemTest("one run stages many files, and removes a stage that a killed run left", async () => {
  using here = testFolder();
  here.write(`out.db${STAGE_SUFFIX}`, "left behind");
  const files = Array.from({ length: 12 }, (_, i) => here.write(`in/${i}.csv`, `n\n${i}\n`));
  await Array.fromAsync(ingest(files, { db: here.db, table: "t", strategy: "staged" }));
  assert.deepEqual(here.query("SELECT count(*), sum(n) FROM t"), [[12, 66]]);
  assert.deepEqual(here.list(""), ["in", "out.db"]);
});

systemTest(
  "small pages give a tree of three levels, with overflow, that SQLite finds sound",
  () => {
    const pageBytes = 512;
    const pagesOf = (rows: (string | number)[][]) => {
      const storages = rows[0].map(() => AS_INTEGER);
      const writer = new PageWriter({ storages, firstRowid: 1, room: new Uint8Array(), pageBytes });
      return writer.finish(rows.flat());
    };
    const rows = Array.from({ length: 1600 }, (_, i) => ["t".repeat(i + 1)]);
    const { bytes, leaves, links } = pagesOf(rows);
    const view = new DataView(bytes.buffer);
    for (const at of links) view.setUint32(at, view.getUint32(at) + 3);
    const interior: Uint8Array[] = [];
    const lastPage = () => 2 + bytes.length / pageBytes + interior.length;
    const placed = leaves.map((leaf) => ({ ...leaf, page: leaf.page + 3 }));
    const root = buildTree(placed, pageBytes, (page) => interior.push(page) && lastPage());
    const first = pagesOf([["table", "t", "t", 2, "CREATE TABLE t(a)"]]).bytes;
    putFileHeader(first, lastPage());
    using here = testFolder();
    for (const part of [first, root, bytes, ...interior]) {
      Deno.writeFileSync(here.db, part, { append: true });
    }
    assert.ok(interior.length > 1);
    assert.deepEqual(here.query("PRAGMA integrity_check"), [["ok"]]);
    assert.deepEqual(here.query("SELECT a FROM t"), rows);
  },
);
