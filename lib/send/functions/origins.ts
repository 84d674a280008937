/** Whose code a module is: the user's own, a package's, Skein's or Deno's. Call these inside `withInspector`. */
import {
  canRead,
  listedScript,
  loadedModules,
  type LoadedScript,
  refreshScripts,
} from "../../platform/inspector.ts";
import { LIBRARY_FOLDER } from "../../support/stack.ts";
import { type ModuleSyntax, parseModule } from "../syntax/module_syntax.ts";
import { registry } from "./registry.ts";

/** In a REPL, a constant of the user's with this name would hide the class from every module. */
const { URL } = globalThis;

export type Origin = "user" | "package" | "skein" | "deno";

/** How Deno's cache lays a package out. A copy for other peer dependencies has a number after its version. */
const IN_CACHE = /^(.*\/((?:@[^/]+\/)?[^/]+)\/(\d+\.\d+\.\d+[^/_]*)(?:_\d+)?\/)/;
/** The rule by which Node and Deno themselves find packages. */
const IN_NODE_MODULES = /^.*\/(?:node_modules|\.deno_compile_node_modules)\/(?:@[^/]+\/)?[^/]+\//;
const ON_JSR = /^https:\/\/jsr\.io\/@[^/]+\/[^/]+\//;

const packageFolders = new Map<string, boolean>();

/** A folder of the user's may be named like a version too, so its `package.json` must say the same. */
function isCachedPackage(folder: string, version: string): boolean {
  if (!packageFolders.has(folder)) {
    let isPackage = false;
    try {
      const url = new URL("package.json", folder);
      // Deno loads a package without the permission to read it, and no module of the user's.
      isPackage = !canRead(url.href) || JSON.parse(Deno.readTextFileSync(url)).version === version;
    } catch { /* It has no package.json. */ }
    packageFolders.set(folder, isPackage);
  }
  return packageFolders.get(folder)!;
}

/** The URL of the folder of the package that a module is part of. The package that is the program is none. */
export function packageOf(url: string): string | undefined {
  let folder: string | undefined;
  if (/^https?:/.test(url)) folder = ON_JSR.exec(url)?.[0] ?? new URL("/", url).href;
  else if (url.startsWith("file:")) {
    const cached = IN_CACHE.exec(url);
    folder = IN_NODE_MODULES.exec(url)?.[0] ??
      (cached && isCachedPackage(cached[1], cached[3]) ? cached[1] : undefined);
  }
  return folder !== undefined && registry.mainModule?.startsWith(folder) ? undefined : folder;
}

export function originOf(url: string): Origin {
  if (/^(ext|node):/.test(url)) return "deno";
  if (url === "skein-thread.js") return "skein";
  const isInLibrary = LIBRARY_FOLDER !== undefined &&
    (url.startsWith(LIBRARY_FOLDER) || url === new URL("../mod.ts", LIBRARY_FOLDER).href);
  // Skein's own tests use it as a program would.
  if (isInLibrary) {
    return /_test\.ts\b|\/testing\//.test(url.slice(LIBRARY_FOLDER!.length - 1)) ? "user" : "skein";
  }
  // V8 knows a CommonJS module by its path.
  return packageOf(url.startsWith("/") ? `file://${url}` : url) === undefined ? "user" : "package";
}

/** Lists the loaded scripts anew, with the sources of the user's own modules and of the module `wantedId`. */
export function refreshModules(wantedId?: string): void {
  refreshScripts(({ id, url, isModule }) =>
    isModule && (id === wantedId || originOf(url) === "user")
  );
}

/** A module comes with its source. */
export function scriptWithId(id: string): LoadedScript {
  const known = listedScript(id);
  if (known === undefined || (known.isModule && known.source === undefined)) refreshModules(id);
  return listedScript(id) ?? { id, url: "", isModule: false };
}

const syntaxes = new WeakMap<LoadedScript, ModuleSyntax>();

export function syntaxOf(module: LoadedScript): ModuleSyntax {
  if (!syntaxes.has(module)) syntaxes.set(module, parseModule(module.source!));
  return syntaxes.get(module)!;
}

const resolved = new Map<string, string>();

function resolve(specifier: string, referrer: string): string {
  if (/^\.{0,2}\//.test(specifier)) return new URL(specifier, referrer).href;
  try {
    return import.meta.resolve(specifier);
  } catch {
    // A package in a `node_modules` that is above the user's module, and not above Skein.
    const { findPackageJSON } = globalThis.process.getBuiltinModule("node:module");
    return globalThis.process.getBuiltinModule("node:url").pathToFileURL(
      findPackageJSON(specifier, referrer)!,
    ).href;
  }
}

/** The URL of the module, or of some file in its package. If only the referrer could tell, it is the specifier itself. */
export function resolveSpecifier(specifier: string, referrer: string): string {
  const key = `${specifier} ${referrer}`;
  if (!resolved.has(key)) {
    try {
      resolved.set(key, resolve(specifier, referrer));
    } catch {
      resolved.set(key, specifier);
    }
  }
  return resolved.get(key)!;
}

/** The user's own modules that loading the one at `url` would run, itself first. */
export function userModulesBehind(url: string): Set<string> {
  const reached = new Set([url]);
  for (const each of reached) {
    const module = loadedModules().get(each);
    if (module?.source === undefined || originOf(each) !== "user") continue;
    for (const specifier of syntaxOf(module).requests) {
      const target = resolveSpecifier(specifier, each);
      if (loadedModules().has(target) && originOf(target) === "user") reached.add(target);
    }
  }
  return reached;
}
