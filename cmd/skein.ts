/**
 * Every command in one program.
 *
 * @module
 */
import type * as Tools from "./support/tools.ts";

const VERSION = "0.3.0";
const TOOL_NAMES = ["graph", "sweep", "plot", "ingest", "trace"];

/**
 * The cast hides this import from `deno run`, which would otherwise fetch and analyse Vega before
 * `twitter` could start. A bundler sees through it, and `deno task compile` includes the file.
 */
function loadTools(): Promise<typeof Tools> {
  return import("./support/tools.ts" as string).catch((error) => {
    // In the tarball of `deno pack`, every file is JavaScript.
    if (!import.meta.url.endsWith(".js")) throw error;
    return import(new URL("./support/tools.js", import.meta.url).href);
  });
}

async function load(name: string): Promise<Tools.Command | undefined> {
  if (name === "twitter") return await import("./twitter.ts");
  if (name === "generate") return await import("./generate.ts");
  return TOOL_NAMES.includes(name) ? await (await loadTools()).TOOLS[name]() : undefined;
}

const HELP = `Usage: skein COMMAND [ARGUMENT...]

  twitter   serve a feed of posts on stdin and stdout
  generate  write requests for twitter, or a CSV file for ingest
  graph     time twitter or ingest, and write graphs and a report
  sweep     the same for any program
  plot      draw timings that were taken before
  ingest    load CSV files into SQLite
  trace     run a program, and show where its threads wait

Each command has --help. skein --version prints the version.

Example: skein generate 1000 | skein twitter 4 50`;

/** Runs the command that `args` begins with, and returns the exit status. */
export async function main([name, ...args]: string[]): Promise<number> {
  const command = await load(name).catch((error: Error) => error);
  if (command instanceof Error) {
    console.error(
      `skein: cannot load ${name}: ${
        command.message.split("\n")[0]
      }; run with -A, or build with deno task compile`,
    );
    return 1;
  }
  if (command) return await command.main(args);
  if (name === "--version" || name === "-V") console.log(`skein ${VERSION}`);
  else if (name === "--help" || name === "-h") console.log(HELP);
  else {
    console.error(
      name === undefined ? HELP : `skein: unknown command ${JSON.stringify(name)} (see --help)`,
    );
    return 2;
  }
  return 0;
}

/** @internal A bundle is a single module, so the loader's workers import this one for their task. */
export default async function ingestTask(task: unknown): Promise<unknown> {
  return await (await loadTools()).runIngestTask(task);
}

if (import.meta.main) Deno.exit(await main(Deno.args));
