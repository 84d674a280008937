import assert from "node:assert/strict";
import { finish, scratchFolder, startDeno, systemTest } from "../../testing/harness.ts";
import { programPasses, runProgram, writeProgram } from "../../testing/programs.ts";

const HEAD = `import assert from "node:assert/strict";
import { Queue, Scope, sharedArray, spawn } from "@skein/skein";
`;

const MODULES = {
  "site.ts": `
    export let calls = 0;
    export function footer(): string { calls++; return "<hr>"; }
    export default (text: string): string => text.repeat(++calls);
    export class Point { constructor(public x: number) {} get twice(): number { return 2 * this.x; } }
    export class NotFound extends Error { override name = "NotFound"; constructor(public path: string) { super(path); } }
    export class Secret { #code = 7; code(): number { return this.#code; } }
    export function find(path: string): never { throw new NotFound(path); }
    export const hits = new Int32Array(new SharedArrayBuffer(4));`,
  "data.json": `{ "size": 3 }`,
};

const IMPORTS = `${HEAD}
  import { basename } from "node:path";
  import * as path from "node:path";
  import { marked } from "marked";
  import papa from "papaparse";
  import data from "./data.json" with { type: "json" };
  import repeat, { calls, footer as end, hits } from "@/site.ts";
  assert.ok(!("WorkerGlobalScope" in globalThis), "the main module runs on a thread");
  const TITLE = "Notes", { extname } = path, { max } = Math;
  const wrap = (html: string) => \`<h1>\${TITLE}</h1>\${html}\${end()}\`;
  const page = (text: string) => wrap(marked.parse(text) as string);
  assert.equal(await spawn(page, "*a*"), "<h1>Notes</h1><p><em>a</em></p>\\n<hr>");
  assert.deepEqual(await spawn(() => [papa.parse("a,b").data, basename("/x/y"), extname("a.b"), path.sep, max(1, data.size)]),
    [[["a", "b"]], "y", ".b", "/", 3]);
  assert.deepEqual(await spawn(() => { const before = calls; end(); Atomics.add(hits, 0, 1); return { calls: calls - before }; }), { calls: 1 });
  assert.equal(hits[0], 1);
  assert.ok((await spawn(repeat, "a")).startsWith("a"));
  assert.equal(await spawn(async () => (await import("./site.ts")).footer() + import.meta.url), "<hr>" + import.meta.url);
  assert.equal(await spawn((n) => spawn(() => wrap(basename("a/" + n))), 1), "<h1>Notes</h1>1<hr>");`;

for (
  const command of [["run", "-RS"], ["test", "-RS", "--coverage=coverage"], [
    "run",
    "-RS",
    "--inspect=127.0.0.1:0",
  ]]
) {
  systemTest(
    `a function takes its imports and helpers along, under deno ${command.join(" ")}`,
    async () => {
      await programPasses({ ...MODULES, "main.ts": IMPORTS }, command);
    },
  );
}

systemTest("after deno bundle, helpers are sent as source", async () => {
  using folder = scratchFolder();
  writeProgram(folder.path, {
    "twice.ts": "export const twice = (n: number) => 2 * n;",
    "main.ts": `${HEAD} import { twice } from "./twice.ts"; import { sep } from "node:path";
      console.log(await spawn((n) => twice(n) + sep + new Queue().capacity, 4));`,
  });
  const deno = (...args: string[]) => finish(startDeno(args, { cwd: folder.path }));
  await deno("bundle", "--minify", "-o", "out.js", "main.ts");
  assert.deepEqual(await deno("run", "-RS", "out.js"), { code: 0, stdout: "8/1024\n", stderr: "" });
});

systemTest(
  "a package in node_modules is imported as the user's module would import it",
  () =>
    programPasses({
      "package.json": `{ "dependencies": { "dual": "1" } }`,
      "node_modules/dual/package.json":
        `{ "name": "dual", "version": "1.0.0", "exports": { "import": "./a.mjs", "require": "./a.cjs" } }`,
      "node_modules/dual/a.mjs": `export const form = () => "module";`,
      "main.ts":
        `${HEAD} import { form } from "dual"; assert.equal(await spawn(() => form()), "module");`,
    }),
);

systemTest(
  "no thread runs a module again that leads to the main one, or that is making the call",
  async () => {
    const stdout = await programPasses({
      "main.ts":
        `${HEAD} import "./app.ts"; import { half } from "./cycle.ts"; export const TWO = 2; console.log("main");
      assert.equal(await spawn(() => half(8)), 4);`,
      "cycle.ts": `import { TWO } from "./main.ts"; export const half = (n: number) => n / TWO;`,
      "app.ts":
        `${HEAD} const ONE = 1; export const next = (n: number) => n + ONE; console.log("app", await spawn(next, 1));`,
    });
    assert.equal(stdout, "app 2\nmain\n");
  },
);

systemTest(
  "captured values are taken at the call, and keep their identity, cycles and classes",
  () =>
    programPasses({
      ...MODULES,
      "main.ts": `${HEAD} import { Point } from "./site.ts";
      const adder = (n: number) => (x: number) => x + n;
      assert.deepEqual(await Promise.all([spawn(adder(1), 1), spawn(adder(2), 1)]), [2, 3]);
      const ring: any = { map: new Map(), get size() { return this.map.size; }, bare: Object.create(null) };
      ring.map.set("self", ring);
      const first = () => ring, second = () => ring.map.get("self");
      assert.deepEqual(await spawn(() => [first() === second(), ring.size, "toString" in ring.bare]), [true, 1, false]);
      const isEven = (n: number): boolean => n === 0 || isOdd(n - 1), isOdd = (n: number): boolean => n > 0 && isEven(n - 1);
      assert.equal(await spawn(isEven, 10), true);

      await using scope = new Scope({ limit: 1 });
      let page = 0;
      const seen = [], request = { page };
      for (; page < 3; request.page = ++page) seen.push(scope.spawn((given) => [page, request.page, given.page].join(), { ...request }));
      assert.deepEqual(await Promise.all(seen), ["0,0,0", "1,1,1", "2,2,2"]);

      class Shape { static unit = "cm"; static make() { return new Square(3); } describe() { return "shape in " + Shape.unit; } }
      class Square extends Shape { constructor(public side: number) { super(); } override describe() { return this.side + " " + super.describe(); } }
      const square = new Square(2), origin = new Point(4), encoder = new TextEncoder();
      assert.deepEqual(await spawn(() => [square.describe(), square instanceof Shape, origin.twice, origin instanceof Point, encoder.encode("é").length]),
        ["2 shape in cm", true, 8, true, 2]);
      assert.ok(await spawn(() => Shape.make()) instanceof Square);
      assert.equal((await spawn((point) => point, origin)).twice, 8);
      assert.equal(await spawn((each) => each.describe(), square), "2 shape in cm");

      const name = "Ada", status = 200, batch = 3, Map = "mine";
      assert.deepEqual(await spawn(() => ({ name, status, batch, Map })), { name, status, batch, Map });`
        .replaceAll("new Map()", "new globalThis.Map()"),
    }),
);

systemTest(
  "a write to a captured copy is an error that names the variable and the remedy",
  () =>
    programPasses({
      "main.ts": `${HEAD}
      let total = 0;
      const list: number[] = [], seen = new Map(), bytes = new Uint8Array(3), deep = { a: [{ b: 1 }] }, shared = sharedArray(Int32Array, 1);
      const add = (n: number) => list.push(n);
      const writes = {
        total: () => total++, list: () => add(1), seen: () => void seen.set(1, 1), bytes: () => bytes[2] = 1,
        deep() { try { deep.a[0].b = 2; } catch { /* This must not hide it. */ } },
      };
      for (const [name, write] of Object.entries(writes)) {
        await assert.rejects(spawn(write), new RegExp(\`TypeError: .*(assigns to|variable) \${name},.*would vanish; return the result\`));
      }
      assert.deepEqual(await spawn((own) => (own.push(shared[0] = 5), own), [1]), [1, 5]);
      assert.equal(shared[0], 5);`,
    }),
);

systemTest(
  "what cannot be sent is refused at the call, with the variable and the function",
  () =>
    programPasses({
      ...MODULES,
      "main.ts": `${HEAD} import { Secret } from "./site.ts";
      const files = { log: Deno.openSync("main.ts") }, secret = new Secret(), later = Promise.resolve(), bound = Math.max.bind(null, 1);
      const size = () => files.log.statSync().size;
      await assert.rejects(spawn(() => size()), /in the function size, files.log is a FsFile, which cannot go/);
      await assert.rejects(spawn(() => secret.code()), /secret is a Secret with private members/);
      await assert.rejects(spawn(() => later), /later is a Promise/);
      await assert.rejects(spawn(() => bound()), /bound is a bound or built-in function/);
      await assert.rejects(new class { k = 1; run = () => spawn(() => this.k); }().run(), /uses this, which cannot go/);
      await assert.rejects(spawn(() => notYet), /notYet, which has no value yet/);
      const notYet = 1;`,
    }),
);

systemTest(
  "an error keeps its exported class, and its stack has the lines of the TypeScript file",
  () =>
    programPasses({
      ...MODULES,
      "main.ts": `${HEAD}import { find, NotFound } from "./site.ts";
      const error = await spawn(() => find("/a")).catch((error) => error);
      assert.ok(error instanceof NotFound && error.path === "/a");
      function count(rows: { tags?: string[] }[]): number {
        type Total = {
          count: number;
        };

        return rows[0].tags!.length;
      }
      const { stack } = await spawn(() => count([{}])).catch((error) => error);
      assert.match(stack, /at count \\(file:.*main.ts:11:30\\)\\n.*main.ts:13:43/);`,
    }),
);

systemTest(
  "without the permissions, the error names the variable, the flags and passing an argument",
  () =>
    programPasses({
      "main.ts": `${HEAD}
      const rate = 2, batch = 3, name = "Ada", self = { rate }, process = (n: number) => n;
      const uses = { rate: () => rate, batch: () => 2 * batch, name: () => name, self: () => self.rate, process: () => process(1) };
      for (const [variable, use] of Object.entries(uses)) {
        await assert.rejects(spawn(use), new RegExp(\`ReferenceError: \${variable}\\\\b.*--allow-read --allow-sys.*pass \${variable} as an argument\`));
      }
      assert.equal(await spawn(() => new Queue().capacity + Math.abs(-1)), 1025);`,
    }, ["run"]),
);

systemTest(
  "without the permissions, a function that is passed as a value runs, with one warning",
  async () => {
    const { code, stderr } = await runProgram({
      "main.ts": `${HEAD} import { batch } from "@skein/skein";
      for (const _ of [1, 2]) assert.equal(await spawn(() => ((f) => f.name)(batch)), "batch");
      assert.deepEqual(await spawn(() => ["YQ=="].map(atob)), ["a"]);
      assert.equal(await spawn(() => [URL].length + typeof limit + typeof window), "1undefinedundefined");`,
    }, ["run"]);
    assert.equal(code, 0, stderr);
    assert.deepEqual(stderr.match(/^Skein took .*?, in/gm), [
      "Skein took `batch` for the export of Skein's, in",
      "Skein took `atob` for the global, in",
      "Skein took `URL` for the global, and `limit` for the name of a global that may be missing, in",
    ]);
  },
);

systemTest(
  "a name means what the closure says, whatever a comment or the same text elsewhere says",
  () =>
    programPasses({
      "links.ts":
        `const URL = "mine:"; export const makeLink = () => (page: string) => typeof URL + page;`,
      "main.ts": `${HEAD} import { makeLink } from "./links.ts";
      // const URL = 1; const Math = 2;
      const run = (fn: (page: string) => string) => spawn(fn, "!");
      const shadowing = (URL: number) => spawn((page: string) => typeof URL + page, "!");
      for (let i = 0; i < 4; i++) {
        assert.equal(await spawn((page: string) => typeof URL + page, "!"), "function!");
        assert.equal(await run((page: string) => typeof URL + page), "function!");
        assert.equal(await run(makeLink()), "string!");
        assert.equal(await shadowing(i), "number!");
      }`,
    }),
);

systemTest(
  "a call that is made again and again reads its function's closure only at first",
  () =>
    programPasses({
      "main.ts": `${HEAD} import { Session } from "node:inspector";
      const { connect } = Session.prototype;
      let sessions = 0;
      Session.prototype.connect = function () { sessions++; connect.call(this); };
      for (let i = 0; i < 50; i++) assert.equal(await spawn((n) => new Queue().capacity + Math.abs(n), -i), 1024 + i);
      assert.ok(sessions <= 2, String(sessions));`,
    }),
);

for (const folder of ["npm/app", "app/1.0.0", "node_modules/tool"]) {
  systemTest(
    `a program in a folder ${folder} is the user's own, and its main module runs once`,
    async () => {
      const stdout = await programPasses(
        {
          [`${folder}/a.js`]:
            `import { rate } from "./b.js"; export const price = (x) => x * rate();`,
          [`${folder}/b.js`]: `import { RATE } from "./main.js"; export const rate = () => RATE;`,
          [`${folder}/main.js`]: `import { spawn } from "${new URL(
            "../../../mod.ts",
            import.meta.url,
          )}"; import { price } from "./a.js";
        export const RATE = 2; console.log("main"); if (!globalThis.WorkerGlobalScope) console.log(await spawn((x) => price(x), 2));`,
        },
        ["run", "-RS"],
        `${folder}/main.js`,
      );
      assert.equal(stdout, "main\n4\n");
    },
  );
}

for (const experimentalDecorators of [false, true]) {
  systemTest(
    `a class goes as it is now, with ${
      experimentalDecorators ? "experimental" : "standard"
    } decorators`,
    () =>
      programPasses({
        "tsconfig.json": JSON.stringify({ compilerOptions: { experimentalDecorators } }),
        "main.ts": `${HEAD}
        let decorated = 0;
        const doubled = (method: any) => function (this: unknown, x: number) { return 2 * method.call(this, x); };
        function twice(target: any, _: unknown, legacy?: any) { decorated++; return legacy ? { value: doubled(legacy.value) } : doubled(target); }
        class Scorer { static bonus = 1; static [Symbol.for("k")] = 4; @twice score(x: number) { return x + Scorer.bonus; } plain() { return "old"; } }
        Scorer.bonus = 10;
        Scorer.prototype.plain = () => "new";
        assert.deepEqual(await spawn((x) => [new Scorer().score(x), new Scorer().plain(), Scorer[Symbol.for("k")]], 1), [22, "new", 4]);`,
      }),
  );
}
