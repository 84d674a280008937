import assert from "node:assert/strict";
import { readTimings } from "../lib/study/read/read.ts";
import { logPath } from "../lib/study/slurm/script.ts";
import {
  finish,
  linesOf,
  scratchFolder,
  startCommand,
  systemTest,
  test,
} from "../lib/testing/harness.ts";

systemTest(
  "--fail-if-slower fails only for a setting that is surely slower by more than that",
  async () => {
    using folder = scratchFolder();
    const write = (name: string, seconds: number[]) =>
      Deno.writeTextFileSync(
        `${folder.path}/${name}`,
        `threads,seconds\n${seconds.map((each) => `1,${each}\n`).join("")}`,
      );
    write("old.csv", [1, 1.01, 0.99]);
    write("slow.csv", [1.3, 1.31, 1.29]);
    write("noisy.csv", [0.8, 1.3, 1.8]);
    write("once.csv", [9]);
    const status = async (name: string, limit: string) =>
      (await finish(
        startCommand("plot", ["--compare", "old.csv", name, "--fail-if-slower", limit], {
          cwd: folder.path,
        }),
      )).code;
    const cases = [["slow.csv", "10%"], ["slow.csv", "40%"], ["noisy.csv", "10%"], [
      "once.csv",
      "10%",
    ], ["slow.csv", "10"]];
    assert.deepEqual(await Promise.all(cases.map(([name, limit]) => status(name, limit))), [
      1,
      0,
      0,
      1,
      2,
    ]);
  },
);

systemTest(
  "a sample has the CPU time and the memory of a program's children, and its output file is no program",
  async () => {
    using folder = scratchFolder();
    const child =
      "new Uint8Array(2e8).fill(1); for (const end = Date.now() + 200; Date.now() < end;);";
    Deno.writeTextFileSync(
      `${folder.path}/prog`,
      `#!/bin/sh\n'${Deno.execPath()}' eval '${child}'\necho same > "$2"\n`,
      { mode: 0o755 },
    );
    Deno.writeTextFileSync(`${folder.path}/out.txt`, "same\n");
    const args = [
      "--threads",
      "1",
      "--runs",
      "1",
      "--warmup",
      "0",
      "--out",
      "study",
      "--",
      "./prog",
      "{threads}",
      "out.txt",
    ];
    const { code, stderr } = await finish(startCommand("sweep", args, { cwd: folder.path }));
    assert.equal(code, 0, stderr);
    const { cpuSeconds, peakBytes } = JSON.parse(linesOf(`${folder.path}/study/samples.jsonl`)[0]);
    assert.ok(cpuSeconds > 0.02 && peakBytes > 2e8, `${cpuSeconds} s, ${peakBytes} bytes`);
    const { program } = JSON.parse(Deno.readTextFileSync(`${folder.path}/study/machine.json`));
    assert.deepEqual(Object.keys(program), ["./prog"]);
  },
);

systemTest("a Slurm log is found by any pattern in its name", () => {
  using folder = scratchFolder();
  Deno.writeTextFileSync(`${folder.path}/node3-0009.txt`, "");
  assert.equal(
    logPath([`--output=${folder.path}/%N-%4j.txt`], "", "7", 1, "9"),
    `${folder.path}/node3-0009.txt`,
  );
  assert.equal(logPath(["--output=/logs/%x-%A_%2a"], "", "7", 1), "/logs/skein-7_01");
});

test("hyperfine's CSV reads the same in each form that a spreadsheet gives it", () => {
  const rows = [["command", "mean", "stddev", "parameter_threads"], ["p 1", "2.125", "0.1", "1"], [
    "p 2",
    "1.250",
    "0.1",
    "2",
  ]];
  const join = (table: string[][], delimiter: string) =>
    table.map((row) => row.join(delimiter)).join("\r\n");
  const read = (text: string) => readTimings(new TextEncoder().encode(text)).rows;
  for (
    const text of [
      `sep=;\r\n${join(rows, ";").replaceAll(".", ",")}`,
      join(rows.map((row) => row.toReversed().map((cell) => `"${cell}"`)), ","),
      `\ufeffMy scan\n\n${join(rows, "\t").replace("command\tmean", "Command\tMean")}\n\t\t\t\n`,
    ]
  ) assert.deepEqual(read(text), read(join(rows, ",")));
});
