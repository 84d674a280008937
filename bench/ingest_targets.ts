/** `deno task bench:ingest`: whole runs of the loader beside `sqlite3 .import`, on files of several shapes. */
import { ROOT, scratchFolder } from "../lib/testing/harness.ts";

const ROUNDS = 5;
const WORDS = "the quick brown fox jumps over a lazy dog in Köln at noon".split(" ");
const V8_FLAGS =
  "--v8-flags=--max-semi-space-size=4,--heap-growing-percent=20,--no-allocation-site-pretenuring";

let seed = 1;
const random = (): number => (seed = seed * 48_271 % 2_147_483_647) / 2_147_483_647;
const below = (limit: number): number => Math.floor(random() * limit);
const word = (): string => WORDS[below(WORDS.length)];
const day = (): string => new Date(below(2e12)).toISOString().slice(0, 10);
const several = <T>(length: number, make: () => T): T[] => Array.from({ length }, make);
const PROSE = several(30_000, () => [",\n", ' "q"'][below(30)] ?? ` ${word()}`).join("");

function prose(): string {
  const start = below(20_000);
  const text = PROSE.slice(start, start + below(random() < 0.01 ? 70_000 : 400));
  return `"x${text.replaceAll('"', '""')}"`;
}

const SHAPES: Record<string, { rows: number; target?: number; row(i: number): unknown[] }> = {
  "short rows": {
    rows: 1_500_000,
    target: 3,
    row: (i) => [i, day(), (1e4 * random()).toFixed(2), below(1000), `"${word()}, ${word()}"`],
  },
  "22 columns, long cells": {
    rows: 150_000,
    target: 2,
    row: (i) => [i, ...several(10, () => below(10 ** below(9))), ...several(10, word), prose()],
  },
  "reals of 17 digits": { rows: 700_000, row: () => several(4, random) },
};

function run(folder: string, [program, ...args]: string[]): { seconds: number; said: string } {
  const began = performance.now();
  const { success, stdout, stderr } = new Deno.Command(program, { args, cwd: folder }).outputSync();
  const seconds = (performance.now() - began) / 1000;
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  Deno.removeSync(`${folder}/out.db`);
  return { seconds, said: new TextDecoder().decode(stdout) };
}

if (import.meta.main) {
  using folder = scratchFolder();
  const ours = [Deno.execPath(), "run", "-A", V8_FLAGS, `${ROOT}/cmd/ingest.ts`, "t.csv"];
  const commands = [
    ["sqlite3", "out.db", ".import --csv t.csv t"],
    [...ours, "--db", "out.db"],
    [...ours, "--db", "out.db", "--strategy", "pipeline"],
  ];
  for (const [name, { rows, target, row }] of Object.entries(SHAPES)) {
    const lines = Array.from({ length: rows }, (_, i) => `${row(i)}\n`);
    Deno.writeTextFileSync(
      `${folder.path}/t.csv`,
      `${row(0).map((_, i) => `c${i}`)}\n${lines.join("")}`,
    );
    const rounds = several(ROUNDS, () => commands.map((command) => run(folder.path, command)));
    const [shell, staged, pipeline] = commands.map((_, i) =>
      rounds.map((round) => round[i].seconds).sort((a, b) => a - b)[ROUNDS >> 1]
    );
    console.log(
      `${name}: sqlite3 ${shell.toFixed(2)} s; staged ${
        (shell / staged).toFixed(2)
      } times as fast` +
        `${target ? ` (target ${target})` : ""}, ${
          /peak memory \d+ MB/.exec(rounds[0][1].said)
        }; ` +
        `pipeline ${(shell / pipeline).toFixed(2)} times`,
    );
  }
}
