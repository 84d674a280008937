import assert from "node:assert/strict";
import {
  finish,
  linesOf,
  ROOT,
  scratchFolder,
  startCommand,
  startDeno,
  systemTest,
} from "../lib/testing/harness.ts";

systemTest(
  "deno task graph writes its study where the user stands, and plot draws it whole",
  async () => {
    using folder = scratchFolder();
    const args = [
      "task",
      "--config",
      `${ROOT}/deno.json`,
      "graph",
      "--quick",
      "--sizes",
      "1001",
      "--threads",
      "2",
    ];
    const { code, stderr } = await finish(
      startDeno(args, { cwd: folder.path, env: { INIT_CWD: folder.path } }),
    );
    assert.equal(code, 0, stderr);
    const read = (name: string) => linesOf(`${folder.path}/results/${name}`);
    assert.deepEqual(
      read("timings.csv").map((line) => line.replace(/,[\d.]+$/, "")),
      [
        "size,threads,block,round,seconds",
        "1001,0,0,1",
        "1001,0,0,2",
        "1001,2,501,1",
        "1001,2,501,2",
      ],
    );
    assert.equal(read("speedup.csv")[0], "size,threads,mean_seconds,speedup,low,high");
    const charts = {
      "report.html": ["speedup", "time", "blocks", "lockings"],
      "appendix.html": ["block", "mix", "sync", "scale", "start", "serving", "library"],
    };
    for (const [page, names] of Object.entries(charts)) {
      for (const name of names) {
        assert.ok(read(`${name}.vl.json`).length > 0, name);
        assert.ok(read(page).join().includes(read(`${name}.svg`).join()), name);
      }
    }
    assert.match(read("report.md").join(), /This is a --quick run/);
    await finish(startCommand("plot", ["results", "--out", "again"], { cwd: folder.path }));
    for (const name of ["report.md", "appendix.md"]) {
      assert.deepEqual(linesOf(`${folder.path}/again/${name}`), read(name));
    }
  },
  120_000,
);
