/** Finds the module from which another thread can import a value. Call these inside `withInspector`. */
import {
  type Closure,
  closureOf,
  loadedModules,
  type LoadedScript,
} from "../../platform/inspector.ts";
import { isObject } from "../../support/check.ts";
import type { ModuleSyntax } from "../syntax/module_syntax.ts";
import { moduleBeingEvaluated } from "./call_site.ts";
import {
  originOf,
  refreshModules,
  resolveSpecifier,
  scriptWithId,
  syntaxOf,
  userModulesBehind,
} from "./origins.ts";
import { builtInReference, functionsIn } from "./references.ts";
import { type Reference, registry } from "./registry.ts";

/** Modules that are the program itself, which no thread may run again. */
const entryModules = new Set<string>();
const importable = new Map<string, boolean>();

/** Whether importing a module would run no entry module, not even through a cycle of imports. */
export function isImportable(url: string): boolean {
  const known = importable.get(url);
  if (known !== undefined) return known;
  // A module that is itself making this call would make it again on the thread, without end.
  for (const each of [registry.mainModule, globalThis.location?.href, moduleBeingEvaluated()]) {
    if (each) entryModules.add(each);
  }
  importable.set(url, userModulesBehind(url).isDisjointFrom(entryModules));
  return importable.get(url)!;
}

export function readVariable(
  variables: Record<string, unknown>,
  name: string,
): { value: unknown } | undefined {
  try {
    return { value: variables[name] };
  } catch {
    return undefined;
  }
}

const viewed = new WeakSet<LoadedScript>();

/** A module as one of its closures sees it. */
export class ModuleView {
  readonly #url: string;
  readonly #syntax: ModuleSyntax;
  readonly #variables: Record<string, unknown>;

  /** Returns `undefined` for a function of CommonJS, of `eval` or of Deno itself. */
  static of({ scriptId, scopes }: Closure): ModuleView | undefined {
    const script = scriptWithId(scriptId);
    if (!script.isModule || originOf(script.url) === "deno") return undefined;
    return new ModuleView(script, scopes.find(({ isModule }) => isModule)?.variables ?? {});
  }

  private constructor(script: LoadedScript, variables: Record<string, unknown>) {
    const isNew = !viewed.has(script);
    viewed.add(script);
    this.#url = script.url;
    this.#syntax = syntaxOf(script);
    this.#variables = variables;
    if (isNew) this.#registerImports();
  }

  /** Whether a variable of the module, in any scope, keeps its first value for good. */
  isConstant(name: string): boolean {
    return !this.#syntax.assigned.has(name);
  }

  /** The reference for a top-level variable that is an import or an export. */
  referenceToVariable(name: string): Reference | undefined {
    const imported = this.#syntax.imports.get(name);
    if (imported === undefined) return this.#referenceToExport(this.#syntax.exports.get(name));
    const { path, ...source } = imported;
    if (!isImportable(resolveSpecifier(source.specifier, this.#url))) return undefined;
    return { root: "module", request: { referrer: this.#url, ...source }, path };
  }

  /** The reference for a function that this module defines, if it exports it. */
  referenceToFunction(fn: object): Reference | undefined {
    for (const [local, name] of this.#syntax.exports) {
      if (readVariable(this.#variables, local)?.value === fn) return this.#referenceToExport(name);
    }
    const isDefault = this.#syntax.defaultExport === Function.prototype.toString.call(fn);
    return isDefault ? this.#referenceToExport("default") : undefined;
  }

  #referenceToExport(name: string | undefined): Reference | undefined {
    if (name === undefined || !isImportable(this.#url)) return undefined;
    return { root: "module", request: { referrer: this.#url, specifier: this.#url }, path: [name] };
  }

  /** So that an imported function is known under any name, as after `const { join } = path`. */
  #registerImports(): void {
    for (const name of this.#syntax.imports.keys()) {
      const value = readVariable(this.#variables, name)?.value;
      if (!isObject(value) || builtInReference(value)) continue;
      const reference = this.referenceToVariable(name);
      if (reference === undefined) continue;
      if (typeof value === "function") registry.references.set(value, reference);
      for (const [key, member] of functionsIn(value)) {
        if (registry.references.has(member)) continue;
        registry.references.set(member, { ...reference, path: [...reference.path, key] });
      }
    }
  }
}

/** For a function of a `node:` module that came by `import()`, as all do in a REPL. */
function referenceToNodeExport(fn: object): Reference | undefined {
  for (const specifier of loadedModules().keys()) {
    const exports = specifier.startsWith("node:") && globalThis.process.getBuiltinModule(specifier);
    const [name] = functionsIn(exports || {}).find(([, each]) => each === fn) ?? [];
    if (name === undefined) continue;
    return {
      root: "module",
      request: { referrer: registry.mainModule!, specifier },
      path: ["default", name],
    };
  }
}

const notExported = new WeakSet<object>();

/** The reference for a function or a class that a module other than the main one exports. */
export function referenceToExport(fn: object, closure?: Closure): Reference | undefined {
  if (notExported.has(fn)) return undefined;
  const reference = registry.references.get(fn) ??
    ModuleView.of(closure ?? closureOf(fn))?.referenceToFunction(fn) ?? referenceToNodeExport(fn);
  if (reference === undefined) notExported.add(fn);
  else registry.references.set(fn, reference);
  return reference;
}

const notLoaded = new Set<string>();

/** Whether this thread has run a module, so that importing it has no effect. */
export function isLoaded(url: string): boolean {
  if (!loadedModules().has(url) && !notLoaded.has(url)) refreshModules();
  notLoaded.add(url);
  return loadedModules().has(url);
}
