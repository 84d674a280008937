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

const grouped = (): string =>
  `"${(1e7 * random()).toLocaleString("en-US", { maximumFractionDigits: 2 })}"`;

interface Shape {
  /** The file has so many rows, or else 30 MB. */
  rows?: number;
  flags?: string[];
  row(i: number): unknown[];
}

export const SHAPES: Record<string, Shape> = {
  "short rows": {
    rows: 1_500_000,
    row: (i) => [i, day(), (1e4 * random()).toFixed(2), below(1000), `"${word()}, ${word()}"`],
  },
  "22 columns, long cells": {
    rows: 150_000,
    row: (i) => [i, ...several(10, () => below(10 ** below(9))), ...several(10, word), prose()],
  },
  "exponents": {
    row: () => several(5, () => (random() * 10 ** (below(20) - 10)).toExponential(6)),
  },
  "grouped numbers": { row: (i) => [i, ...several(4, grouped)] },
  "--dates": {
    flags: ["--dates", "dmy"],
    row: (i) => [i, ...several(3, () => day().split("-").reverse().join("/")), word()],
  },
  "padded numbers": { row: () => several(5, () => (1e4 * random()).toFixed(2).padStart(10)) },
  "reals of 17 digits": { row: () => several(4, random) },
};

export function csvOf({ rows = Infinity, row }: Shape): string {
  const lines = [`${row(0).map((_, i) => `c${i}`)}\n`];
  for (let bytes = 0; rows < Infinity ? lines.length <= rows : bytes < 30e6;) {
    bytes += lines[lines.push(`${row(lines.length)}\n`) - 1].length;
  }
  return lines.join("");
}

interface Timing {
  seconds: number;
  cpuSeconds: number;
  said: string;
}

function run(folder: string, command: string[]): Timing {
  const began = performance.now();
  // The shell's `times` ends with the CPU time of its children.
  const { success, stdout, stderr } = new Deno.Command("bash", {
    args: ["-c", '"$@" && times', "bash", ...command],
    cwd: folder,
  }).outputSync();
  const seconds = (performance.now() - began) / 1000;
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  Deno.removeSync(`${folder}/out.db`);
  const said = new TextDecoder().decode(stdout);
  const [, user, system] = /0m([\d.]+)s 0m([\d.]+)s\n$/.exec(said)!.map(Number);
  return { seconds, cpuSeconds: user + system, said };
}

if (import.meta.main) {
  using folder = scratchFolder();
  for (
    const [name, shape] of Object.entries(SHAPES).filter(([name]) =>
      name.includes(Deno.args[0] ?? "")
    )
  ) {
    Deno.writeTextFileSync(`${folder.path}/t.csv`, csvOf(shape));
    const ours = [
      Deno.execPath(),
      "run",
      "-A",
      V8_FLAGS,
      `${ROOT}/cmd/ingest.ts`,
      "t.csv",
      "--db",
      "out.db",
      ...shape.flags ?? [],
    ];
    const commands = [["sqlite3", "out.db", ".import --csv t.csv t"], ours, [
      ...ours,
      "--strategy",
      "pipeline",
    ]];
    const rounds = several(ROUNDS, () => commands.map((command) => run(folder.path, command)));
    const medians = (measure: "seconds" | "cpuSeconds"): number[] =>
      commands.map((_, i) =>
        rounds.map((round) => round[i][measure]).sort((a, b) => a - b)[ROUNDS >> 1]
      );
    const [[shell, staged, pipeline], [shellCpu, stagedCpu]] = [
      medians("seconds"),
      medians("cpuSeconds"),
    ];
    console.log(
      `${name}: sqlite3 ${shell.toFixed(2)} s; staged ${
        (shell / staged).toFixed(2)
      } times as fast, ` +
        `${(stagedCpu / shellCpu).toFixed(2)} times the CPU time, ${
          /peak memory \d+ MB/.exec(rounds[0][1].said)
        }; ` +
        `pipeline ${(shell / pipeline).toFixed(2)} times as fast`,
    );
  }
}
