/** What a script of `node:vm` gets from Deno by taking the name of a module: its imports, and its source map. */

export type Importer = (specifier: string, options?: object) => Promise<object>;

const importers = new Map<string, Importer>();

/** An `import()` that resolves as it would in the module at `url`: import maps and `node_modules` too. */
export function importerFor(url: string): Importer {
  if (!importers.has(url)) {
    const { Script, constants } = globalThis.process.getBuiltinModule("node:vm");
    const script = new Script("(specifier, options) => import(specifier, options)", {
      filename: url,
      importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
    });
    importers.set(url, script.runInThisContext());
  }
  return importers.get(url)!;
}

/** Deno keeps a module's source map to itself. It applies it to any frame with that module's URL, though. */
export function applySourceMap(url: string, line: number, column: number): string {
  const { Script } = globalThis.process.getBuiltinModule("node:vm");
  const code = `${"\n".repeat(line - 1)}${" ".repeat(column - 1)}new Error().stack`;
  const stack: string = new Script(code, { filename: url }).runInThisContext();
  return url + (/:\d+:\d+(?=\)?$)/m.exec(stack)?.[0] ?? `:${line}:${column}`);
}
