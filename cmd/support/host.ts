/** How this copy of Skein starts its own commands: from source, from a bundle, or as a binary. */
import { fileURLToPath } from "node:url";
import { unlessMissing } from "../../lib/support/cli/files.ts";
import type { Host } from "../../lib/study/kind.ts";

/**
 * Left alone, V8 lets each thread's young heap grow to 64 MB and its old heap to several times what
 * is alive, and may decide to make every row in the old one. A streaming load has no use for that.
 */
export const INGEST_V8_FLAGS =
  "--v8-flags=--max-semi-space-size=4,--heap-growing-percent=20,--no-allocation-site-pretenuring";
/** Each command is timed with the flags that users run it with. */
const FLAGS: Record<string, string[]> = {
  twitter: [],
  generate: [],
  ingest: ["-A", INGEST_V8_FLAGS],
};
const TIMED_FOLDERS = [
  "support",
  "platform",
  "core",
  "send",
  "sync",
  "flow",
  "threads",
  "feed",
  "ingest",
];

function filesUnder(folder: string): string[] {
  const entries = unlessMissing(() => [...Deno.readDirSync(folder)]) ?? [];
  return entries.flatMap(({ name, isDirectory }) =>
    isDirectory ? filesUnder(`${folder}/${name}`) : `${folder}/${name}`
  );
}

export function thisHost(): Host {
  const deno = Deno.execPath();
  if (Deno.build.standalone) {
    return { launch: (command) => [deno, command], programFiles: () => [deno] };
  }
  const run = (
    command: string,
  ): string[] => [deno, "run", ...FLAGS[command] ?? ["-A"]];
  const self = fileURLToPath(import.meta.url);
  const [, root, extension] = /^(.*)[\\/]cmd[\\/]support[\\/]host(\.[jt]s)$/.exec(self) ?? [];
  if (root === undefined) {
    return { launch: (command) => [...run(command), self, command], programFiles: () => [self] };
  }
  return {
    launch: (command) => [...run(command), `${root}/cmd/${command}${extension}`],
    checkout: unlessMissing(() => Deno.statSync(`${root}/bench`)) && root,
    programFiles: () =>
      [
        `${root}/cmd/support/twitter_main.gen.ts`,
        ...TIMED_FOLDERS.flatMap((folder) => filesUnder(`${root}/lib/${folder}`)),
      ].filter((path) => unlessMissing(() => Deno.statSync(path))).filter((path) =>
        !/_test\.ts$|\/lib\/\w+\/study\//.test(path)
      ).sort(),
  };
}
