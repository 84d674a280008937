import assert from "node:assert/strict";
import { finish, ROOT, startDeno, systemTest } from "../testing/harness.ts";
import { closureOf, listedScript, refreshScripts, withInspector } from "./inspector.ts";

systemTest(
  "the inspector replies at once, with a closure's variables and its module's source",
  () => {
    const secret = { n: 1 };
    withInspector(() => {
      const { scopes, scriptId } = closureOf(() => secret);
      assert.equal(scopes.find(({ variables }) => "secret" in variables)!.variables.secret, secret);
      assert.equal(scopes.at(-1)!.isModule, true);
      refreshScripts(({ id }) => id === scriptId);
      assert.equal(listedScript(scriptId)!.url, import.meta.url);
      assert.match(listedScript(scriptId)!.source!, /const secret/);
    });
  },
);

systemTest("loops, spawn and scopes read outer variables in the REPL", async () => {
  const lines = [
    `import { parallelMap, Queue, Scope, spawn } from ${JSON.stringify(`file://${ROOT}/mod.ts`)};`,
    `import * as path from "node:path";`,
    `const K = 21, fetch = "mine"; var late = 2; function twice(n) { return late * n; }`,
    `console.log("loop", await parallelMap([1, 2], (x) => { for (const end = Date.now() + 150; Date.now() < end;); return x * K; }));`,
    `console.log("spawn", await spawn(() => twice(K) + fetch + path.basename("/a/b")));`,
    `console.log("scope", await new Scope({ limit: 1 }).spawn(() => K));`,
    `const queue = new Queue(); spawn((queue) => queue.pushSync(Math.abs(-3)), queue); console.log("blocked", queue.popSync());`,
    `const URL = "u"; var name = "bob"; console.log("hidden", await spawn(() => twice(1) + URL), await spawn(() => name));`,
    `console.log("error", await spawn(() => { throw new Error("no " + K); }).catch(String));`,
  ];
  const { stdout, stderr } = await finish(
    startDeno(["repl", "-A", "--quiet"]),
    `${lines.join("\n")}\n`,
  );
  assert.deepEqual(stdout.split("\n").filter((line) => line.includes(" ")), [
    "loop [ 21, 42 ]",
    "spawn 42mineb",
    "scope 21",
    "blocked 3",
    "hidden 2u bob",
    "error Error: no 21",
  ], stdout + stderr);
});
