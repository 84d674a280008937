/** `deno task build`: makes every `*.gen.ts`. With `--check`, it fails if one is not current. */
import { parseArguments } from "../../lib/support/cli/args.ts";
import { runCommand } from "../../lib/support/cli/command.ts";
import { unlessMissing, writeWhole } from "../../lib/support/cli/files.ts";
import { compileKernel } from "./kernel.ts";
import { moduleIndex } from "./modules.ts";
import { bundleParts, LIBRARY_ENTRY, partsModule } from "./parts.ts";
import { bundleScript } from "./script.ts";
import { sourceList, SOURCES } from "./sources.ts";

const HELP = `Usage: deno task build [--check]

Compiles the kernels, bundles the scripts that threads start from, and lists the modules.

  --check  write nothing, and fail if a generated file is not current

Example: deno task build`;

const ROOT = `${import.meta.dirname}/../..`;
const KERNELS = [
  { path: "lib/feed/store/kernel.gen.ts", source: "lib/feed/kernel", memory: "shared" },
  { path: "lib/ingest/kernel.gen.ts", source: "lib/ingest/kernel", memory: "own" },
] as const;
/** Each script, and the entry that it is bundled from. A later one may hold an earlier one. */
const SCRIPTS = {
  "lib/feed/server/ordered/ordered_thread.gen.ts": "lib/feed/server/ordered/ordered_thread.ts",
  "lib/feed/textbook/worker.gen.ts": "lib/feed/textbook/worker.ts",
  "lib/debug/trace/preload_thread.gen.ts": "lib/debug/trace/preload_thread.ts",
  "lib/explore/explore_thread.gen.ts": "lib/explore/explore_thread.ts",
};

const LIBRARY = "lib/threads/transport/library_thread.gen.ts";
const SERVER = "cmd/support/twitter_main.gen.ts";
const SERVER_ENTRY = "cmd/support/twitter_main.ts";

function madeFrom(source: string): string {
  return `// Made by \`deno task build\` from ${source}. Do not edit.\n`;
}

function moduleText(source: string, name: string, value: string): string {
  return `${madeFrom(source)}export const ${name}: string = ${JSON.stringify(value)};\n`;
}

/** Yields each file's path and text. A later one may be made from an earlier one. */
async function* generate(): AsyncGenerator<[string, string]> {
  for (const { path, source, memory } of KERNELS) {
    const kernel = await compileKernel(`${ROOT}/${source}`, memory);
    yield [path, moduleText(source, "KERNEL_BASE64", kernel.toBase64())];
  }
  yield [LIBRARY, madeFrom(LIBRARY_ENTRY) + partsModule(await bundleParts(LIBRARY, ROOT))];
  for (const [path, entry] of Object.entries(SCRIPTS)) {
    yield [path, moduleText(entry, "SCRIPT", await bundleScript(entry, path, ROOT))];
  }
  // As code and not as a string, so that Deno keeps its compiled form from run to run.
  const server = await bundleScript(SERVER_ENTRY, SERVER, ROOT);
  yield [
    SERVER,
    `${
      madeFrom(SERVER_ENTRY)
    }// deno-lint-ignore-file\n// @ts-nocheck: it is checked as its source.\n` +
    `export function load(module: object): void {\n${server}}\n`,
  ];
  yield [
    "cmd/support/modules.gen.ts",
    madeFrom("the names of the source files") + moduleIndex(ROOT),
  ];
  const entries = [LIBRARY_ENTRY, ...Object.values(SCRIPTS), SERVER_ENTRY];
  yield [
    SOURCES,
    madeFrom("the scripts' sources") + await sourceList(entries, Deno.realPathSync(ROOT)),
  ];
}

export function main(args: string[]): Promise<number> {
  return runCommand("build", HELP, args, async () => {
    const { flags } = parseArguments(args, { check: "switch" });
    for await (const [path, text] of generate()) {
      if (text === unlessMissing(() => Deno.readTextFileSync(`${ROOT}/${path}`))) continue;
      if (flags.check) throw new Error(`${path} is not current; run deno task build`);
      writeWhole(`${ROOT}/${path}`, text);
      console.error(`Wrote ${path}`);
    }
    return 0;
  });
}

if (import.meta.main) Deno.exit(await main(Deno.args));
