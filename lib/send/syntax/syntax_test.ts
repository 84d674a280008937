import assert from "node:assert/strict";
import * as acorn from "acorn";
import * as eslintScope from "eslint-scope";
import * as fc from "fast-check";
import { loadedModules, refreshScripts, withInspector } from "../../platform/inspector.ts";
import { seededRandom } from "../../support/cli/random.ts";
import { holds, IS_QUICK_RUN, systemTest, test } from "../../testing/harness.ts";
import { parseFunction } from "./function_syntax.ts";
import { parseModule } from "./module_syntax.ts";

// deno-lint-ignore no-explicit-any
type Any = any;

const OPTIONS = {
  ecmaVersion: "latest",
  sourceType: "module",
  ranges: true,
  checkPrivateFields: false,
  allowSuperOutsideMethod: true,
} as const;
const IMPLICIT = /^(this|super|new\.target|import|import\.meta|#.*)$/;

/** Each free use, by its place, and whether it writes. */
function ours(text: string): string[] {
  return parseFunction(text)!.freeUses.filter(({ name }) => !IMPLICIT.test(name))
    .map(({ name, start, use }) => `${name}@${start}${use === "write" ? "=" : ""}`).sort();
}

function theirs(text: string): string[] {
  const tree = acorn.parse(`(${text})`, OPTIONS) as Any;
  const { through } = eslintScope.analyze(tree, { ecmaVersion: 2026, sourceType: "module" })
    .globalScope!;
  const uses = through.map((use: Any) =>
    `${use.identifier.name}@${use.identifier.start - 1}${use.isWrite() ? "=" : ""}`
  );
  return [...new Set<string>(uses)].sort();
}

const NAMES = ["a", "b", "c", "of", "async", "get", "using", "é", "\\u0061"];
const LEAVES = [
  "N",
  "N",
  "N",
  "1.e3",
  "'N /'",
  "/N[/]\\//g",
  "`N`",
  "N.N",
  "N?.N",
  "N++",
  "--N",
  "typeof N",
];
const GRAMMAR = {
  E: [
    "E + E",
    "E / E / E",
    "(E)",
    "E ? E : E",
    "N = E",
    "N ??= E",
    "N(E, ...E)",
    "N[E]",
    "new N(E)",
    "`a${E}b${E}`",
    "N`${E}`",
    "[E, , E]",
    "({ N, N: E, [E]: E, ...E })",
    "({ get N() { S }, async *N(P) { S } })",
    "([N, N = E, ...N] = E)",
    "({ N, N: N.N, N = E } = E)",
    "(N => E)",
    "((P, P) => { S })",
    "(async (P) => await (E))",
    "(async N => E)",
    "(function N(P = E) { S })",
    "(function* () { yield\nE; yield* E })",
    "(E /* N. */)",
    "(E // N.\n)",
    "(E, E)",
    "(E in E)",
    "(class N extends (E) { N = E; static { S } #N = E; [E](P) { S } static N })",
  ],
  S: [
    "E;",
    "E\nS",
    "S S",
    "{ S }",
    "let P = E;",
    "var P = E;",
    "const P = E, P = E;",
    "using N = E;",
    "function N(P) { S }",
    "class N {}",
    "if (E) S else S",
    "if (E) /N/.test(E);",
    "{} /N/;",
    "for (let P of E) S",
    "for (const P in E) S",
    "for (N of E) S",
    "for ([N] of E) S",
    "for (let N = E; E; E) if (E) S else S",
    "for (let N;;) try { S } catch { S } finally { S }",
    "for (var N;;) do S while (E);",
    "while (E) S",
    "N: for (;;) { break N; }",
    "N: { S }",
    "try { S } catch (P) { S }",
    "switch (E) { case E: let N; S default: S }",
    "return E;",
    "return\nE;",
    "throw E;",
  ],
  P: ["N", "N", "{ N }", "{ N: P, N = E }", "{ [E]: P, ...N }", "[P, , P = E]"],
};

/** Programs of the grammar above. Those that turn out to be invalid are left out. */
const generated = fc.nat().map((seed) => {
  const random = seededRandom(seed);
  const pick = (options: string[]) => options[Math.floor(random() * options.length)];
  const expand = (symbol: string, depth: number): string => {
    if (symbol === "N") return pick(NAMES);
    const leaves = symbol === "E" ? LEAVES : symbol === "S" ? ["N;", "var N;", ";"] : ["N"];
    const form = pick(depth > 3 ? leaves : GRAMMAR[symbol as "E"]);
    return form.replace(/\b[NESP]\b/g, (inner) => expand(inner, depth + 1));
  };
  return `(${expand("P", 3)}) => { ${expand("S", 0)} }`;
});

test("the free names of generated functions are those that eslint-scope finds", async () => {
  let compared = 0;
  await holds(
    fc.property(generated, (text) => {
      let expected: string[];
      try {
        expected = theirs(text);
      } catch {
        return;
      }
      compared++;
      assert.deepEqual(ours(text), expected, text);
    }),
    6000,
  );
  assert.ok(compared > (IS_QUICK_RUN ? 300 : 2000), `${compared}`);
});

function* functionsIn(node: Any, parent?: Any): Generator<Any> {
  const isMethod = parent?.type === "MethodDefinition" || parent?.method ||
    ["get", "set"].includes(parent?.kind);
  if (/^(Arrow)?Function|^Class[DE]/.test(node.type) && !isMethod) yield node;
  for (const child of Object.values(node).flat() as Any[]) {
    if (typeof child?.type === "string") yield* functionsIn(child, node);
  }
}

systemTest(
  "the free names of every function in lib/ are those that eslint-scope finds",
  async () => {
    await Promise.all(
      [
        "../../../mod.ts",
        "../../explore/mod.ts",
        "../../redis/mod.ts",
        "../../ingest/mod.ts",
        "../../study/mod.ts",
      ].map((path) => import(path)),
    );
    const library = new URL("../..", import.meta.url).href;
    let compared = 0;
    withInspector(() => {
      refreshScripts(({ url }) => url.startsWith(library));
      const scripts = [...loadedModules().values()].filter(({ url }) =>
        url.startsWith(library) && !url.endsWith(".gen.ts")
      );
      for (const { source = "" } of scripts) {
        const tree = acorn.parse(source, OPTIONS);
        const imported = tree.body.flatMap((each) =>
          each.type === "ImportDeclaration" ? each.specifiers : []
        );
        assert.deepEqual(
          [...parseModule(source).imports.keys()],
          imported.map(({ local }) => local.name),
        );
        for (const { start, end } of functionsIn(tree)) {
          assert.deepEqual(ours(source.slice(start, end)), theirs(source.slice(start, end)));
          compared++;
        }
      }
    });
    assert.ok(compared > 1000, `${compared}`);
  },
);

test("what a function takes from around it includes this, super and private names", () => {
  const names = (text: string) => parseFunction(text)!.freeUses.map((use) => use.name);
  assert.deepEqual(
    names("() => [this.#a, arguments, super.b, new.target, import.meta.url, import('c')]"),
    [
      "this",
      "#a",
      "arguments",
      "super",
      "new.target",
      "import.meta",
      "import",
    ],
  );
  assert.deepEqual(names("async *[key](a = b) { return () => this.c + arguments[0]; }"), ["b"]);
  assert.deepEqual(names("class { m() { return super.m(this.#a); } #a; }"), []);
  assert.equal(parseFunction("function max() { [native code] }"), undefined);
});

test("a module's imports and exports are found in every form", () => {
  const { imports, exports, defaultExport } = parseModule(`
    import a, { b, c as d, "e f" as g } from "./one.ts"; import * as h from 'npm:two'
    import from from "./three.json" with { type: "json" }; import "./four.ts";
    export const { i, j: [k] } = h, l = () => { let no; var not; }; export async function m() {} export class n {}
    export { a as o }; export { p } from "./five.ts"; export * as q from "./six.ts"; import("./seven.ts");
    export default (x) => x;`);
  assert.deepEqual(
    [...imports].map(([local, { specifier, path, type }]) =>
      [local, specifier, ...path, type].join()
    ),
    [
      "a,./one.ts,default,",
      "b,./one.ts,b,",
      "d,./one.ts,c,",
      "g,./one.ts,e f,",
      "h,npm:two,",
      "from,./three.json,default,json",
    ],
  );
  assert.deepEqual(Object.fromEntries(exports), { i: "i", k: "k", l: "l", m: "m", n: "n", a: "o" });
  assert.equal(defaultExport, "(x) => x");
});
