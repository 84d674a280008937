/** Seeded files of many layouts. Each loads as its table, or is refused with advice of which one gives that table. */
import assert from "node:assert/strict";
import { seededRandom } from "../../support/cli/random.ts";
import { systemTest } from "../../testing/harness.ts";
import { adviceIn, load } from "../../testing/ingest_load.ts";

const FILES = 200;
const WORDS = [
  "tea",
  "jam",
  "Olive oil",
  "rye",
  "salt, coarse",
  "Köln",
  "it's",
  "a; b",
  "plum",
  "North",
];
const NAMES = [
  "id",
  "Unit price",
  "when",
  "price, EUR",
  "item",
  "share",
  "code",
  "Q1 sales",
  "note",
];
const ABOVE = [
  ["Stock report"],
  ["Stock report", ""],
  ["# made by the till, version 2", "# units: pieces"],
  ["Account:§1234", "Period:§May", ""],
  Array.from({ length: 14 }, (_, i) => `Remark number ${i} applies`),
];
const BELOW = [["", "Source: the stock book"], ["* All figures are rounded."], [
  "",
  "This file was made on request.",
]];

function generate(seed: number) {
  const random = seededRandom(seed);
  const below = (limit: number) => Math.floor(random() * limit);
  const pick = <T>(list: T[]) => list[below(list.length)];
  const sometimes = (chance: number) => random() < chance;
  const delimiter = pick([",", ",", ",", ";", ";", "\t", "|", "^", "~", " "]);
  const quote = sometimes(0.1) ? "'" : '"';
  const values = [
    (i: number) => `${i + 1}`,
    () => `${below(900)}`,
    () => `${below(90)}.${1 + below(9)}`,
    () => `2024-0${1 + below(9)}-1${below(9)}`,
  ];
  const texts = [
    () => pick(WORDS),
    () => `AB${100 + below(900)}`,
    () => sometimes(0.4) ? "" : pick(WORDS),
  ];
  const columns = Array.from(
    { length: 2 + below(6) },
    (_, i) => pick(i === 0 ? [...values, texts[0]] : i === 1 ? values : [...values, ...texts]),
  );
  const rows = Array.from(
    { length: pick([3, 5, 12, 60, 400]) },
    (_, i) => columns.map((make) => make(i)),
  );
  const first = below(NAMES.length);
  const names = sometimes(0.85)
    ? columns.map((_, i) => NAMES[(first + i) % NAMES.length])
    : undefined;
  const quotesAll = quote === "'" || sometimes(0.2);
  const lineOf = (cells: string[]) =>
    cells.map((cell) =>
      (quotesAll && !/^[\d.]+$/.test(cell)) || cell.includes(delimiter) ||
        (cell === "" && delimiter === " ")
        ? quote + cell.replaceAll(quote, quote + quote) + quote
        : cell
    ).join(delimiter);
  const isPadded = sometimes(0.3) && delimiter !== " ";
  const notes = (lines: string[]) =>
    lines.map((line) => line.split("§")).map((cells) =>
      cells[0].startsWith("#") ? cells[0] : lineOf(cells).replace(/^(""|'')$/, "") +
        (isPadded ? delimiter.repeat(columns.length - cells.length) : "")
    );
  const body = rows.map(lineOf);
  if (sometimes(0.15)) body.splice(1 + below(body.length - 1), 0, "# paused here");
  const lines = [
    ...sometimes(0.4) ? notes(pick(ABOVE)) : [],
    ...names ? [lineOf(names)] : [],
    ...body,
    ...sometimes(0.25) ? notes(pick(BELOW)) : [],
    ...sometimes(0.08)
      ? ["", lineOf(["Product", "Units"]), lineOf(["Tea", "5"]), lineOf(["Jam", "7"])]
      : [],
  ];
  return {
    text: `${lines.join("\n")}\n`,
    names: names ?? columns.map((_, i) => `column_${i + 1}`),
    rows,
  };
}

systemTest(
  "a file loads as its table, or the advice leads to it, and all advice works",
  async () => {
    const faults = [];
    let unasked = 0;
    for (let seed = 1; seed <= FILES; seed++) {
      const { text, names, rows } = generate(seed);
      const isRight = ({ table }: Awaited<ReturnType<typeof load>>) =>
        table.columns.replace(/ [A-Z]*(,|$)/g, "$1") === names.join() &&
        JSON.stringify(table.rows.map((row) => row.map((cell) => `${cell ?? ""}`))) ===
          JSON.stringify(rows);
      const loaded = await load(text);
      const advised = loaded.error === undefined
        ? []
        : await Array.fromAsync(adviceIn(loaded.error), (options) => load(text, options));
      if (loaded.error === undefined) unasked++;
      if (![loaded, ...advised].some(isRight) || advised.some(({ error }) => error)) {
        faults.push(`seed ${seed}: ${loaded.error ?? loaded.result.notes}`);
      }
    }
    assert.deepEqual(faults, []);
    assert.ok(unasked > 0.75 * FILES, `only ${unasked} loaded unasked`);
  },
);
