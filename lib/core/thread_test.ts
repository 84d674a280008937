import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { Mutex } from "../../mod.ts";
import { finish, ROOT, scratchFolder, startDeno, systemTest, test } from "../testing/harness.ts";
import { writeProgram } from "../testing/programs.ts";

systemTest(
  "Skein loads beside an older version, and shares objects with a second copy of itself",
  async () => {
    using folder = scratchFolder();
    for (const name of ["mod.ts", "lib"]) {
      cpSync(
        `${ROOT}/${name}`,
        `${folder.path}/copy/${name}`,
        { recursive: true },
      );
    }
    writeProgram(folder.path, {
      "old.ts":
        `globalThis[Symbol.for("skein.thread")] = Object.freeze({ id: 1, classes: new Map() });`,
      "main.ts":
        `import "./old.ts"; import * as one from "@skein/skein"; import * as two from "./copy/mod.ts";
      const queue = new one.Queue();
      await two.spawn((queue) => queue.pushSync(5), queue);
      console.log((await two.select({ queue })).item, queue instanceof two.Queue);`,
    });
    const { stdout, stderr } = await finish(startDeno(["run", "main.ts"], { cwd: folder.path }));
    assert.equal(stdout, "5 true\n", stderr);
  },
);

test("a handle from a version with another layout is refused", () => {
  const { kind, state } = new Mutex().handle;
  assert.throws(() => Mutex.from({ kind, state }), /made by another version of Skein/);
});
