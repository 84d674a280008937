import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { finish, ROOT, startCommand, startDeno, systemTest } from "../lib/testing/harness.ts";
import { type TestFolder, testFolder } from "../lib/testing/ingest_folder.ts";

/** Its last row makes text of the first column. */
const LATE = `n,v\n${Array.from({ length: 30_000 }, (_, i) => `${i},x\n`).join("")}007,x\n`;
const run = (here: TestFolder, args: string, input?: BlobPart) =>
  finish(startCommand("ingest", [...args.split(" "), "--db", "out.db"], { cwd: here.path }), input);
const SUMMARY = "SELECT count(*), min(typeof(n)) FROM t";

systemTest("gzip in a folder loads once, by its content, and is archived as it came", async () => {
  using here = testFolder();
  const packed = new Uint8Array([...gzipSync(LATE.slice(0, 999)), ...gzipSync(LATE.slice(999))]);
  here.write("in/t.csv.gz", packed);
  here.write("done/t.csv.gz", "older");
  assert.equal((await run(here, "in --archive done")).code, 0);
  assert.deepEqual(Deno.readFileSync(`${here.path}/done/t.1.csv.gz`), packed);
  here.write("in/t.csv", LATE);
  assert.match((await run(here, "in")).stdout, /already loaded/);
  assert.deepEqual([here.query(SUMMARY), here.list(".")], [[[30_001, "text"]], [
    "done",
    "in",
    "out.db",
  ]]);
});

systemTest("damaged gzip loads nothing", async () => {
  using here = testFolder();
  const packed = gzipSync(LATE);
  for (
    const damaged of [
      packed.subarray(0, -9),
      packed.subarray(0, -1),
      packed.map((byte, i) => i === 5000 ? ~byte : byte),
    ]
  ) {
    here.write("t.csv.gz", damaged);
    const { code, stderr } = await run(here, "t.csv.gz --rejects bad.csv");
    assert.match(stderr, /^ingest: t.csv.gz: its gzip is damaged/);
    assert.deepEqual([code, here.query("SELECT * FROM sqlite_schema")], [1, []]);
  }
});

systemTest("standard input loads once, packed or not", async () => {
  using here = testFolder();
  assert.match((await run(here, "- --table t", LATE)).stdout, /^-: 30,001 rows into "t"/);
  assert.match(
    (await run(here, "- --table t", new Uint8Array(gzipSync(LATE)))).stdout,
    /^-: already loaded/,
  );
  assert.deepEqual(here.query(SUMMARY), [[30_001, "text"]]);
});

systemTest("a dry run shows the reading, and writes nothing", async () => {
  using here = testFolder();
  here.write("t.csv", "Stock\nitem;price\nbolt;1,50\nnut;\nbad\n");
  const { code, stdout } = await run(here, "t.csv --dry-run --archive done --rejects bad.csv");
  assert.deepEqual([code, here.list(".")], [0, ["t.csv"]]);
  assert.deepEqual(stdout.trimEnd().split("\n"), [
    't.csv: 2 rows would go into "t", 1 row rejected, skipped "Stock" above the header',
    '  encoding utf-8, delimiter ";", quote ", a header, data from line 3',
    "  item    price",
    "  TEXT    REAL (decimal comma)",
    '  "bolt"  1.5',
    '  "nut"   NULL',
  ]);
});

systemTest("a dry run leaves a database as it was, and goes by its table", async () => {
  using here = testFolder();
  here.query("CREATE TABLE t (n VARCHAR(9), v)");
  const before = Deno.readFileSync(here.db);
  assert.match(
    (await run(here, "- --table t --dry-run", "n,v\n1,x\n")).stdout,
    /VARCHAR\(9\).*\n +"1" /,
  );
  assert.deepEqual(Deno.readFileSync(here.db), before);
});

systemTest("a load that cannot be staged for want of permissions says so", async () => {
  using here = testFolder();
  here.write("t.csv", "a,b\n1,x\n");
  const said = async (permissions: string, db: string) => {
    const args = [`${ROOT}/cmd/ingest.ts`, "t.csv", "--db", db, "--strategy", "staged"];
    return (await finish(startDeno(["run", permissions, ...args], { cwd: here.path }))).stdout;
  };
  assert.match(await said("-RW", "a.db"), /1 row into "t", .*staged needs all permissions/);
  assert.match(await said("-A", "b.db"), /1 row into "t"\n/);
});
