/** Runs a program of several modules, as a user would write it, in a process of its own. */
import assert from "node:assert/strict";
import { dirname } from "node:path";
import { finish, type Finished, ROOT, scratchFolder, startDeno } from "./harness.ts";

/** Writes `files` into `folder`, with a `deno.json` that names Skein and the packages of its tests. */
export function writeProgram(folder: string, files: Record<string, string>): void {
  const root = Deno.realPathSync(ROOT);
  const { marked, papaparse } = JSON.parse(Deno.readTextFileSync(`${root}/deno.json`)).imports;
  const imports = {
    "@skein/skein": `${root}/mod.ts`,
    "@skein/skein/explore": `${root}/lib/explore/mod.ts`,
    "@/": "./",
    marked,
    papaparse,
  };
  for (
    const [name, text] of Object.entries({
      "deno.json": JSON.stringify({ imports, lock: false }),
      ...files,
    })
  ) {
    Deno.mkdirSync(dirname(`${folder}/${name}`), { recursive: true });
    Deno.writeTextFileSync(`${folder}/${name}`, text);
  }
}

/** Runs the file `main`. `command` is what comes between `deno` and that name. */
export async function runProgram(
  files: Record<string, string>,
  command = ["run", "-RS"],
  main = "main.ts",
): Promise<Finished> {
  using folder = scratchFolder();
  writeProgram(folder.path, files);
  return await finish(
    startDeno([...command, "--quiet", "--no-check", main], {
      cwd: folder.path,
      signal: AbortSignal.timeout(30_000),
    }),
  );
}

/** Runs a program that checks itself, and returns what it printed. */
export async function programPasses(
  files: Record<string, string>,
  command?: string[],
  main?: string,
): Promise<string> {
  const { code, stdout, stderr } = await runProgram(files, command, main);
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}
