/** Values that are sent by name, because the other thread has them too, or can import them. */
import { library } from "../../core/brand.ts";
import { importerFor } from "../../platform/module_loader.ts";
import { isObject } from "../../support/check.ts";
import { GLOBAL_NAMES } from "../classify.ts";
import { type ModuleRequest, type Reference, registry } from "./registry.ts";

/** In a REPL, a constant of the user's with this name would hide the class from every module. */
const { URL } = globalThis;

/** Globals whose members a program often keeps in a variable, as in `const { sqrt } = Math`. */
export const NAMESPACES = [
  "Math",
  "JSON",
  "Object",
  "Array",
  "Number",
  "String",
  "Date",
  "Reflect",
  "Atomics",
  "Intl",
  "Temporal",
  "WebAssembly",
  "Deno",
  "console",
];

/** The own properties of an object that are functions. No getter is run. */
export function functionsIn(object: object): [string, object][] {
  return Object.entries(Object.getOwnPropertyDescriptors(object))
    .flatMap(([key, { value }]) => typeof value === "function" ? [[key, value]] : []);
}

const builtInReferences = new WeakMap<object, Reference | undefined>();

/** By its name, because listing the globals would load all those that Deno defines on first use. */
function globalPathOf(value: object): string[] | undefined {
  if (value === globalThis) return [];
  const name = `${
    typeof value === "function" ? value.name : Object.getPrototypeOf(value)?.constructor?.name
  }`;
  const candidates = [name, name.toLowerCase(), ...typeof value === "function" ? [] : NAMESPACES];
  const global = candidates.find((key) =>
    GLOBAL_NAMES.has(key) && Reflect.get(globalThis, key) === value
  );
  if (global !== undefined || typeof value !== "function") return global ? [global] : undefined;
  const owner = NAMESPACES.find((key) =>
    Object.getOwnPropertyDescriptor(Reflect.get(globalThis, key) ?? {}, name)?.value === value
  );
  if (owner !== undefined) return [owner, name];
  if (Reflect.get(Deno.errors, name) === value) return ["Deno", "errors", name];
  const method = Object.keys(console).find((key) => Reflect.get(console, key) === value);
  return method ? ["console", method] : undefined;
}

/** Whether it is what `import * as` or `import()` gives. */
export function isNamespace(value: unknown): value is object {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === null &&
    Reflect.get(value, Symbol.toStringTag) === "Module";
}

function isSkeinsNamespace(namespace: object): boolean {
  const names = Reflect.ownKeys(namespace).filter((key) => typeof key === "string");
  return names.length === Object.keys(library.exports).length &&
    names.every((name) =>
      Object.hasOwn(library.exports, name) &&
      library.exportNames.get(Reflect.get(namespace, name)) === name
    );
}

function findBuiltIn(value: object): Reference | undefined {
  // The namespace of `mod.ts`, or of a module that passes all of it on.
  if (value === library.exports || (isNamespace(value) && isSkeinsNamespace(value))) {
    return { root: "skein", path: [] };
  }
  const exported = library.exportNames.get(value);
  if (exported) return { root: "skein", path: [exported] };
  const path = globalPathOf(value);
  return path && { root: "global", path };
}

/** The reference to a value that every thread has: a built-in, or an export of Skein's. */
export function builtInReference(value: object): Reference | undefined {
  if (!builtInReferences.has(value)) builtInReferences.set(value, findBuiltIn(value));
  return builtInReferences.get(value);
}

function importMetaFor(url: string): object {
  const { fileURLToPath } = globalThis.process.getBuiltinModule("node:url");
  const isFile = url.startsWith("file:");
  return {
    url,
    main: url === registry.mainModule,
    filename: isFile ? fileURLToPath(url) : undefined,
    dirname: isFile ? fileURLToPath(new URL(".", url)).replace(/(?<=.)[\\/]$/, "") : undefined,
    resolve(specifier: string): string {
      if (/^(\.{0,2}\/|\w+:)/.test(specifier)) return new URL(specifier, url).href;
      throw new TypeError(
        `on another thread, import.meta.resolve needs a path, but got ${specifier}`,
      );
    },
  };
}

export function requestKey({ referrer, specifier, type }: ModuleRequest): string {
  return `${referrer} ${specifier} ${type}`;
}

export async function loadModule(request: ModuleRequest): Promise<void> {
  const { referrer, specifier, type } = request;
  const namespace = await importerFor(referrer)(specifier, type ? { with: { type } } : undefined);
  registry.namespaces.set(requestKey(request), namespace);
}

function rootOf(reference: Reference): object | undefined {
  switch (reference.root) {
    case "global":
      return globalThis;
    case "skein":
      return library.exports;
    case "module":
      return registry.namespaces.get(requestKey(reference.request));
    case "import":
      return importerFor(reference.url);
    case "import.meta":
      return importMetaFor(reference.url);
  }
}

/** The value in this thread, or `undefined` if its module has not been loaded. */
export function resolveReference(reference: Reference): unknown {
  let value: unknown = rootOf(reference);
  for (const key of reference.path) value = (value as Record<string, unknown> | undefined)?.[key];
  if (isObject(value)) registry.references.set(value, reference);
  return value;
}
