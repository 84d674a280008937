/** Skein as users get it: a bundle, a binary, a tarball and a clone. */
import assert from "node:assert/strict";
import { basename } from "node:path";
import config from "../deno.json" with { type: "json" };
import { unlessMissing } from "../lib/support/cli/files.ts";
import { generateWorkload, MIXES } from "../lib/feed/workload.ts";
import {
  finish,
  isOnPath,
  linesOf,
  ROOT,
  startProgram,
  systemTest,
  test,
} from "../lib/testing/harness.ts";
import { type TestFolder, testFolder } from "../lib/testing/ingest_folder.ts";
import manifest from "../package.json" with { type: "json" };

const DENO = () => Deno.execPath();
const SLOW_MS = 300_000;

async function run(cwd: string, [program, ...args]: string[], input = "", env = {}) {
  const result = await finish(startProgram(program, args, { cwd, env }), input);
  assert.equal(result.code, 0, `${program} ${args.join(" ")}: ${result.stderr}`);
  return result;
}

async function checkTwitter(cwd: string, skein: string[]) {
  const requests = [...generateWorkload(200_000, MIXES.mixed, 1)].join("");
  const { stdout, stderr } = await run(cwd, [
    ...skein,
    "twitter",
    "4",
    "50",
    "--stats",
    "--start=all",
  ], requests);
  assert.ok(
    stdout === (await run(cwd, [...skein, "twitter"], requests)).stdout &&
      stdout.endsWith(":200000}\n"),
  );
  const { threads } = JSON.parse(stderr);
  assert.ok(threads.length === 4 && threads[0].requests < 200_000, stderr);
}

async function checkIngest(here: TestFolder, skein: string[]) {
  here.write("land.csv", (await run(here.path, [...skein, "generate", "5000", "--land"])).stdout);
  here.write(
    "double.ts",
    "export default (row: { Price: string }) => ({ twice: 2 * +row.Price });",
  );
  await run(here.path, [
    ...skein,
    "ingest",
    "land.csv",
    "--db",
    "out.db",
    "--transform",
    "double.ts",
  ]);
  assert.deepEqual(here.query("SELECT count(*), sum(twice % 2) FROM land"), [[5000, 0]]);
}

/** From an empty folder, with no checkout. */
async function checkAlone(skein: string[]) {
  using here = testFolder();
  assert.equal((await run(here.path, [...skein, "--version"])).stdout, `skein ${config.version}\n`);
  await checkTwitter(here.path, skein);
  await checkIngest(here, skein);
  await run(here.path, [...skein, "graph", "--quick", "--sizes", "20000", "--threads", "1,2"]);
  assert.equal(linesOf(`${here.path}/results/timings.csv`).length, 7);
  assert.match(
    linesOf(`${here.path}/results/appendix.md`).join(),
    /deno bench section is left out/,
  );
}

/** Runs the manual's examples of a WorkerPool and of a Queue between two threads. */
async function checkLibrary(here: TestFolder) {
  for (const page of ["workers", "queues"]) {
    const [text] = /^.*?```text\n.*?```/s.exec(Deno.readTextFileSync(`${ROOT}/docs/${page}.md`))!;
    for (const [, name, code] of text.matchAll(/```ts\n\/\/ (\w+\.ts)\n(.*?)```/gs)) {
      here.write(name, code);
    }
    assert.equal(
      (await run(here.path, [DENO(), "run", "-q", "--allow-read", "main.ts"])).stdout,
      /```text\n(.*?)```/s.exec(text)![1],
    );
  }
}

systemTest(
  "every command has help with an example, and twitter's graph has no Vega or SQLite",
  async () => {
    const skein = [DENO(), "run", "-A", "cmd/skein.ts"];
    for (const name of ["", "twitter", "generate", "graph", "sweep", "plot", "ingest"]) {
      assert.match(
        (await run(ROOT, [...skein, ...name ? [name] : [], "--help"])).stdout,
        /^Usage: .*\nExample: /s,
      );
    }
    assert.equal(
      (await finish(startProgram(DENO(), [...skein.slice(1), "tweet"], { cwd: ROOT }))).code,
      2,
    );
    using here = testFolder();
    await run(ROOT, [DENO(), "run", "--cached-only", "cmd/skein.ts", "twitter"], "", {
      DENO_DIR: here.path,
    });
    assert.doesNotMatch(
      (await run(ROOT, [DENO(), "info", "cmd/twitter.ts"])).stdout,
      /npm:|sqlite/,
    );
  },
);

systemTest("a minified twitter runs on threads, with no permission", async () => {
  using here = testFolder();
  await run(ROOT, [DENO(), "bundle", "--minify", "cmd/twitter.ts", "-o", `${here.path}/twitter`]);
  await checkTwitter(here.path, [DENO(), "run", "--ext=js"]);
}, SLOW_MS);

systemTest("a minified bundle runs twitter on threads, graph and ingest", async () => {
  using here = testFolder();
  await run(ROOT, [DENO(), "bundle", "--minify", "cmd/skein.ts", "-o", `${here.path}/skein.js`]);
  await checkAlone([DENO(), "run", "-A", `${here.path}/skein.js`]);
}, SLOW_MS);

systemTest("deno compile accepts and embeds the programs", async () => {
  using here = testFolder();
  // With Deno in the place of its runtime, all is checked and embedded, but the result does not run.
  const compile = (...args: string[]) => run(ROOT, [DENO(), ...args], "", { DENORT_BIN: DENO() });
  const { stderr } = await compile(
    "task",
    "compile",
    "--target",
    Deno.build.target,
    "--output",
    `${here.path}/skein`,
  );
  for (const part of ["redis_feed.ts", "task.ts", "study.ts", "vega", "papaparse"]) {
    assert.ok(stderr.includes(part), part);
  }
  assert.match(
    (await compile("compile", "-o", `${here.path}/twitter`, "cmd/twitter.ts")).stderr,
    /twitter_main\.gen\.ts/,
  );
}, SLOW_MS);

/** Installs with npm, and runs all of the package with no Deno on the path but its own. */
async function checkPackage(here: TestFolder, source: string) {
  const folders = Deno.env.get("PATH")!.split(":");
  Deno.mkdirSync(`${here.path}/path`);
  for (
    const name of [
      "node",
      "npm",
      "sh",
      "git",
      "tar",
      "gzip",
      "env",
      "true",
      "basename",
      "sed",
      "uname",
    ]
  ) {
    const folder = folders.find((each) => unlessMissing(() => Deno.statSync(`${each}/${name}`)));
    Deno.symlinkSync(`${folder}/${name}`, `${here.path}/path/${name}`);
  }
  const withNodeAlone = ["env", `PATH=${here.path}/path`];
  here.write("package.json", "{}");
  await run(here.path, [...withNodeAlone, "npm", "install", "--no-audit", "--no-fund", source]);
  const skein = [...withNodeAlone, `${here.path}/node_modules/.bin/skein`];
  await checkAlone(skein);
  assert.equal((await finish(startProgram("env", [...skein.slice(1), "tweet"]))).code, 2);
  const { stderr } = await finish(
    startProgram("env", [...skein.slice(1), "twitter", "--redis", "redis://:%@x"]),
  );
  assert.match(stderr, /the URL of Redis must have the form/);
  await checkLibrary(here);
  here.write(
    "all.ts",
    `import { Queue, spawn } from "@skein/skein";
    import { explore } from "@skein/skein/explore";
    import { connect } from "@skein/skein/redis";
    import { ingest } from "@skein/skein/ingest";
    import * as study from "@skein/skein/study";
    import { main } from "@skein/skein/cli";
    // @ts-expect-error The types have come along.
    new Queue({ codec: "int32" }).capacity satisfies string;
    console.log(await spawn((n) => n + 1, [explore, connect, ingest, study, main].filter(Boolean).length) + "");`,
  );
  assert.equal(
    (await run(here.path, [DENO(), "run", "-q", "--check", "-A", "all.ts"])).stdout,
    "6\n",
  );
  here.write("twice.ts", "export const twice = (n: number) => 2 * n;");
  here.write(
    "captures.ts",
    `import { Queue, spawn } from "@skein/skein"; import { twice } from "./twice.ts";
    const rate = 3;
    console.log(await spawn(() => twice(rate) + " " + new Queue().capacity));`,
  );
  assert.equal(
    (await run(here.path, [DENO(), "run", "-q", "-RS", "captures.ts"])).stdout,
    "6 1024\n",
  );
}

const isClone = () => [...Deno.readDirSync(ROOT)].some(({ name }) => name === ".git");

systemTest(
  "the tarball of deno pack has all its types, and installs with a command",
  async () => {
    using here = testFolder();
    const { stderr } = await run(ROOT, [
      DENO(),
      "pack",
      "--allow-dirty",
      "-o",
      `${here.path}/skein.tgz`,
    ]);
    assert.doesNotMatch(stderr, /types|warning|error/i);
    await checkPackage(here, "./skein.tgz");
  },
  SLOW_MS,
  () => isOnPath("npm"),
);

systemTest(
  "a git URL installs with npm, and gives a command",
  async () => {
    using here = testFolder();
    await checkPackage(here, `git+file://${Deno.realPathSync(ROOT)}`);
  },
  SLOW_MS,
  () => isOnPath("npm") && isClone(),
);

test("package.json says what deno.json does", () => {
  const { _modules, ...exports } = Object.fromEntries(
    Object.entries(config.exports).map((
      [name, path],
    ) => [name.replace("./_", "_"), path.replace(/ts$/, "js")]),
  );
  assert.deepEqual(
    Object.entries(manifest.exports).map(([name, each]) => [name, each.default]),
    Object.entries(exports),
  );
  assert.equal(manifest.version, config.version);
  for (const [name, version] of Object.entries(manifest.dependencies)) {
    assert.equal(Reflect.get(config.imports, name), `npm:${name}@${version}`);
  }
});

systemTest(
  "a clone installs with deno install -g",
  async () => {
    using here = testFolder();
    await run(here.path, ["git", "clone", `file://${ROOT}`, "skein"]);
    await run(here.path, [
      DENO(),
      "install",
      "-g",
      "-A",
      "--root",
      here.path,
      "--config",
      "skein/deno.json",
      "skein/cmd/skein.ts",
    ]);
    await checkTwitter(here.path, [`${here.path}/bin/skein`]);
    await checkIngest(here, [`${here.path}/bin/skein`]);
    // A project beside the clone, as the manual advises, whose tools see none of Skein's files.
    using project = testFolder();
    project.write(
      "deno.json",
      `{ "imports": { "@skein/skein": "../${basename(here.path)}/skein/mod.ts" } }\n`,
    );
    await checkLibrary(project);
    assert.match((await run(project.path, [DENO(), "fmt", "--check"])).stderr, /Checked 3 files/);
  },
  SLOW_MS,
  isClone,
);

// Registered only by `deno task test:binary`, which builds the binary first.
if (
  Deno.permissions.querySync({ name: "env" }).state === "granted" &&
  Deno.env.has("SKEIN_TEST_BINARY")
) {
  systemTest(
    "the binary runs twitter on threads, graph and ingest",
    () => checkAlone([Deno.env.get("SKEIN_TEST_BINARY")!]),
    SLOW_MS,
  );
}
