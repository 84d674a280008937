/** A loop gives the plain loop's answer, wherever it is split. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import {
  parallelFilter,
  parallelFold,
  parallelFor,
  parallelMap,
  parallelReduce,
  parallelSort,
  parallelSortBy,
  Queue,
  Scope,
  sharedArray,
  spawn,
  ThreadError,
} from "../../../mod.ts";
import { holds, systemTest, test } from "../../testing/harness.ts";
import { programPasses } from "../../testing/programs.ts";
import { captureWarnings, splitAt } from "../../testing/loops.ts";

// deno-lint-ignore no-explicit-any
type Any = any;

class Rect {
  constructor(public n: number) {}
  get area() {
    return this.n * this.n;
  }
}

class Sealed {
  #n: number;
  constructor(n: number) {
    this.#n = n;
  }
  get n() {
    return this.#n;
  }
}

/** Each makes an item from a number. `common` is one object that several items may hold. */
const MAKERS: ((n: number, common: object) => unknown)[] = [
  (n) => n,
  (n) => `${n}`,
  (n) => ({ n, list: [n, 1] }),
  (n, common) => ({ n, common }),
  (n) => Buffer.from([n, 65]),
  (n) => new Uint8Array([0, n, 2]).subarray(1),
  (n) => new Rect(n),
  (n) => new Sealed(n),
  (n) => new Map([[n, new Date(n)]]),
  (n) => ({ n, twice: () => 2 * n }),
  (n) => Object.freeze({ n }),
  (n) => Object.defineProperty({}, "n", { get: () => n }),
  (n) => Object.assign(Object.create(null), { n }),
];

const BODIES: ((item: Any, state: Any) => unknown)[] = [
  (item) => item,
  (item) => ({ item }),
  (
    item,
  ) => [
    item.n,
    item.area,
    item.twice?.(),
    item.length,
    "toString" in Object(item),
    item.toString?.("hex"),
  ],
  (item) => Promise.resolve(item.n ?? 0),
  (item) => item.n % 3 ? item.n : new WeakMap(),
  (item) => {
    if (item.n > 5) throw new RangeError(`${item.n}`);
    return item.n;
  },
  (item) => item.list?.push(item.list.reverse()[0]),
  (item) => typeof item === "object" && !ArrayBuffer.isView(item) && (item.seen = true),
  (item) => item.common && ++item.common.count,
  (item) => ArrayBuffer.isView(item) && (item as Uint8Array).fill(7).length,
  (item) => item instanceof Map && item.clear(),
  (item, state) => item.n % 2 ? ++state.count : state.count,
];

const outcomeOf = (loop: () => unknown) =>
  Promise.try(loop).then((value) => ({ value }), (error) => ({ error: `${error}` }));
const show = (value: unknown) => Deno.inspect(value, { depth: 9, getters: true });
const cases = fc.record({
  recipes: fc.array(fc.tuple(fc.constantFrom(...MAKERS), fc.nat(7)), { maxLength: 6 }),
  body: fc.constantFrom(...BODIES),
});

test("parallelMap and parallelFilter give the plain loop's results, errors and changes, at every split", () =>
  holds(
    fc.asyncProperty(cases, async ({ recipes, body }) => {
      using _warnings = captureWarnings();
      const makeItems = () => {
        const common = { count: 0 };
        return recipes.map(([make, n]) => make(n, common));
      };
      const plainItems = makeItems();
      const plain: Any = await outcomeOf(async () => {
        const state = { count: 0 };
        const results = [];
        for (const item of plainItems) results.push(await body(item, state));
        return results;
      });
      for (let unit = 0; unit <= recipes.length; unit++) {
        const items = makeItems();
        const mapped: Any = await outcomeOf(() =>
          splitAt(unit, () => parallelMap(items, body, { count: 0 }))
        );
        assert.equal(show(mapped), show(plain), `split at ${unit}`);
        if (!("value" in plain)) continue;
        assert.equal(show(items), show(plainItems), `the items, split at ${unit}`);
        assert.deepEqual(
          items.map((item, i) => mapped.value[i] === item),
          plainItems.map((item, i) => plain.value[i] === item),
        );
        const others = makeItems();
        const kept = await splitAt(unit, () => parallelFilter(others, body, { count: 0 }));
        assert.deepEqual(
          kept.map((each) => others.indexOf(each)),
          others.filter((_, i) => plain.value[i]).map((each) => others.indexOf(each)),
        );
      }
    }),
    400,
  ));

test("the seam does send the work to another thread", async () => {
  assert.deepEqual(
    await splitAt(1, () => parallelMap([0, 1, 2], () => "WorkerGlobalScope" in globalThis)),
    [false, true, true],
  );
});

test("parallelFold merges its totals in the order of the items, at every split", () =>
  holds(
    fc.asyncProperty(fc.array(fc.string(), { maxLength: 8 }), async (words) => {
      for (let unit = 0; unit <= words.length; unit++) {
        const list = await splitAt(unit, () =>
          parallelFold(
            words,
            (): string[] => [],
            (list, word, mark) => (list.push(word + mark), list),
            (a, b) => Promise.resolve(a.concat(b)),
            "!",
          ));
        assert.deepEqual(
          list,
          words.map((word) => `${word}!`),
        );
        const length = await splitAt(unit, () =>
          parallelFold(words, () => 0, (sum, word) => sum + word.length, (a, b) => a + b));
        assert.equal(length, words.join("").length);
      }
    }),
    30,
  ));

test("parallelSortBy is toSorted, with the caller's own items", () => {
  const numbers = fc.array(
    fc.oneof(
      fc.nat(3),
      fc.double({ noNaN: true }),
      fc.constantFrom(-0, 1 + 2 ** -40, 1 + 2 ** -21),
    ),
    { size: "large" },
  );
  return holds(fc.asyncProperty(fc.oneof(numbers, fc.array(fc.string())), async (keys) => {
    const items = (keys as number[]).map((key) => ({ key }));
    const sorted = await splitAt(keys.length >> 1, () => parallelSortBy(items, ({ key }) => key));
    const expected = items.toSorted((a, b) => a.key < b.key ? -1 : a.key > b.key ? 1 : 0);
    assert.ok(sorted.length === items.length && sorted.every((item, i) => item === expected[i]));
  }));
});

test("parallelSortBy sorts many items, and refuses keys that have no order", async () => {
  const items = Array.from({ length: 60_000 }, (_, i) => 1.7e12 + i * 7919 % 1000);
  assert.deepEqual(await parallelSortBy(items, (n) => -n), items.toSorted((a, b) => b - a));
  await assert.rejects(parallelSortBy([1, NaN], (n) => n), /that of item 1 is NaN/);
  await assert.rejects(parallelSortBy([1, "a"], (n) => n), /all numbers or all strings/);
  await assert.rejects(
    Reflect.apply(parallelSort, undefined, [new Int8Array(2), () => 0]),
    /no comparator; use parallelSortBy/,
  );
});

test("a reducer that is not associative, or that changes its operand, gives the plain answer at every size", async () => {
  using warnings = captureWarnings();
  for (const length of [3, 1025, 5000]) {
    const people = Array.from({ length }, (_, i) => ({ age: i % 7 }));
    const ages = people.map(({ age }) => age);
    const reducers: [Any[], Any, Any][] = [
      [people, (sum: number, { age }: Any) => sum + age, 0],
      [ages, (sum: number, age: number) => sum + age * age, 0],
      [ages, (count: number) => count + 1, 0],
      [people, (into: Any, more: Any) => (into.age += more.age, into), { age: 0 }],
      [people, (a: Any, b: Any) => b.age > a.age ? b : a, people[0]],
    ];
    for (const [items, fn, initial] of reducers) {
      const expected = items.reduce(fn, structuredClone(initial));
      assert.deepEqual(
        await splitAt(1, () => parallelReduce(items, fn, structuredClone(initial))),
        expected,
      );
    }
    assert.deepEqual(people.map(({ age }) => age), ages);
  }
  assert.equal(warnings.filter((text) => /not associative.*parallelFold/s.test(text)).length, 1);
});

test("parallelReduce takes neither close results nor a total of another kind for associative", async () => {
  using _warnings = captureWarnings();
  const times = Array.from({ length: 3000 }, (_, i) => 1.7e12 + i);
  const cases: [Any[], Any, Any][] = [
    [times, (free: number, arrival: number) => Math.max(free, arrival) + 5, 0],
    [times.map(Math.sin), (a: number, b: number) => a + b, 0],
    [times.map((time) => time * 1000 + 1), (a: number, b: number) => a + b, 0],
    [times, (a: Any, b: Any) => a + b, ""],
    [times.map(() => 3), (sum: number, n: number) => sum + Math.min(n, 1000), 0],
    [times.map(() => 3), (sum: number, n: number) => n < 1000 ? sum + n : sum, 0],
  ];
  for (const [items, fn, initial] of cases) {
    assert.equal(
      await splitAt(1, () => parallelReduce(items, fn, initial)),
      items.reduce(fn, initial),
    );
  }
  const most = () =>
    parallelReduce(times.map(Math.sin), (a, b) => Math.max(a, b), 0, { fallback: "throw" });
  assert.equal(await splitAt(1, most), Math.max(...times.map(Math.sin)));
});

async function fibonacci(n: number): Promise<number> {
  if (n < 2) return n;
  const [a, b] = await parallelMap([n - 1, n - 2], fibonacci);
  return a + b;
}

test("loops nest and recurse, also on a spawned thread while the main one is blocked", async () => {
  assert.equal(await splitAt(1, () => fibonacci(12)), 144);
  const cells = sharedArray(Int32Array, 4 * 50);
  await splitAt(
    1,
    () =>
      parallelFor(4, (row, cells) =>
        parallelFor(
          50,
          (column, row, cells) => cells[50 * row + column]++,
          row,
          cells,
        ), cells),
  );
  assert.ok(cells.every((count) => count === 1));
  const results = new Queue<number>();
  const spawned = spawn(async (results) => {
    const slow = (
      n: number,
    ) => (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5), n);
    for (let round = 0; round < 2; round++) {
      results.pushSync((await parallelMap([1, 2, 3, 4, 5, 6], slow)).length);
    }
  }, results);
  assert.deepEqual([await results.pop(), results.popSync({ timeoutMs: 30_000 })], [6, 6]);
  await spawned;
});

test("a helper that dies fails its loop, and the next loop gets a new one", async () => {
  await assert.rejects(
    splitAt(0, () => parallelFor(1, () => new Promise(() => self.close()))),
    ThreadError,
  );
  assert.deepEqual(await splitAt(0, () => parallelMap([1], (n) => n + 1)), [2]);
});

test("an error ends the items that wait on other threads", async () => {
  const started = new Queue();
  const body = (i: number, started: Queue): unknown => {
    if (i > 0) return started.pushSync(i) && new Queue().popSync();
    started.popSync();
    throw new RangeError("first");
  };
  await assert.rejects(splitAt(1, () => parallelFor(2, body, started)), /first/);
});

test("a cancelled sort leaves the same values", async () => {
  const values = sharedArray(Int32Array, 2_000_000).map((_, i) => i * 7919 % 1000);
  const shared = sharedArray(Int32Array, values);
  const started = new Queue();
  const scope = new Scope();
  const sorted = scope.spawn(
    (shared, started) => started.pushSync(1) && parallelSort(shared),
    shared,
    started,
  );
  await started.pop();
  scope.cancel();
  await sorted.catch(() => {});
  assert.deepEqual(shared.slice().sort(), values.sort());
});

systemTest("captured values fare alike in a short loop and in a long one", () =>
  programPasses({
    "main.ts": `import assert from "node:assert/strict";
      import { parallelFilter, parallelMap } from "@skein/skein";
      const slowly = <T>(value: T) => { for (const end = performance.now() + 0.2; performance.now() < end;); return value; };
      class Shape { constructor(public id: number) {} }
      for (const length of [3, 1500]) {
        const shapes = Array.from({ length }, (_, id) => new Shape(id));
        const picked = new Set([shapes[0], shapes.at(-1)]);
        const kept = await parallelFilter(shapes, (shape) => slowly(shape instanceof Shape && picked.has(shape)));
        assert.ok(kept.length === 2 && kept[1] === shapes.at(-1));
        const labels = [{ name: "even" }, { name: "odd" }];
        assert.ok((await parallelMap(shapes, ({ id }) => slowly(labels[id % 2]))).every((label, id) => label === labels[id % 2]));

        const seen: number[] = [];
        await parallelMap(shapes, ({ id }) => slowly(id === length - 1 && seen.push(id)));
        assert.deepEqual(seen, [length - 1]);

        let factor = 2;
        const settings = { offset: 1 };
        const scaled = parallelMap(shapes, ({ id }) => slowly(id * factor));
        const shifted = parallelMap(shapes, ({ id }) => slowly(id + settings.offset));
        factor = settings.offset = 0;
        assert.deepEqual([await scaled, await shifted], [shapes.map(({ id }) => 2 * id), shapes.map(({ id }) => id + 1)]);
      }`,
  }));

systemTest(
  "loops share one set of threads, and a burst of quick spawns reuses a few",
  () =>
    programPasses({
      "main.ts": `import assert from "node:assert/strict";
      import { parallelFor, spawn } from "@skein/skein";
      let started = 0;
      globalThis.Worker = class extends Worker { constructor(url: string, options: WorkerOptions) { super(url, options); started++; } };
      const slow = () => { for (const end = performance.now() + 1; performance.now() < end;); };
      await Promise.all(Array.from({ length: 8 }, () => parallelFor(10, () => parallelFor(20, slow))));
      assert.ok(started <= navigator.hardwareConcurrency, \`\${started} threads for loops\`);
      await Promise.all(Array.from({ length: 10_000 }, (_, n) => spawn((n) => 2 * n, n)));
      assert.ok(started <= 5 * navigator.hardwareConcurrency + 8, \`\${started} threads in all\`);`,
    }),
);
