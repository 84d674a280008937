/** Follows an import through the user's re-exports, to where it is defined. Call these inside `withInspector`. */
import { loadedModules } from "../../platform/inspector.ts";
import type { ImportBinding } from "../syntax/module_syntax.ts";
import { originOf, packageOf, resolveSpecifier, syntaxOf } from "./origins.ts";
import type { ModuleRequest, Reference } from "./registry.ts";

export type ModuleReference = Extract<Reference, { root: "module" }>;

export type Definition =
  /** An export of a package, or of one of Deno's modules. */
  | { readonly kind: "foreign"; readonly reference: ModuleReference }
  | { readonly kind: "user"; readonly url: string; readonly name: string | undefined };

/** `url` is what `resolveSpecifier` gave. */
export function isUsersModule(url: string): boolean {
  return /^(file|https?|data):/.test(url) && originOf(url) === "user";
}

/** A name that all modules of one package have in common. For a module of the user's, it is the URL. */
export function packageKeyOf({ specifier, referrer }: ModuleRequest): string {
  const url = resolveSpecifier(specifier, referrer);
  if (/^(file|https?|node|data):/.test(url)) return packageOf(url) ?? url;
  return /^(?:\w+:\/?)?((?:@[^/]+\/)?[^/@]+)/.exec(url)?.[1] ?? url;
}

function definitionOfExport(url: string, name: string, seen: Set<string>): Definition | undefined {
  const module = loadedModules().get(url);
  if (module?.source === undefined || seen.has(url)) return undefined;
  seen.add(url);
  const { exports, imports, reExports, exportsAllOf } = syntaxOf(module);
  const local = exports.keys().find((each) => exports.get(each) === name);
  const passedOn = local === undefined ? reExports.get(name) : imports.get(local);
  if (passedOn !== undefined) return definitionOf(passedOn, url, seen);
  if (local !== undefined || name === "default") return { kind: "user", url, name: local };
  const found = exportsAllOf.map((specifier) =>
    definitionOf({ specifier, path: [name] }, url, seen)
  );
  const foreign = found.filter((each) => each?.kind === "foreign");
  // Which of several packages has the name is not known.
  return found.find((each) => each?.kind === "user" && each.name !== undefined) ??
    (foreign.length === 1 ? foreign[0] : undefined);
}

export function definitionOf(
  { path, ...source }: ImportBinding,
  referrer: string,
  seen: Set<string> = new Set(),
): Definition {
  const url = resolveSpecifier(source.specifier, referrer);
  if (source.type === undefined && !isUsersModule(url)) {
    return {
      kind: "foreign",
      reference: { root: "module", request: { referrer, ...source }, path },
    };
  }
  const found = path.length > 0 ? definitionOfExport(url, path[0], seen) : undefined;
  return found ?? { kind: "user", url, name: undefined };
}
