/** The list of the files that the scripts are bundled from, by which a test can tell that they are stale. */
import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { digestOfTexts } from "../../lib/testing/digest.ts";
import { denoOutput } from "./script.ts";

export const SOURCES = "lib/testing/sources.gen.ts";

async function sourcesOf(entry: string, root: string): Promise<string[]> {
  const { modules } = JSON.parse(await denoOutput(["info", "--json", entry], root));
  return modules.map(({ specifier }: { specifier: string }) => specifier)
    .filter((url: string) => url.startsWith("file:"))
    .map((url: string) => relative(root, fileURLToPath(url)).replaceAll("\\", "/"));
}

/** The text of a module that imports each file as text, which needs no permission. */
export async function sourceList(entries: string[], root: string): Promise<string> {
  const found = (await Promise.all(entries.map((entry) => sourcesOf(entry, root)))).flat();
  const paths = [...new Set(found)].filter((path) => !path.endsWith(".gen.ts")).sort();
  const digest = digestOfTexts(paths.map((path) => Deno.readTextFileSync(`${root}/${path}`)));
  return [
    ...paths.map((path, i) => `import t${i} from "../../${path}" with { type: "text" };`),
    `export const TEXTS: string[] = [${paths.map((_, i) => `t${i}`).join(", ")}];`,
    `export const DIGEST_AT_BUILD: string = "${digest}";\n`,
  ].join("\n");
}
