/** Writes a program of several modules, which runs random loops plainly and in parallel, and compares all that they touch. */
import { seededRandom } from "../support/cli/random.ts";

const MODEL = `
export const Level = Object.freeze({ LOW: Object.freeze({ rank: 0 }), HIGH: Object.freeze({ rank: 1 }) });
export const TAG = Symbol("tag");
export class Shape {
  static made = "often";
  constructor(n) { this.n = n; }
  get area() { return this.n * this.n; }
  grow() { return ++this.n; }
}
export class Square extends Shape { grow() { return super.grow() + 1; } }
export class Sealed { #n; constructor(n) { this.#n = n; } get n() { return this.#n; } }
export class Refused extends Error { constructor(item) { super("refused", { cause: item }); this.level = Level.HIGH; } }
export function Old(n) { this.n = n; }
Old.prototype.twice = function () { return 2 * this.n; };`;

const STATE = `
import { Level } from "./model.js";
let seed, last;
export let limit, log, table, bytes, rows;
export function reset() {
  [seed, last, limit, log, bytes] = [1, undefined, 3, [], new Uint8Array(8)];
  rows = [{ n: 0 }, { n: 1 }];
  table = new Map([[0, Level.LOW], [1, Level.HIGH], [2, rows[0]]]);
}
export const draw = () => seed = seed * 7 % 101;
export const setLimit = (value) => void (limit = value);
export const remember = (value) => void (last = value);
export const recall = () => last;
export const all = () => ({ seed, last, limit, log, table, bytes, rows });`;

/** Each makes an item from `n`, the `common` object, the `previous` item, and a `matrix` of bytes. */
const ITEMS = [
  "n",
  "`text ${n}`",
  "({ n, list: [n, 1] })",
  "({ n, list: [n, , -0, NaN] })",
  "({ n, common })",
  "({ n, parent: previous })",
  "previous ?? n",
  "({ n, level: n % 2 ? Level.HIGH : Level.LOW })",
  "({ n, row: state.rows[n % 2] })",
  "new Shape(n)",
  "new Square(n)",
  "new Old(n)",
  "Object.freeze({ n })",
  "Object.seal({ n, list: Object.freeze([n]) })",
  "Object.assign(Object.create(null), { n })",
  "Object.assign(Object.create(common), { n })",
  "Object.defineProperty({ b: 1, 2: 2, a: 3 }, 'n', { value: n, writable: true })",
  "({ get n() { return this.hidden; }, hidden: n })",
  "({ n, [TAG]: n, [Symbol.for('shared')]: 1n })",
  "Object.assign([n, n], { n })",
  "new Map([[n, new Date(n)], [common, new Set([n])]])",
  "({ n, view: matrix.subarray(2 * n, 2 * n + 2) })",
  "({ n, view: matrix.subarray(n, n + 3) })",
  "((own) => ({ n, view: own.subarray(1), whole: own }))(new Uint8Array(4))",
  "({ n, view: Buffer.from([n, 1]) })",
  "({ n, pattern: Object.assign(/a/y, { lastIndex: n % 2 }) })",
  "({ n, twice: () => 2 * n })",
  "({ n, url: new URL('http://localhost/' + n) })",
  "Object.assign(new RangeError('kept'), { n })",
  "((item) => item.self = item)({ n })",
  "new Sealed(n)",
];

/** `x` is the item as an object, and `n` its number. */
const READS = [
  "item",
  "n",
  "[x.area, x.twice?.(), x.depth, x.parent?.depth, x.common?.count, x.count]",
  "[x.level === Level.HIGH, x instanceof Shape, x.row === state.rows[0], x[TAG]]",
  "table.get(n % 3)",
  "[limit, log.length, recall(), bytes[n % 8], local.count, total]",
  "[Object.keys(x), Object.isFrozen(x), Object.isSealed(x.list), 1 in Object(x.list)]",
  "[x.view?.byteOffset >= 0, x.view?.[0], x.view?.[1], x.whole?.[1]]",
  "x.view?.subarray(1)",
  "[x.pattern?.lastIndex, x.url?.pathname]",
  "new Square(n)",
  "Object.freeze({ item, level: Level.LOW, [TAG]: x.list })",
  "Object.assign(new Array(3), { 1: x.common })",
  "new Map([[item, new Set([x.parent, Shape.made])]])",
  "new Uint16Array(4).fill(n).subarray(1, 3)",
  "n === 5 ? () => n : Shape",
  "argument.items.indexOf(item)",
];

const WRITES = [
  "Reflect.set(x, 'seen', n)",
  "x.n = n + 1",
  "delete x.n; x.n = n",
  "x.list?.push(out)",
  "x.list?.reverse()",
  "if (x.list) x.list.named = n",
  "x.grow?.()",
  "x.depth = (x.parent?.depth ?? 0) + 1",
  "if (x.parent) Reflect.set(Object(x.parent), 'child', item)",
  "if (x.common) x.common.count++",
  "if (x.row) x.row.n += n",
  "if (x.view) x.view[0] += 1 + x.view[1]",
  "x.pattern?.test('aa')",
  "if (x.url) x.url.hash = 'h'",
  "if (x instanceof Map) x.delete(x.keys().next().value)",
  "if (!ArrayBuffer.isView(x)) Object.freeze(x)",
  "Object.defineProperty(x, TAG, { value: new Shape(n) })",
  "Object.setPrototypeOf(x, Old.prototype)",
  "log.push(n)",
  "out.push(draw())",
  "setLimit(n % 4)",
  "remember(n); out.push(recall()); remember(undefined)",
  "bytes[n % 8]++",
  "table.set(n % 3, Level.LOW)",
  "Shape.made = n",
  "local.count = n % 2",
  "total += n",
  "argument.count++",
];

const THROWS = [
  "throw new Refused(item)",
  "throw Level.HIGH",
  "throw n",
  "x.missing.member",
  "JSON.parse('{')",
];
const AWAITS = ["await 0", "await new Promise((resolve) => setImmediate(resolve))"];

const MAIN = `
import assert from "node:assert/strict";
import { parallel, parallelMap, setThreadCount } from "@skein/skein";
import { addHooks } from "LIB/core/hooks.ts";
import { withPlan } from "LIB/testing/loops.ts";
import { describeGraph } from "LIB/testing/object_graph.ts";
import { cases, local, resetLocal, totalNow } from "./cases.js";
import * as model from "./model.js";
import * as state from "./state.js";

setThreadCount(8);
console.warn = () => {};
let shared = 0;
addHooks({ loopEnded: (_label, _began, staysBecause) => shared += Number(staysBecause === undefined) });
const classes = [model.Shape, model.Square, model.Sealed, model.Refused, model.Old];
const constants = [...classes, ...classes.map((each) => each.prototype), ...Object.values(model.Level), model.TAG];

async function outcomeOf({ makers }, loop) {
  state.reset();
  resetLocal();
  const [common, matrix, items] = [{ count: 0 }, new Uint8Array(64), []];
  for (const make of makers) items.push(make(items.length, common, items.at(-1), matrix));
  const argument = { count: 0, items: makers.length % 3 === 0 ? items : [] };
  const outcome = await Promise.try(loop, items, argument).then((value) => ({ value }), (error) => ({ error }));
  return describeGraph([outcome, items, argument, state.all(), local, totalNow(), model.Shape.made], constants);
}

for (const each of cases) {
  const { body, form, plan } = each;
  const plain = await outcomeOf(each, async (items, argument) => {
    const results = [];
    for (const item of items) results.push(await body(item, argument));
    return results;
  });
  const got = await outcomeOf(each, (items, argument) => withPlan(plan, () => {
    if (form === "short") return parallelMap(items, body, argument);
    const run = (item) => body(item, argument);
    if (form === "stream") return Array.fromAsync(parallel(items.values()).map(run));
    if (form === "array") return parallel(items).map(run);
    return parallel(items).fold(() => [], (all, item) => (all.push(run(item)), all), (a, b) => a.concat(b));
  }));
  assert.deepEqual(got, plain, [form, JSON.stringify(plan), body, ...each.makers, ...got.filter((line, i) => line !== plain[i]), "plain:", ...plain.filter((line, i) => line !== got[i])].join("\\n"));
}
console.log(shared);`;

/** The program prints how many of its loops helpers took part in to the end. `lib` is the URL of that folder. */
export function fuzzProgram(seed: number, count: number, lib: string): Record<string, string> {
  const random = seededRandom(seed);
  const below = (limit: number): number => Math.floor(random() * limit);
  const pick = <T>(list: T[]): T => list[below(list.length)];
  const sometimes = (code: string): string =>
    pick([code, `if (n % 3 === ${below(3)}) { ${code} }`, `if (n === ${below(12)}) { ${code} }`]);
  const cases = Array.from({ length: count }, () => {
    const form = pick(["short", "short", "array", "stream", "fold"]);
    const awaits = form === "short" && random() < 0.4;
    const statements = Array.from({ length: 1 + below(4) }, () => {
      const chance = random();
      if (chance < 0.55) return `out.push(${pick(READS)})`;
      if (chance < 0.9) return sometimes(pick(WRITES));
      return awaits ? pick(AWAITS) : `if (n === ${below(16)}) ${pick(THROWS)}`;
    });
    const kinds = [pick(ITEMS), pick(ITEMS), pick(ITEMS)];
    const makers = Array.from(
      { length: 2 + below(14) },
      () => `(n, common, previous, matrix) => ${pick(kinds)}`,
    );
    const plan = {
      after: below(3),
      keeps: below(5),
      chunkSize: 1 + below(8),
      callerClaims: random() < 0.2,
    };
    return `{ form: "${form}", plan: ${JSON.stringify(plan)}, makers: [${makers}],
      body: ${awaits ? "async " : ""}(item, argument) => {
        const x = Object(item), n = typeof item === "number" ? item : x.n ?? 0, out = [];
        ${[...awaits ? [pick(AWAITS)] : [], ...statements].join(";\n")};
        return out;
      } }`;
  });
  return {
    "model.js": MODEL,
    "state.js": STATE,
    "cases.js": `
      import { Level, Old, Refused, Sealed, Shape, Square, TAG } from "./model.js";
      import { bytes, draw, limit, log, recall, remember, setLimit, table } from "./state.js";
      import * as state from "./state.js";
      export const local = { count: 0 };
      let total = 0;
      export const totalNow = () => total;
      export const resetLocal = () => { local.count = total = 0; Shape.made = "often"; };
      export const cases = [${cases.join(",\n")}];`,
    "main.ts": MAIN.replaceAll("LIB/", lib),
  };
}
