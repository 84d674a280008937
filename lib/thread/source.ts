/**
 * Turns loaded modules back into one self-contained script.
 *
 * A Worker that loads a file needs `--allow-read`; one that loads a self-contained `data:` URL needs
 * no permission, and leaves `deno compile` no file to miss. The price is a rule for the modules that
 * travel this way, which `source_test.ts` checks:
 *
 * - Every top-level name that their code uses is exported, under a name unique among them, and is
 *   imported under that name.
 * - Exports are functions, classes, regular expressions or plain data. Anything else, such as a
 *   `TextEncoder`, is a static field of a class.
 * - A module comes after those whose classes it extends or whose names its static fields use.
 */

/** The namespace object of `import * as name`. */
export type Module = Readonly<Record<string, unknown>>;

/** Writes every export of `modules` as a declaration. */
export function sourceOf(modules: readonly Module[]): string {
  const values = new Map<string, string>();
  for (const module of modules) {
    for (const [name, value] of Object.entries(module).sort((a, b) => rank(a[1]) - rank(b[1]))) {
      if (values.has(name)) throw new TypeError(`two worker modules export the name ${name}`);
      values.set(name, expression(name, value));
    }
  }
  const aliases = aliasesIn(values);
  return [...values].map(([name, value]) =>
    `const ${
      [name, ...aliases.get(name) ?? []].map((each) => `${each} = ${each === name ? value : name}`)
    };`
  ).join("\n");
}

/** Where two modules use one name, a bundler calls one of them `name2`, but keeps its export's name. */
function aliasesIn(values: Map<string, string>): Map<string, string[]> {
  const numbered = new Set([...values.values()].join().match(/\b[A-Za-z]\w*\d\b/g)).difference(
    values,
  );
  return Map.groupBy(numbered, (alias) => alias.slice(0, -1));
}

/** Data, then functions, then classes, each after its base class. */
function rank(value: unknown): number {
  if (typeof value !== "function") return 0;
  if (!String(value).startsWith("class")) return 1;
  return 1 + rank(Object.getPrototypeOf(value));
}

function expression(name: string, value: unknown): string {
  if (typeof value === "number" || value instanceof RegExp) return String(value);
  if (typeof value === "function") {
    // `deno pack` moves the name of a method such as `[Symbol.dispose]` out of its class.
    const symbols = Object.getOwnPropertySymbols(value.prototype ?? {});
    return String(value).replace(/\[_computedKey\d*\]/g, () => `[${symbols.shift()!.description}]`);
  }
  const plain = typeof value === "string" || typeof value === "boolean" || Array.isArray(value) ||
    (value instanceof Object && value.constructor === Object);
  if (!plain) throw new TypeError(`the export ${name} cannot be written as source for a worker`);
  return JSON.stringify(value);
}
