/** Programs as users write them, each beside its plain form. */
import { pbkdf2Sync } from "node:crypto";
import {
  parallel,
  parallelFilter,
  parallelFold,
  parallelFor,
  parallelMap,
  parallelSortBy,
  sharedArray,
  spawn,
} from "../mod.ts";
import {
  markdownPage,
  numbers,
  people,
  renderPage,
  sentence,
  wordsOf,
} from "./support/workloads.ts";

/** `makeInput` runs once, and only if the group is chosen. */
function compare<Input>(
  group: string,
  makeInput: () => Input,
  plain: (input: Input) => unknown,
  threaded: (input: Input) => unknown,
): void {
  let input: Input | undefined;
  for (const [name, run] of Object.entries({ plain, parallel: threaded })) {
    Deno.bench(
      { group, name: `${group}, ${name}`, baseline: run === plain, n: 5, warmup: 3 },
      async (timer) => {
        input ??= makeInput();
        timer.start();
        await run(input);
        timer.end();
      },
    );
  }
}

compare(
  "600 Markdown pages",
  () => Array.from({ length: 600 }, markdownPage),
  (pages) => pages.map(renderPage),
  (pages) => parallel(pages).map(renderPage),
);

const SIZE = 2000;
const image = sharedArray(Uint8Array, SIZE * SIZE).map((_, i) => i * 7919);
const source = sharedArray(Uint8Array, image);
const blurred = sharedArray(Uint8Array, SIZE * SIZE);
const clamp = (n: number): number => Math.max(0, Math.min(SIZE - 1, n));
function blurRow(y: number): void {
  for (let x = 0; x < SIZE; x++) {
    let sum = 0;
    for (let dy = -2; dy <= 2; dy++) {
      for (let dx = -2; dx <= 2; dx++) sum += source[clamp(y + dy) * SIZE + clamp(x + dx)];
    }
    blurred[y * SIZE + x] = sum / 25;
  }
}
compare("a blur", () => SIZE, (rows) => {
  for (let y = 0; y < rows; y++) blurRow(y);
}, (rows) => parallelFor(rows, blurRow));

function fibonacci(n: number): number {
  return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
}
compare(
  "two slow items",
  () => [37, 37],
  (items) => items.map(fibonacci),
  (items) => parallelMap(items, fibonacci),
);

async function splitFibonacci(n: number): Promise<number> {
  if (n < 27) return fibonacci(n);
  const [a, b] = await parallelMap([n - 1, n - 2], splitFibonacci);
  return a + b;
}
compare("a recursive Fibonacci", () => 39, fibonacci, splitFibonacci);

type Counts = Map<string, number>;
function addWords(counts: Counts, line: string): Counts {
  for (const word of wordsOf(line)) counts.set(word, (counts.get(word) ?? 0) + 1);
  return counts;
}
function mergeCounts(counts: Counts, more: Counts): Counts {
  for (const [word, count] of more) counts.set(word, (counts.get(word) ?? 0) + count);
  return counts;
}
compare(
  "a word count",
  () => Array.from({ length: 100_000 }, () => sentence(14)),
  (lines) => lines.reduce(addWords, new Map()),
  (lines) => parallelFold(lines, (): Counts => new Map(), addWords, mergeCounts),
);

compare(
  "sorting 1 M objects",
  () => people(1e6),
  (all) => all.toSorted((a, b) => a.income - b.income),
  (all) => parallelSortBy(all, (each) => each.income),
);
compare(
  "a cheap map of 1 M objects",
  () => people(1e6),
  (all) => all.map((each) => each.age + 1),
  (all) => parallelMap(all, (each) => each.age + 1),
);
compare(
  "a cheap filter of 2 M numbers",
  () => numbers(2e6),
  (all) => all.filter((n) => n > 0.5),
  (all) => parallelFilter(all, (n) => n > 0.5),
);

compare(
  "a cheap chain over 1 M numbers",
  () => numbers(1e6),
  (all) => all.map((n) => 2 * n).filter((n) => n > 1),
  (all) => parallel(all).map((n) => 2 * n).filter((n) => n > 1),
);

async function* streamOf(lines: string[]): AsyncGenerator<string> {
  yield* lines;
}
compare(
  "a fold over a stream",
  () => Array.from({ length: 100_000 }, () => sentence(14)),
  async (lines) => {
    const counts: Counts = new Map();
    for await (const line of streamOf(lines)) addWords(counts, line);
  },
  (lines) => parallel(streamOf(lines)).fold((): Counts => new Map(), addWords, mergeCounts),
);

async function waitAndHash(n: number): Promise<string> {
  await new Promise((resolve) => setTimeout(resolve, 10));
  return pbkdf2Sync(`${n}`, "salt", 3000, 8, "sha256").toString("hex");
}
compare(
  "waiting and hashing",
  () => numbers(300),
  (all) => Promise.all(all.map(waitAndHash)),
  (all) => parallel(all).map(waitAndHash),
);

function buildIndex(): Map<number, { doc: number; weight: number }[]> {
  return new Map(
    numbers(500).map((_, key) => [key, numbers(200).map((weight, doc) => ({ doc, weight }))]),
  );
}
function bestDoc(index: ReturnType<typeof buildIndex>, query: number): number {
  return index.get(Math.floor(500 * query))!.toSorted((a, b) =>
    Math.sin(a.weight + query) - Math.sin(b.weight + query)
  )[0].doc;
}
compare(
  "queries of a large captured index",
  () => ({ index: buildIndex(), queries: numbers(3000) }),
  ({ index, queries }) => queries.map((query) => bestDoc(index, query)),
  ({ index, queries }) => parallel(queries).map((query) => bestDoc(index, query)),
);

const countWords = (line: string): number => wordsOf(line).length;
Deno.bench(
  { group: "spawn", name: "spawn, self-contained", baseline: true },
  async () => void await spawn((line) => line.length, "a b"),
);
Deno.bench(
  { group: "spawn", name: "spawn, with an import and a helper" },
  async () => void await spawn((line) => countWords(line), "a b"),
);
