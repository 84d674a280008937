import assert from "node:assert/strict";
import config from "../deno.json" with { type: "json" };
import { finish, ROOT, scratchFolder, startDeno, systemTest } from "../lib/testing/harness.ts";
import { redisTest } from "../lib/testing/redis_server.ts";

const REDIS_PAGE = "docs/redis.md";

/** Checks the types of the examples on some pages, all at once since that is slow to start, and runs each. */
async function runExamples(pages: string[], flags: string[] = [], args: string[] = []) {
  using folder = scratchFolder();
  const deno = (cwd: string, ...args: string[]) => finish(startDeno(args, { cwd }));
  Deno.writeTextFileSync(
    `${folder.path}/deno.json`,
    JSON.stringify({
      links: [Deno.realPathSync(ROOT)],
      imports: { marked: config.imports.marked },
    }),
  );
  const examples = pages.flatMap((page) =>
    [
      ...Deno.readTextFileSync(`${ROOT}/${page}`).matchAll(
        /```ts\n\/\/ main\.ts\n.*?```text\n(.*?)```/gs,
      ),
    ]
      .map(([text, stdout], i) => {
        const path = `${folder.path}/${page}/${i + 1}`;
        const files = [...text.matchAll(/```ts\n\/\/ (\w+\.ts)\n(.*?)```/gs)];
        Deno.mkdirSync(path, { recursive: true });
        for (const [, name, code] of files) Deno.writeTextFileSync(`${path}/${name}`, code);
        // An example that needs the permissions for captured values says so before its output.
        const permissions = text.includes("-RS")
          ? ["-RS"]
          : files.length > 1
          ? ["--allow-read"]
          : flags;
        return { path, permissions, stdout };
      })
  );
  assert.deepEqual(await deno(folder.path, "check", "--quiet"), {
    code: 0,
    stdout: "",
    stderr: "",
  });
  for (const { path, permissions, stdout } of examples) {
    const finished = await deno(path, "run", "--quiet", ...permissions, "main.ts", ...args);
    assert.deepEqual({ path, ...finished }, { path, code: 0, stdout, stderr: "" });
  }
  return examples.length;
}

systemTest("every example in the manual prints what the manual says", async () => {
  const pages = [...Deno.readDirSync(`${ROOT}/docs`)].map(({ name }) => `docs/${name}`);
  const local = pages.filter((name) => name.endsWith(".md") && name !== REDIS_PAGE);
  assert.ok(await runExamples(["README.md", ...local]) > 10);
}, 300_000);

redisTest("the example of Redis prints what the manual says", async ({ url }) => {
  assert.equal(await runExamples([REDIS_PAGE], ["--allow-net=127.0.0.1"], [url]), 1);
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
