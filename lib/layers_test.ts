import assert from "node:assert/strict";
import { dirname, relative, resolve } from "node:path";
import { ROOT, systemTest } from "./testing/harness.ts";

/** A folder may import from those before it. */
const FOLDERS =
  `core cli csv codec sync queue limit map stream batch events thread pool parallel flow trace feed ingest
explore redis study studies`.split(/\s/);
/** Where all is put together: a thread's script, and the lab's front, which adds Skein's own studies. */
const ROOTS = [
  "parallel/library_thread.ts",
  "explore/explore_thread.ts",
  "explore/explore.ts",
  "study/mod.ts",
];

function* sourcesIn(folder: string): Generator<string> {
  for (const { name, isDirectory } of Deno.readDirSync(folder)) {
    if (isDirectory) yield* sourcesIn(`${folder}/${name}`);
    else if (!/_test\.ts$|\.gen\.ts$/.test(name)) yield `${folder}/${name}`;
  }
}

function importsBetweenFolders() {
  const lib = resolve(ROOT, "lib");
  return [...sourcesIn(lib)].flatMap((path) => {
    const matches = Deno.readTextFileSync(path).matchAll(
      /^[^/*\n]*(?:from |import[ (])"(\.[^"]+)"/gm,
    );
    const file = relative(lib, path);
    const [from] = file.split("/");
    return [...matches].map(([, target]) => ({
      file,
      from,
      to: relative(lib, resolve(dirname(path), target)).split("/")[0],
    }));
  }).filter(({ file, from, to }) => from !== to && from !== "testing" && !ROOTS.includes(file));
}

systemTest("imports point one way", () => {
  const imports = importsBetweenFolders();
  assert.ok(imports.length > 100);
  for (const { file, from, to } of imports) {
    assert.ok(
      FOLDERS.includes(to) && FOLDERS.indexOf(to) < FOLDERS.indexOf(from),
      `${file} imports from ${to}`,
    );
  }
});

systemTest("the lab knows nothing of the programs that it times", () => {
  const targets = importsBetweenFolders().filter(({ from }) => from === "study").map(({ to }) =>
    to
  );
  assert.deepEqual([...new Set(targets)].sort(), ["cli", "csv"]);
});

systemTest("no modules of the lab import each other in a circle, not even for types", () => {
  const importsOf = (path: string) =>
    [...Deno.readTextFileSync(path).matchAll(/^[^/*\n]*from "(\.[^"]+)"/gm)].map(([, target]) =>
      resolve(dirname(path), target)
    );
  const done = new Set<string>();
  const visit = (path: string, trail: string[]) => {
    assert.ok(!trail.includes(path), [...trail, path].join(" imports "));
    if (done.has(path) || !path.includes("/lib/study/")) return;
    for (const target of importsOf(path)) visit(target, [...trail, path]);
    done.add(path);
  };
  for (const path of sourcesIn(resolve(ROOT, "lib/study"))) visit(path, []);
  assert.ok(done.size > 30);
});
