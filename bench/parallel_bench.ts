/** Parallel loops, beside the built-in loops that they replace. */
import { seededRandom } from "../lib/support/cli/random.ts";
import { parallelMap, parallelSort, sharedArray } from "../mod.ts";
import { benchItems, perItems } from "./support/items.ts";

const random = seededRandom(1);
const SORTED_ITEMS = 10_000_000;
const SHAPES: Record<string, () => number> = {
  uniform: random,
  skewed: () => Math.exp(40 * random() ** 4),
};

function benchSort(
  shape: string,
  name: string,
  values: () => Float64Array,
  sort: (items: Float64Array) => unknown,
): void {
  const options = { group: `sorting ${shape} doubles`, n: 3, warmup: 1 };
  Deno.bench({ ...options, name: perItems(name, SORTED_ITEMS) }, async (timer) => {
    const items = values();
    timer.start();
    await sort(items);
    timer.end();
  });
}

for (const [shape, next] of Object.entries(SHAPES)) {
  let values: Float64Array | undefined;
  const unsorted = (): Float64Array => values ??= new Float64Array(SORTED_ITEMS).map(next);
  benchSort(shape, "the built-in sort", () => unsorted().slice(), (items) => items.sort());
  benchSort(shape, "parallelSort", () => sharedArray(Float64Array, unsorted()), parallelSort);
}

function compute(steps: number): number {
  let value = 0;
  for (let i = 1; i <= steps; i++) value += Math.sqrt(i);
  return value;
}

const WORK = {
  "even work": Float64Array.from({ length: 20_000 }, () => 5000),
  // The last hundredth of the items is nine tenths of the work.
  "very uneven work": Float64Array.from({ length: 20_000 }, (_, i) => i < 19_800 ? 500 : 450_000),
};
for (const [what, items] of Object.entries(WORK)) {
  benchItems(`mapping ${what}`, "map", items.length, () => Promise.resolve(items.map(compute)));
  benchItems(`mapping ${what}`, "parallelMap", items.length, () => parallelMap(items, compute));
}

const few = Array.from({ length: 100 }, (_, i) => i);
Deno.bench(
  { group: "mapping cheap items", name: perItems("parallelMap", few.length) },
  async () => {
    await parallelMap(few, (n) => n + 1);
  },
);
