import assert from "node:assert/strict";
import config from "../deno.json" with { type: "json" };
import { finish, ROOT, scratchFolder, startDeno, systemTest } from "../lib/testing/harness.ts";
import { redisTest } from "../lib/testing/redis_server.ts";

const REDIS_PAGE = "docs/redis.md";

/** Checks the types of each example on a page, runs it, and returns how many there were. */
async function runExamples(page: string, flags: string[] = [], args: string[] = []) {
  const text = Deno.readTextFileSync(`${ROOT}/${page}`);
  const examples = [...text.matchAll(/```ts\n\/\/ main\.ts\n.*?```text\n(.*?)```/gs)];
  for (const [example, stdout] of examples) {
    using folder = scratchFolder();
    Deno.writeTextFileSync(
      `${folder.path}/deno.json`,
      JSON.stringify({
        links: [Deno.realPathSync(ROOT)],
        imports: { marked: config.imports.marked },
      }),
    );
    const files = [...example.matchAll(/```ts\n\/\/ (\w+\.ts)\n(.*?)```/gs)];
    for (const [, name, code] of files) Deno.writeTextFileSync(`${folder.path}/${name}`, code);
    const deno = (...args: string[]) => finish(startDeno(args, { cwd: folder.path }));
    assert.deepEqual(await deno("check", "--quiet"), { code: 0, stdout: "", stderr: "" });
    // An example that needs the permissions for captured values says so before its output.
    const permissions = example.includes("-RS")
      ? ["-RS"]
      : files.length > 1
      ? ["--allow-read"]
      : flags;
    assert.deepEqual(await deno("run", "--quiet", ...permissions, "main.ts", ...args), {
      code: 0,
      stdout,
      stderr: "",
    });
  }
  return examples.length;
}

systemTest("every example in the manual prints what the manual says", async (context) => {
  const pages = [...Deno.readDirSync(`${ROOT}/docs`)].map(({ name }) => `docs/${name}`);
  let examples = 0;
  for (
    const page of [
      "README.md",
      ...pages.filter((name) => name.endsWith(".md") && name !== REDIS_PAGE),
    ]
  ) {
    await context.step(page, async () => void (examples += await runExamples(page)));
  }
  assert.ok(examples > 0);
}, 300_000);

redisTest("the example of Redis prints what the manual says", async ({ url }) => {
  assert.equal(await runExamples(REDIS_PAGE, ["--allow-net=127.0.0.1"], [url]), 1);
});

systemTest("the word count adds up the files of a folder", async () => {
  using folder = scratchFolder();
  Deno.mkdirSync(`${folder.path}/inner`);
  for (let i = 0; i < 20; i++) {
    Deno.writeTextFileSync(`${folder.path}/${i % 2 ? "inner/" : ""}${i}.txt`, "To be, to café");
  }
  const { stdout } = await finish(
    startDeno(["run", "--allow-read", `${ROOT}/docs/examples/word_count.ts`, folder.path]),
  );
  assert.equal(stdout, "40\tto\n20\tbe\n20\tcafé\n");
});

systemTest("the image is the same on any number of threads", async () => {
  const draw = async (threads: string) =>
    (await startDeno(["run", `${ROOT}/docs/examples/mandelbrot.ts`, "100", threads], {
      stdin: "null",
    }).output()).stdout;
  const alone = await draw("0");
  assert.deepEqual([alone.length, new Set(alone).size > 50], [
    "P5 100 100 255\n".length + 100 * 100,
    true,
  ]);
  assert.deepEqual(await draw("5"), alone);
});
