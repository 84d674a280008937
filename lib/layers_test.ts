import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { relative } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { finish, ROOT, scratchFolder, startDeno, systemTest } from "./testing/harness.ts";

/** A folder may import from those before it. */
const FOLDERS = "support platform core send sync threads flow debug explore redis study feed ingest"
  .split(" ");
/** Where all is put together: the threads' scripts, and the entries that add the library or Skein's own studies. */
const ENTRIES = [
  "exports.ts",
  "studies.ts",
  "threads/library_thread.ts",
  "explore/explore_thread.ts",
  "explore/explore.ts",
  "study/mod.ts",
];

const LIB = fileURLToPath(new URL(".", import.meta.url)).slice(0, -1);
const folderOf = (path: string) => path.split("/")[0];
const sources = () =>
  (readdirSync(LIB, { recursive: true }) as string[]).filter((path) =>
    /(?<!_test|\.d)\.ts$/.test(path) && !/^testing|kernel\//.test(path)
  );

/** What each module imports, types included, as Deno itself resolves it. */
async function importGraph() {
  using folder = scratchFolder();
  const all = `${folder.path}/all.ts`;
  Deno.writeTextFileSync(
    all,
    sources().map((path) => `import "${pathToFileURL(`${LIB}/${path}`)}";\n`).join(""),
  );
  const { stdout, stderr } = await finish(
    startDeno(["info", "--json", "--config", `${ROOT}/deno.json`, all]),
  );
  assert.ok(stdout, stderr);
  const pathOf = (url: string) => relative(LIB, fileURLToPath(url));
  const graph = new Map<string, string[]>();
  for (const { specifier, dependencies = [] } of JSON.parse(stdout).modules) {
    if (!specifier.startsWith("file:") || specifier.endsWith("/all.ts")) continue;
    const urls = dependencies.flatMap(({ code, type }: Record<string, { specifier: string }>) =>
      (code ?? type).specifier
    );
    graph.set(pathOf(specifier), urls.filter((url: string) => url.startsWith("file:")).map(pathOf));
  }
  assert.ok(graph.size > 200, `${graph.size} modules`);
  return graph;
}

systemTest("imports point one way, and form no circle, not even of types", async () => {
  const graph = await importGraph();
  for (const [file, targets] of graph) {
    if (ENTRIES.includes(file) || file === "../mod.ts") continue;
    for (const target of targets) {
      const [from, to] = [file, target].map((path) => FOLDERS.indexOf(folderOf(path)));
      assert.ok(to >= 0 && to <= from, `${file} imports ${target}`);
      const isLab = folderOf(file) === "study";
      assert.ok(!isLab || /^(study|support)\//.test(target), `the lab's ${file} imports ${target}`);
    }
  }
  const done = new Set<string>();
  const visit = (file: string, trail: string[]) => {
    assert.ok(!trail.includes(file), [...trail.slice(trail.indexOf(file)), file].join(" imports "));
    if (done.has(file)) return;
    for (const target of graph.get(file) ?? []) visit(target, [...trail, file]);
    done.add(file);
  };
  for (const file of graph.keys()) visit(file, []);
});

systemTest("only platform/ uses Deno's private parts, the inspector and node:vm", () => {
  const isPrivate = /Deno\.internal|Deno, "internal"|"node:(inspector|vm|v8)"/;
  const users = sources().filter((path) =>
    !path.endsWith(".gen.ts") && isPrivate.test(Deno.readTextFileSync(`${LIB}/${path}`))
  );
  assert.deepEqual([...new Set(users.map(folderOf))], ["platform"]);
});
