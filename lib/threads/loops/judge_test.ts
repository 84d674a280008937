/** The rule in whole programs: each gives the plain answer, on helpers or with a warning that names the cause. */
import assert from "node:assert/strict";
import { systemTest } from "../../testing/harness.ts";
import { programPasses } from "../../testing/programs.ts";

const LIB = new URL("../../", import.meta.url).href;

/** `shares(fn)` and `warns(fn, message)` run `fn` over 0 to 5 with helpers forced, and compare with the plain loop. */
const CHECKS = `
  import assert from "node:assert/strict";
  import { parallel } from "@skein/skein";
  import { withPlan } from "${LIB}testing/loops.ts";
  const items = [0, 1, 2, 3, 4, 5];
  const run = (fn, fallback) => withPlan({ keeps: 2 }, () => parallel(items, { fallback }).map(fn));
  export async function shares(fn) {
    const got = await run(fn, "throw");
    assert.deepEqual(got, await Promise.all(items.map(fn)));
    return got;
  }
  export async function warns(fn, message, reset = () => {}) {
    await assert.rejects(run(fn, "throw"), message);
    reset();
    const got = await run(fn, "quiet");
    reset();
    assert.deepEqual(got, items.map(fn));
  }`;
const IMPORTS =
  `import assert from "node:assert/strict"; import { shares, warns } from "./checks.js"; ` +
  `import { onEveryThread, parallel, setThreadCount, spawn, threadLocal } from "@skein/skein";`;

function program(name: string, main: string, files: Record<string, string> = {}, flags = "-A") {
  systemTest(
    name,
    () =>
      programPasses({ "checks.js": CHECKS, "main.ts": IMPORTS + main, ...files }, ["run", flags]),
  );
}

program(
  "the user's modules go by value, keep their identities, and do not run again",
  `
  import { Level, load, Point, priceOf } from "./deps.ts";
  import * as prices from "./prices.ts";
  import data from "./data.json" with { type: "json" };
  load([5, 6, 7, 8, 9, 10]);
  await shares(priceOf);
  await shares((n) => prices.priceOf(n) + data.tax);
  assert.ok((await shares(() => Level.ERROR)).every((level) => level === Level.ERROR));
  assert.ok((await shares((n) => new Point(n))).every((point) => point instanceof Point));
  load([1, 1, 1, 1, 1, 1]);
  await shares(priceOf);
  assert.equal(Deno.readTextFileSync("runs.txt"), "x");`,
  {
    "deps.ts": `export * from "./prices.ts";`,
    "data.json": `{ "tax": 2 }`,
    "prices.ts": `Deno.writeTextFileSync("runs.txt", "x", { append: true });
    let table: number[] = [];
    export const load = (rows: number[]) => table = rows;
    export const priceOf = (n: number) => table[n];
    export const Level = Object.freeze({ ERROR: { rank: 2 } });
    export class Point { constructor(public x: number) {} }`,
  },
);

program(
  "a warning names the user's variable and its line",
  `
  import { DatabaseSync } from "node:sqlite";
  import { draw, reset } from "./random.ts";
  const shop = new DatabaseSync(":memory:");
  await warns((n) => shop.prepare("SELECT ? AS n").get(n).n, /\`shop\` \\(main.ts:4\\) cannot be copied.*const shop = threadLocal/s);
  await warns(draw, /\`state\` \\(random.ts:2\\) changes/, reset);
  let done = 0;
  await warns(() => ++done, /\`done\` \\(main.ts:7\\) changes/, () => done = 0);
  const cache = new Map();
  await warns((n) => n > 3 ? cache.set(n, n).size : 0, /\`cache\` \\(main.ts:9\\) changes/, () => cache.clear());
  class Scaler { #by = 2; scale = (n) => n * this.#by; }
  await warns(new Scaler().scale, /uses \`this\`/);
  const local = threadLocal(() => new DatabaseSync(":memory:"));
  await shares((n) => ({ ...local.get().prepare("SELECT ? AS n").get(n) }));`,
  {
    "random.ts": `type State = number;
    let state: State = 1;
    export const reset = () => state = 1;
    export const draw = () => state = state * 7 % 101;`,
  },
);

program(
  "with no permission, a loop gives the plain answer and names the flags",
  `
  const factor = 3;
  await warns((n) => n * factor, /uses \`factor\`.*-RS/s);
  const escape = (n) => -n;
  await warns((n) => escape(n), /uses \`escape\`/);
  await shares((n) => Math.sqrt(n));`,
  {},
  "--no-prompt",
);

program(
  "a helper's outcome does not count once either side has changed what the items read",
  `
  const state = { last: 0 };
  const reset = () => state.last = 0;
  await warns((n) => n === 1 ? state.last = 7 : state.last, /\`state\`|state.last/, reset);
  reset();
  await warns((n) => n === 4 ? state.last = 7 : state.last, /\`state\`|state.last/, reset);`,
);

program(
  "a package that the program has configured is a doubt, also from inside a function",
  `
  import { marked } from "./deps.ts";
  await shares((n) => marked.parse("a\\n" + n));
  const { configure } = await import("./configure.ts");
  configure();
  await warns((n) => marked.parse("a\\n" + n), /\`marked\` is not the same.*onEveryThread\\(\\(\\) => marked.use/s);`,
  {
    "deps.ts": `export { marked } from "marked";`,
    "configure.ts":
      `import { marked } from "marked"; export function configure() { marked.use({ breaks: true }); }`,
  },
);

program(
  "side-effect imports and set-ups reach helpers and spawned functions, once and in order",
  `
  import { marked } from "marked";
  import "./setup.ts";
  assert.equal(onEveryThread(() => globalThis.order = ["first"]).length, 1);
  const word = "second";
  await onEveryThread(async () => { await new Promise((resolve) => setTimeout(resolve)); globalThis.order.push(word); });
  assert.match((await shares((n) => marked.parse("a\\n" + n) + globalThis.order))[5], /<br>.*first,second$/s);
  onEveryThread(() => globalThis.order.push("third"));
  await shares(() => globalThis.order.join());
  for (let i = 0; i < 2; i++) assert.equal(await spawn(() => globalThis.order.join()), "first,second,third");
  assert.equal(await spawn(() => spawn(() => globalThis.order.join())), "first,second,third");
  onEveryThread(() => { if ("WorkerGlobalScope" in globalThis) throw new RangeError("only here"); });
  for (let i = 0; i < 2; i++) await assert.rejects(spawn(() => 1), /only here/);
  await warns((n) => n, /only here/);`,
  {
    "setup.ts": `import { marked } from "marked"; marked.use({ breaks: true });`,
  },
);

program(
  "a global that the program has set, or a built-in that it has replaced, is a doubt",
  `
  globalThis.TAX = 2;
  await warns((n) => n * (globalThis.TAX ?? 0), /the global \`TAX\`/);
  await warns(() => globalThis.TAX++, /\`TAX\` \\(a global\\) changes/, () => globalThis.TAX = 2);
  await shares((n) => n);
  Math.round = Math.floor;
  await warns((n) => Math.round(n / 2), /the built-in \`Math.round\`/);`,
);

const RENDERER = `import { Marked } from "marked";
  const markdown = new Marked({ breaks: true });
  export const settings = { mark: "!" };
  export const render = (n: number) => markdown.parse("a\\n" + n) + settings.mark;`;

program(
  "a module that holds what a package made is imported, if it is quiet and loads to the same state",
  `
  import { render, settings } from "./renderer.ts";
  import { render as noisy } from "./noisy.ts";
  await shares(render);
  await warns(noisy, /noisy.ts would have to be imported.*writeTextFileSync/);
  assert.equal(Deno.readTextFileSync("runs.txt"), "x");
  settings.mark = "?";
  await warns(render, /\`settings\` \\(renderer.ts:3\\) is not the same/);`,
  {
    "renderer.ts": RENDERER,
    "noisy.ts": `${RENDERER} Deno.writeTextFileSync("runs.txt", "x", { append: true });`,
  },
);

program(
  "a large captured value is sent once while it is unchanged",
  `
  const table = new Map(Array.from({ length: 20_000 }, (_, n) => [n, { n }]));
  const seen = threadLocal(() => new WeakSet());
  const wasSeen = () => parallel([0], { background: true, threads: 1 }).map(() => seen.get().has(table) || !seen.get().add(table));
  setThreadCount(1);
  assert.deepEqual([await wasSeen(), await wasSeen()], [[false], [true]]);
  table.get(19_999).n = -1;
  assert.deepEqual([await wasSeen(), await wasSeen()], [[false], [true]]);
  await shares((n) => table.get(19_999).n + n);`,
);

program(
  "a trial finds a write, and a source that reuses its item, before any item has run twice",
  `
  setThreadCount(2);
  const warnings = [];
  console.warn = (text) => warnings.push(text);
  const slowly = (value) => (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2), value);
  const calls = new Int32Array(new SharedArrayBuffer(4)), log = [];
  const note = (n) => log.push(n);
  await parallel(Array(300).keys().toArray()).forEach((n) => note(slowly(Atomics.add(calls, 0, 1))));
  assert.deepEqual([calls[0], log], [300, [...log.keys()]]);
  function* rows() { for (const row = { n: 0 }; row.n < 300; row.n++) yield row; }
  assert.deepEqual(await parallel(rows()).map(({ n }) => slowly(n)), log);
  assert.match(warnings.join(), /\`log\` \\(main.ts:6\\).*source reuses/s);`,
);

program(
  "spawn has a threadLocal for each thread, warns of a module's state, and names the user's variable",
  `
  import { marked, Marked } from "marked";
  import { load, size } from "./table.ts";
  const counter = threadLocal(() => ({ calls: 0 }));
  const count = () => ++counter.get().calls;
  assert.deepEqual([count(), await spawn(count), await spawn(count), count()], [1, 1, 2, 2]);
  await spawn(() => { globalThis.said = []; console.warn = (text) => globalThis.said.push(text); });
  load();
  assert.equal(await spawn(() => size()), 0);
  assert.match(await spawn(() => globalThis.said.join()), /^Skein imported \`size\` anew.*onEveryThread\\(\\(\\) => load/s);
  const { parse } = new Marked();
  await assert.rejects(spawn(() => parse("a")), /, parse is a function that a package has made.*threadLocal/);`,
  {
    "table.ts":
      `const rows: number[] = []; export const load = () => rows.push(1); export const size = () => rows.length;`,
  },
);

systemTest("setThreadCount stands in for the cores", async () => {
  const stdout = await programPasses({
    "main.ts": `import { parallel, setThreadCount } from "@skein/skein";
      const idsOf = async () => new Set(await parallel(Array(60).fill(0)).map(() => {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
        return new Error().stack.includes("skein-thread");
      })).size;
      setThreadCount(1);
      console.log(await idsOf());
      setThreadCount(3);
      const all = new Int32Array(new SharedArrayBuffer(4));
      await parallel([0, 1, 2], { background: true }).forEach(() => {
        for (Atomics.add(all, 0, 1); Atomics.load(all, 0) < 3;) Atomics.wait(all, 0, Atomics.load(all, 0), 5);
      });
      console.log(all[0]);`,
  });
  assert.equal(stdout, "1\n3\n");
});

program(
  "state that hides in a decoder, in a generator's variable or behind a flag is a doubt",
  `
  import { marked } from "marked";
  import process from "node:process";
  await shares(() => process.platform);
  const decoder = new TextDecoder();
  await warns((n) => decoder.decode(Uint8Array.of(n % 2 ? 0xa9 : 0xc3), { stream: true }), /\`decoder\` .* keeps bytes/, () => decoder.decode());
  let section = 0;
  function* rows() { for (let n = 0; n < 20; n++) yield (section = n >> 3, n); }
  await assert.rejects(parallel(rows(), { background: true, fallback: "throw" }).map(() => section).toArray(), /its source changes \`section\`/);
  function render(n, isFirst) { if (isFirst === true) marked.use({ breaks: true }); return marked.parse("a\\n" + n); }
  render(0, true);
  await warns(render, /\`marked\` is not the same/);`,
);

program(
  "a class goes to helpers and to spawn, though no closure has kept its parent or its computed keys",
  `
  import { failure, Square } from "./shapes.ts";
  class Base { static rate = 2; kind() { return "base"; } }
  class Order extends Base {}
  class Event { own() { return "mine"; } }
  class Click extends Event {}
  const withTax = (Parent) => class extends Parent { kind() { return super.kind() + " with tax"; } };
  class Taxed extends withTax(
    Order,
  ) {}
  const KEY = "total", name = "label";
  class Keyed { [KEY]() { return 7; } static get [name]() { return "keyed"; } }
  const describe = () => [new Order().kind(), Order.rate, new Click().own(), new Taxed().kind(), new Keyed().total(), Keyed.label];
  const expected = ["base", 2, "mine", "base with tax", 7, "keyed"];
  assert.deepEqual((await shares(describe))[5], expected);
  assert.deepEqual(await spawn(describe), expected);
  assert.deepEqual(await spawn(() => spawn(describe)), expected);
  await shares(() => parallel([0, 1], { verify: true }).map(describe).toArray());
  assert.ok((await shares((n) => new Square(n))).every((each, n) => each instanceof Square && each.twice === 2 * n));
  await shares((n) => failure(n).status);
  const TAG = Symbol("tag");
  class Tagged { [TAG]() { return 1; } }
  await shares(() => new Tagged()[TAG]());`,
  {
    "shapes.ts":
      `abstract class Shape { constructor(public side: number) {} get twice() { return 2 * this.side; } }
    export class Square extends Shape {}
    class AppError extends Error { status = 500; }
    class NotFound extends AppError {}
    export const failure = (n: number) => new NotFound(String(n));`,
  },
  "-RS",
);

program(
  "a date format, a duration and a URL's parameters behave on other threads as they do here",
  `
  const long = { year: "numeric", month: "long", day: "numeric" };
  const formats = [new Intl.DateTimeFormat("ja", long), new Intl.DateTimeFormat("zh", long),
    new Intl.DateTimeFormat("en", { hour: "numeric", hourCycle: "h24" }), new Intl.DateTimeFormat("en")];
  const format = (n) => formats.flatMap((each) => [each.format(n * 864e5), each.format(new Temporal.PlainDateTime(2020, 1, 2, n))]);
  await shares(format);
  assert.deepEqual(await spawn(format, 3), format(3));
  const odd = new Intl.DateTimeFormat("en", { month: "2-digit", weekday: "short" });
  await warns((n) => odd.format(n), /\`odd\` .* cannot be copied/);
  await assert.rejects(spawn(() => odd.format(0)), /odd is a DateTimeFormat that does not tell its options/);
  const pause = Temporal.Duration.from({ milliseconds: 1500 });
  await shares(() => pause.milliseconds);
  assert.equal((await spawn((each) => each, pause)).milliseconds, 1500);
  const links = await shares((n) => { const url = new URL("http://example.test/" + n); return { url, query: url.searchParams }; });
  links[5].query.set("page", "2");
  assert.equal(links[5].url.href, "http://example.test/5?page=2");
  const urls = links.map(({ url }) => url);
  assert.equal((await shares((n) => urls[n].searchParams))[5], links[5].query);
  const { url, query } = links[0];
  await warns((n) => (n > 3 && query.set("n", n), url.href), /changes while the loop runs/, () => query.delete("n"));
  const closed = await shares((n) => Object.preventExtensions(Uint8Array.of(n)));
  assert.equal(Object.isExtensible(closed[5]), false);`,
);

program(
  "helpers and spawned functions have the calling thread's clock, and what reaches only one thread is a doubt",
  `
  import process from "node:process";
  await shares(() => performance.timeOrigin);
  const deadline = performance.now();
  assert.deepEqual(await shares(() => performance.now() > deadline - 1), Array(6).fill(true));
  assert.ok(await spawn(() => performance.now()) > deadline - 1);
  addEventListener("tick", (event) => event.preventDefault());
  await warns(() => dispatchEvent(new Event("tick", { cancelable: true })), /\`dispatchEvent\` reaches only the thread/);
  process.on("tick", () => {});
  await warns(() => process.emit("tick"), /\`process.emit\` reaches only the thread/);
  const rate = 3;
  await warns(() => eval("typeof rate"), /calls eval/);
  await shares((n) => new Function("x", "return 2 * x")(n));`,
);

program(
  "a setter that is imported by name, a seed and a setting of a node: module are doubts, and a type test is none",
  `
  import util from "node:util";
  import { label, setPrefix } from "./node_modules/ids/mod.js";
  import { dice } from "./node_modules/dice/mod.js";
  import { lazy } from "./node_modules/lazy/mod.js";
  assert.equal(new Error() instanceof lazy.Failure, false);
  await shares((n) => lazy.check(n));
  util.inspect.defaultOptions.depth = 0;
  setPrefix("#");
  onEveryThread(() => dice.seed(4));
  await warns((n) => util.inspect({ a: { n } }), /onEveryThread\\(\\(\\) => util.inspect/);
  await warns((n) => label(n), /onEveryThread\\(\\(\\) => setPrefix/);
  await assert.rejects(parallel([0], { background: true, fallback: "throw" }).map(() => dice.roll()).toArray(),
    /\`dice\` is seeded once.*dice.seed\\(index\\)/s);
  await shares((n) => { dice.seed(n); return dice.roll(); });`,
  {
    "node_modules/ids/mod.js": `export const { label, setPrefix } = new class {
      prefix = ""; label = (n) => this.prefix + n; setPrefix = (text) => { this.prefix = text; };
    }();`,
    "node_modules/ids/package.json": `{ "type": "module" }`,
    "node_modules/dice/mod.js":
      `export const dice = { state: 1, seed(n) { this.state = n; }, roll() { return this.state = (5 * this.state + 1) % 64; } };`,
    "node_modules/lazy/mod.js":
      `export const lazy = { Failure: class {}, check(n) { return n < (this.limit ??= 3); } };`,
    "node_modules/lazy/package.json": `{ "type": "module" }`,
    "node_modules/dice/package.json": `{ "type": "module" }`,
  },
);

program(
  "a warning names threadLocal only where one for each thread gives the same answer",
  `
  import { EventEmitter } from "node:events";
  function* count() { for (let n = 0;;) yield n++; }
  let ids = count();
  await warns(() => ids.next().value, /Take its values before the loop/, () => ids = count());
  const events = new EventEmitter();
  await warns((n) => events.emit("done", n), /for await .* events.emit/);
  const scaler = { by: 2, scale(n) { return this.by * n; } };
  await warns(scaler.scale.bind(scaler), /\\(item\\) => object.scale\\(item\\)/);
  let table;
  const lookUp = (n) => (table ??= [5, 6, 7, 8, 9, 10])[n];
  await warns((n) => n > 3 && lookUp(n), /fill it before the loop/, () => table = undefined);
  await shares(lookUp);`,
);
