/** Bundles the library's script in parts, so that a thread compiles only those that it uses. */
import { parse, tokenizer, tokTypes } from "acorn";
import { basename, dirname, join } from "node:path";
import type { Parts } from "../../lib/threads/library_thread.ts";
import { runBundler } from "./script.ts";

export const LIBRARY_ENTRY = "lib/threads/library_thread.ts";

const SYNTAX = { ecmaVersion: "latest", sourceType: "module" } as const;
const NAMED: Record<keyof Parts, true> = {
  "debug/deadlock/watcher.ts": true,
  "debug/trace/recorder.ts": true,
  "send/values/mod.ts": true,
  "threads/helpers/helper.ts": true,
  "threads/transport/prelude.ts": true,
  "threads/transport/runner.ts": true,
};

/** The module of each value that `lib/exports.ts` exports, as a path below `lib/`. */
function modulesOfExports(root: string): Record<string, string> {
  const statements = Deno.readTextFileSync(`${root}/lib/exports.ts`).matchAll(
    /^export \{([^}]*)\} from "\.\/(.+)";$/gm,
  );
  return Object.fromEntries(
    statements.flatMap(([, names, module]) =>
      names.split(",").map((name) => name.trim()).filter((name) => /^\w+$/.test(name)).map((
        name,
      ) => [name, module])
    ),
  );
}

/** A script has no `import.meta`, so it gets an empty one. */
function withoutImportMeta(module: string): string {
  const tokens = [...tokenizer(module, SYNTAX)];
  return tokens.reduceRight(
    (code, { type, start }, i) =>
      type === tokTypes._import && tokens[i + 1].type === tokTypes.dot
        ? `${code.slice(0, start)}({})${code.slice(tokens[i + 2].end)}`
        : code,
    module,
  );
}

/**
 * Turns a module into the body of a function of `require`, which returns its exports. Imports become constants, so
 * V8 optimises them as it does within one file. That needs a graph with no circle, and no export that is assigned to.
 */
function asFunctionBody(module: string, nameOf: (specifier: string) => string): string {
  const code = withoutImportMeta(module);
  let body = "";
  const exported: string[] = [];
  const text = ({ start, end }: { start: number; end: number }): string => code.slice(start, end);
  for (const node of parse(code, SYNTAX).body) {
    if (node.type === "ImportDeclaration") {
      const names = node.specifiers.map((each) =>
        `${text(Reflect.get(each, "imported"))}:${each.local.name}`
      );
      body += `const{${names}}=require(${JSON.stringify(nameOf(`${node.source.value}`))});`;
    } else if (node.type === "ExportNamedDeclaration") {
      exported.push(...node.specifiers.map((each) => `${text(each.exported)}:${text(each.local)}`));
    } else body += text(node);
  }
  return `${body};return{${exported}}`;
}

/** The body of the bundler's function that gives each minified function its name back. */
const SET_NAME = /\((\w+),(\w+)\)=>(\w+\(\1,"name",\{value:\2,configurable:!0\}\))/;

/** Users see only the names of classes and of exports. Setting all others would cost a start a garbage collection. */
function withPublicNamesOnly(
  parts: Record<string, string>,
  exports: string[],
): Record<string, string> {
  const helper = Object.keys(parts).find((name) => SET_NAME.test(parts[name]));
  if (helper === undefined) throw new Error("the bundler no longer sets names as SET_NAME says");
  const functions = JSON.stringify(exports.filter((name) => name >= "a"));
  return {
    ...parts,
    [helper]: parts[helper].replace(SET_NAME, `($1,$2)=>$2<"a"||${functions}.includes($2)?$3:$1`),
  };
}

/** Each part by its name: the path of its module below `lib/`, or a short name for code that several have in common. */
export async function bundleParts(target: string, root: string): Promise<Record<string, string>> {
  const exports = modulesOfExports(root);
  const modules = [
    LIBRARY_ENTRY.slice("lib/".length),
    ...Object.keys(NAMED),
    ...Object.values(exports),
  ];
  const folder = Deno.makeTempDirSync({ prefix: "skein-parts-" });
  try {
    const entries = [...new Set(modules)].map((module) => `lib/${module}`);
    await runBundler(["--format=esm", "--code-splitting", `--outdir=${folder}`, ...entries], [
      target,
    ], root);
    const parts: Record<string, string> = { exports: `return ${JSON.stringify(exports)}` };
    const add = (path: string, name: string): string => {
      if (name in parts) return name;
      parts[name] = "";
      parts[name] = asFunctionBody(
        Deno.readTextFileSync(path),
        (specifier) =>
          specifier.endsWith(basename(target))
            ? basename(target)
            : add(join(dirname(path), specifier), basename(specifier, ".js")),
      );
      return name;
    };
    for (const module of modules) add(`${folder}/${module.replace(/\.ts$/, ".js")}`, module);
    return withPublicNamesOnly(parts, Object.keys(exports));
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

/**
 * A module with two exports. `TEXT` has each part as a function of `require`, in ASCII. `INDEX` is the JSON of where
 * each begins and ends, and of the parts that it requires.
 */
export function partsModule(parts: Record<string, string>): string {
  const index: Record<string, [start: number, end: number, required: string[]]> = {};
  let text = "";
  for (const [name, body] of Object.entries(parts)) {
    const start = text.length;
    // The parentheses make V8 compile it in one pass.
    text += `(function(require){${body}})`;
    const required = Object.keys(parts).filter((each) => body.includes(`require("${each}")`));
    index[name] = [start, text.length, required];
  }
  if (new TextEncoder().encode(text).length !== text.length) {
    throw new Error("the library's script is not ASCII");
  }
  return `export const INDEX: string = ${JSON.stringify(JSON.stringify(index))};
export const TEXT: string | SharedArrayBuffer = ${JSON.stringify(text)};
`;
}
