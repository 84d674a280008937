import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { systemTest } from "../../testing/harness.ts";
import { testFolder } from "../../testing/ingest_folder.ts";
import { load } from "../../testing/ingest_load.ts";
import { STRATEGIES } from "../load/strategies.ts";
import { ingest } from "../mod.ts";

systemTest(
  "a row may refer to a later one, and orphans and their children are bad rows",
  async () => {
    const tables = ["", " WITHOUT ROWID"].map((ending) =>
      `CREATE TABLE t (id INTEGER PRIMARY KEY, boss INTEGER REFERENCES t)${ending}`
    );
    const content = "id,boss\n1,2\n2,\n3,9\n4,5\n5,3\n6,1\n";
    for (const [i, strategy] of STRATEGIES.entries()) {
      const { table, saved } = await load(content, { strategy, rejects: "yes" }, tables[i % 2]);
      assert.deepEqual(table.rows, [[1, 2], [2, null], [6, 1]]);
      assert.deepEqual(saved.map((line) => line[0]), ["4", "5", "6"]);
    }
    assert.match((await load(content, {}, tables[0])).error!, /^line 4: FOREIGN KEY/);
  },
);

systemTest("a deferred foreign key names its line, and compares as SQLite does", async () => {
  const setUp = `CREATE TABLE p (a TEXT COLLATE NOCASE, b TEXT, PRIMARY KEY (a, b));
    INSERT INTO p VALUES ('x', '1');
    CREATE TABLE t (a, b, FOREIGN KEY (a, b) REFERENCES p DEFERRABLE INITIALLY DEFERRED)`;
  const { table, saved } = await load("a,b\nX,1\nx,2\ny,\n", { rejects: "yes" }, setUp);
  assert.deepEqual(table.rows, [["X", 1], ["y", null]]);
  assert.deepEqual(saved, ['3,FOREIGN KEY constraint failed,"x,2"']);
});

systemTest("a view's trigger gets integers, and may have strings in double quotes", async () => {
  const setUp = `CREATE TABLE u (id INTEGER, code); CREATE VIEW t AS SELECT * FROM u;
    CREATE TRIGGER g INSTEAD OF INSERT ON t BEGIN INSERT INTO u VALUES (new.id, "K" || new.id); END`;
  assert.deepEqual((await load("id\n5\n2.5\n", {}, setUp)).table.rows, [[5, "K5"], [2.5, "K2.5"]]);
});

systemTest(
  "a generated column is left to the table, and a refused row is saved as written",
  async () => {
    const setUp = "CREATE TABLE t (id INTEGER PRIMARY KEY, twice AS (2 * price), price REAL)";
    for (const strategy of STRATEGIES) {
      const content = "id;twice;price\n1;0;1.234,50\n1;0;2.000,75\n";
      const { table, saved, result } = await load(content, { strategy, rejects: "yes" }, setUp);
      assert.deepEqual(table.rows, [[1, 2469, 1234.5]]);
      assert.match(saved[0], /"1;0;2\.000,75"$/);
      assert.match(`${result.notes}`, /left out "twice".*generated/);
    }
  },
);

systemTest(
  "a table that is made anew gets its files again, unless triggers move its rows",
  async () => {
    using here = testFolder();
    const file = here.write("t.csv", "id\n1\n2\n");
    const statusAfter = async (statements: string) => {
      const database = new DatabaseSync(here.db);
      database.exec(statements);
      database.close();
      return (await Array.fromAsync(ingest([file], { db: here.db })))[0].status;
    };
    assert.equal(await statusAfter(""), "loaded");
    assert.equal(await statusAfter("DELETE FROM t WHERE id = 1"), "already loaded");
    assert.equal(await statusAfter("DROP TABLE t; CREATE TABLE t (id PRIMARY KEY)"), "loaded");
    const mover = "DELETE FROM t; CREATE TRIGGER g AFTER INSERT ON t BEGIN DELETE FROM t; END";
    assert.equal(await statusAfter(mover), "already loaded");
  },
);
