/**
 * An index of the package's modules, for `deno pack`. That makes declarations only for what an export's
 * types lead to, and warns of each other module. The index leads to all. `package.json` does not export it.
 */
import { relative } from "node:path";

/** Tests, the build, the kernel, and entries that only threads' scripts have are no part of the package. */
const LEFT_OUT =
  /_test\.ts$|(ordered|library|explore|preload)_thread\.ts$|^lib\/(testing|\w+\/kernel)\/(?!layout)|^cmd\/build\/|modules\.gen\.ts$/;

function sourcesIn(root: string, folder: string): string[] {
  return [...Deno.readDirSync(`${root}/${folder}`)].flatMap(({ name, isDirectory }) => {
    if (isDirectory) return sourcesIn(root, `${folder}/${name}`);
    return /(?<!\.d)\.ts$/.test(name) ? `${folder}/${name}` : [];
  });
}

/** The text of an index that lies in `cmd/support/`. */
export function moduleIndex(root: string): string {
  const paths = ["cmd", "lib"].flatMap((folder) => sourcesIn(root, folder)).filter((path) =>
    !LEFT_OUT.test(path)
  );
  return paths.sort().map((path) => {
    const specifier = relative("cmd/support", path).replace(/^(?!\.)/, "./");
    return `export type * as ${
      path.slice(0, -".ts".length).replace(/\W/g, "_")
    } from "${specifier}";\n`;
  }).join("");
}
