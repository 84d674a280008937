import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import {
  finish,
  linesOf,
  ROOT,
  startCommand,
  startProgram,
  systemTest,
  until,
} from "../lib/testing/harness.ts";
import { type TestFolder, testFolder } from "../lib/testing/ingest_folder.ts";

const ROWS = 150_000;
const NUMBERS = `n,text\n${
  Array.from({ length: ROWS }, (_, i) => `${i},${"some text ".repeat(3)}\n`).join("")
}`;
const ARGS = ["in", "--db", "out.db", "--archive", "done"];
const start = (here: TestFolder, ...more: string[]) =>
  startCommand("ingest", [...ARGS, ...more], { cwd: here.path });
const once = (here: TestFolder) =>
  assert.deepEqual(here.query("SELECT count(*), count(DISTINCT n) FROM t"), [[ROWS, ROWS]]);

/** Starts a job, and holds it near the end of its file until a file named `go` appears. */
async function startHeld(here: TestFolder) {
  here.write(
    "hold.js",
    `export default async (row) => {
    if (row.n === "${ROWS - 9}") Deno.writeTextFileSync("held", "yes");
    while (row.n === "${ROWS - 9}" && !await Deno.stat("go").catch(() => false));
    return row;
  }`,
  );
  const child = start(here, "--transform", "hold.js");
  await until(() => linesOf(`${here.path}/held`).length);
  return child;
}

systemTest("a bad file fails alone, and the archive is never overwritten", async () => {
  using here = testFolder();
  for (
    const [name, text] of Object.entries({
      "in/a.csv": "x,y\n1,2\n3\n",
      "in/b.csv": "x\n1\n",
      "in/notes.txt": "",
      "done/b.csv": "older",
    })
  ) here.write(name, text);
  const { code, stdout, stderr } = await finish(start(here));
  assert.match(stderr, /^ingest: in\/a.csv: line 3: it has 1 cell in place of 2; .*\n$/);
  assert.match(
    stdout,
    /^in\/b.csv: 1 row into "b", moved to done\/b.1.csv\n1 row from 1 file in .* s, peak memory \d+ MB; 1 file failed\n$/,
  );
  assert.deepEqual([code, here.list("in"), linesOf(`${here.path}/done/b.csv`)], [1, [
    "a.csv",
    "notes.txt",
  ], ["older"]]);
  assert.deepEqual(here.query("SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY 1"), [[
    "b",
  ], ["skein_loads"]]);

  // As after a kill between the commit and the end of the move.
  here.write("in/b.csv", "x\n1\n");
  assert.match((await finish(start(here))).stdout, /b.csv: already loaded, moved to done\/b.1.csv/);
  assert.deepEqual([here.query("SELECT * FROM b"), here.list("done")], [[[1]], [
    "b.1.csv",
    "b.csv",
  ]]);
});

systemTest(
  "after kill -9 at any moment, another run leaves each row and each reject once",
  async () => {
    using here = testFolder();
    here.write("in/t.csv", `${NUMBERS}bad\n`);
    const held = await startHeld(here);
    held.kill("SIGKILL");
    await finish(held);
    assert.deepEqual([here.query("SELECT * FROM sqlite_schema"), here.list("in")], [[], ["t.csv"]]);
    let code = 1;
    for (let afterMs = 150; code !== 0; afterMs += 70) {
      const child = start(here, "--rejects", "bad.csv", "--strategy", "staged");
      const timer = setTimeout(
        () => Promise.try(() => child.kill("SIGKILL")).catch(() => {}),
        afterMs,
      );
      child.status.then(() => clearTimeout(timer));
      ({ code } = await finish(child));
      assert.ok(code === 0 || code === 137);
    }
    once(here);
    assert.deepEqual([here.list("in"), here.list("done"), linesOf(`${here.path}/bad.csv`).length], [
      [],
      ["t.csv"],
      2,
    ]);
  },
);

systemTest("jobs at once load a file once", async () => {
  using here = testFolder();
  here.write("in/t.csv", NUMBERS);
  const runs = await Promise.all([1, 2, 3].map(() => finish(start(here, "--wait", "50"))));
  assert.deepEqual(runs.map(({ code, stderr }) => code + stderr), ["0", "0", "0"]);
  once(here);
  assert.deepEqual([here.list("in"), here.list("done")], [[], ["t.csv"]]);
});

systemTest("a file that changes while it is read is left for the next run", async () => {
  using here = testFolder();
  const path = here.write("in/t.csv", NUMBERS);
  const child = await startHeld(here);
  here.write("in/t.csv", NUMBERS.replace("some", "SOME"));
  here.write("go", "");
  assert.match((await finish(child)).stderr, /changed while it was read/);
  assert.deepEqual([here.query("SELECT * FROM sqlite_schema"), Deno.statSync(path).isFile], [
    [],
    true,
  ]);
  assert.equal((await finish(start(here))).code, 0);
  once(here);
});

systemTest(
  "a locked database, or one that cannot grow, gives a clear message and loses nothing",
  async () => {
    using here = testFolder();
    here.write("in/t.csv", NUMBERS);
    const other = new DatabaseSync(here.db);
    other.exec("BEGIN IMMEDIATE");
    assert.match(
      (await finish(start(here, "--wait", "0"))).stderr,
      /^ingest: out.db is locked by another program; .*\n$/,
    );
    other.close();
    const limited = [
      "-c",
      'trap "" XFSZ; ulimit -f 2000; exec "$@"',
      "sh",
      Deno.execPath(),
      "run",
      "-A",
      `${ROOT}/cmd/ingest.ts`,
      ...ARGS,
    ];
    assert.match(
      (await finish(startProgram("sh", limited, { cwd: here.path }))).stderr,
      /out.db cannot grow: the disk is full/,
    );
    assert.equal((await finish(start(here))).code, 0);
    once(here);
  },
);

systemTest("the ingest study compares every strategy with sqlite3", async () => {
  using here = testFolder();
  const args = ["--study", "ingest", "--sizes", "2000", "--runs", "1", "--out", "study"];
  const { code, stderr } = await finish(startCommand("graph", args, { cwd: here.path }));
  assert.equal(code, 0, stderr);
  const strategies = linesOf(`${here.path}/study/strategies.csv`).map((line) => line.split(",")[2]);
  assert.deepEqual(strategies.slice(-5), ["all", "buffered", "pool", "pipeline", "staged"]);
  assert.match(linesOf(`${here.path}/study/memory.svg`).join(), /\d+ MB/);
});
