import assert from "node:assert/strict";
import { finish, ROOT, scratchFolder, startDeno, systemTest } from "../lib/testing/harness.ts";

systemTest("every example in the manual prints what the manual says", async (context) => {
  const pages = [...Deno.readDirSync(`${ROOT}/docs`)].map(({ name }) => `docs/${name}`);
  let examples = 0;
  for (const page of ["README.md", ...pages.filter((name) => name.endsWith(".md"))]) {
    const text = Deno.readTextFileSync(`${ROOT}/${page}`);
    for (const [example, stdout] of text.matchAll(/```ts\n\/\/ main\.ts\n.*?```text\n(.*?)```/gs)) {
      examples++;
      await context.step(page, async () => {
        using folder = scratchFolder();
        const imports = { "@skein/skein": `file://${ROOT}/mod.ts` };
        Deno.writeTextFileSync(`${folder.path}/deno.json`, JSON.stringify({ imports }));
        for (const [, name, code] of example.matchAll(/```ts\n\/\/ (\w+\.ts)\n(.*?)```/gs)) {
          Deno.writeTextFileSync(`${folder.path}/${name}`, code);
        }
        const deno = (...args: string[]) => finish(startDeno(args, { cwd: folder.path }));
        assert.deepEqual(await deno("check", "--quiet"), { code: 0, stdout: "", stderr: "" });
        const run = await deno("run", "--quiet", "--allow-read", "main.ts");
        assert.deepEqual(run, { code: 0, stdout, stderr: "" });
      });
    }
  }
  assert.ok(examples > 0);
}, 180_000);
