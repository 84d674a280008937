/**
 * What the user's modules say about the state of packages. Call these inside `withInspector`.
 *
 * A package that was only used may differ from a fresh one too, by its caches. So states are compared only where code
 * that the threads do not run uses the package, in a way in which they do not.
 */
import { loadedModules, type LoadedScript } from "../../platform/inspector.ts";
import { isGlobal } from "../functions/binder.ts";
import {
  definitionOf,
  isUsersModule,
  type ModuleReference,
  packageKeyOf,
} from "../functions/imports.ts";
import { isImportable } from "../functions/modules.ts";
import {
  originOf,
  refreshModules,
  resolveSpecifier,
  syntaxOf,
  userModulesBehind,
} from "../functions/origins.ts";
import { type ModuleRequest, registry } from "../functions/registry.ts";
import type { NameUse } from "../syntax/scopes.ts";
import type { Probe } from "./expectation.ts";
import { DEEP, PROPERTIES_ONLY } from "./fingerprint.ts";
import { isGlobalObject } from "./globals.ts";

/** The code that other threads run. */
export interface CodeOnThreads {
  /** The texts of the functions that items call. Their uses of a package are ordinary ones. */
  readonly work: string[];
  /** The texts of the functions that set a thread up. */
  readonly setUps: string[];
  /** The functions that are passed to Skein as they are. */
  readonly passed: readonly unknown[];
  /** The URLs of the modules that threads import. */
  readonly modules: ReadonlySet<string>;
}

interface ImportUse {
  readonly module: LoadedScript;
  readonly use: NameUse;
  /** As in "marked use" or "default call". */
  readonly form: string;
}

/** What stands before a call whose result is used, which is seldom a setting. */
const TAKES_A_VALUE = /(?:[^=!<>]=|[(,[:?+*/-]|\breturn|\$\{|\.\.\.)\s*(?:await\s+|new\s+)*$/;
const SETTER =
  /^(set|use|extend|config|register|add|locale|default|mixin|init|seed|load|enable|update)/i;
/** For a function that is imported by name, where `set` or `extend` alone is more likely a utility. */
const NAMED_SETTER = /^(set|enable|disable|register)[A-Z]/;
const SEEDER = /^(set)?seed$/i;

const usesByModule = new WeakMap<LoadedScript, Map<string, ImportUse[]>>();

function usersModules(): LoadedScript[] {
  return [...loadedModules().values()].filter(({ url, source }) =>
    source !== undefined && originOf(url) === "user"
  );
}

/** A module's uses of its imports, by the package or the module that defines each. */
function importUsesOf(module: LoadedScript): Map<string, ImportUse[]> {
  if (usesByModule.has(module)) return usesByModule.get(module)!;
  const { imports, uses } = syntaxOf(module);
  const found = new Map<string, ImportUse[]>();
  for (const use of uses) {
    const binding = imports.get(use.name);
    if (binding === undefined) continue;
    const path = binding.path.length === 0 && use.member ? [use.member] : binding.path;
    const defined = definitionOf({ ...binding, path }, module.url);
    const key = defined.kind === "user" ? defined.url : packageKeyOf(defined.reference.request);
    if (!found.has(key)) found.set(key, []);
    found.get(key)!.push({
      module,
      use,
      form: `${path} ${use.member ?? use.use} ${use.setsMember}`,
    });
  }
  usesByModule.set(module, found);
  return found;
}

function isInside({ module, use }: ImportUse, texts: string[]): boolean {
  return texts.some((text) => {
    const start = text.includes(use.name) ? module.source!.lastIndexOf(text, use.start) : -1;
    return start >= 0 && use.start < start + text.length;
  });
}

function isValueTaken({ module, use }: Pick<ImportUse, "module" | "use">): boolean {
  return TAKES_A_VALUE.test(module.source!.slice(Math.max(0, use.start - 40), use.start));
}

/** As `marked.use(...);`, `setAutoFreeze(false);` or `_.templateSettings.escape = ...`. */
function isSetting({ module, use }: ImportUse): boolean {
  const isSetter = use.use === "call" ? NAMED_SETTER.test(use.name) : SETTER.test(use.member ?? "");
  return use.setsMember === true || (isSetter && !isValueTaken({ module, use }));
}

function isSeeding({ use }: ImportUse): boolean {
  return SEEDER.test(use.member ?? use.name);
}

/** As `error instanceof z.ZodError`, which sets no state and fills no cache. */
function isTypeTest({ module, use }: ImportUse): boolean {
  return /\binstanceof\s+$/.test(module.source!.slice(Math.max(0, use.start - 40), use.start));
}

/** Whether top-level code has surely run: it is in a module of its own, or stands before the work. */
function hasRun({ module: { source, url }, use }: ImportUse, { work }: CodeOnThreads): boolean {
  const starts = work.map((text) => source!.indexOf(text)).filter((start) => start >= 0);
  return !use.scope.runsLater &&
    (starts.length === 0 ? url !== registry.mainModule : use.start < Math.min(...starts));
}

function maySetState({ module, use }: ImportUse): boolean {
  return use.use === "read" || use.setsMember === true || SETTER.test(use.member ?? use.name) ||
    !isValueTaken({ module, use });
}

/** How to compare the state of an import, if the program may have set it. */
export function probeOfImport(
  value: unknown,
  reference: ModuleReference,
  code: CodeOnThreads,
): Probe | undefined {
  const key = packageKeyOf(reference.request);
  const keys = isUsersModule(key) ? [...userModulesBehind(key)] : [key];
  const uses = usersModules().flatMap((module) =>
    keys.flatMap((each) => importUsesOf(module).get(each) ?? [])
  );
  const seedsEachItem = uses.some((each) => isSeeding(each) && isInside(each, code.work));
  const isUsedByItems = code.passed.includes(value) ||
    uses.some((each) => isInside(each, code.work));
  const seeding = seedsEachItem || !isUsedByItems || isUsersModule(key)
    ? undefined
    : uses.find((each) => isSeeding(each) && (hasRun(each, code) || isInside(each, code.setUps)))
      ?.use;
  const ordinary = new Set(
    uses.filter((each) => isInside(each, code.work)).map(({ form }) => form),
  );
  if (code.passed.includes(value) || (typeof value === "function" && isUsersModule(key))) {
    for (const use of ["read", "call"]) ordinary.add(`${reference.path[0]} ${use} undefined`);
    ordinary.add(`${reference.path.join(" ")} undefined`);
  }
  const others = uses.filter((each) =>
    (!ordinary.has(each.form) || isSetting(each)) && !isInside(each, code.setUps) &&
    (each.use.scope.runsLater || !code.modules.has(each.module.url)) &&
    !isTypeTest(each) && !(seedsEachItem && isSeeding(each))
  );
  const setting = others.filter(maySetState);
  const isBuiltIn = key.startsWith("node:");
  const plainSetting = setting.find((each) =>
    (isBuiltIn ? each.use.setsMember : isSetting(each)) && hasRun(each, code)
  );
  // Deno's own modules differ between threads in any case.
  if (isBuiltIn && plainSetting === undefined) return undefined;
  const { name, member, setsMember } =
    (plainSetting ?? setting.find(isSetting) ?? setting[0] ?? others[0])?.use ?? seeding ?? {};
  // With no use in sight, it came by `import()`, and nothing is known.
  if (name === undefined && uses.length > 0) return undefined;
  const label = isUsersModule(key) ? reference.path[0] : name;
  return {
    reference,
    isKnownToDiffer: plainSetting !== undefined,
    seeding: seeding && [seeding.name, seeding.member].filter(Boolean).join("."),
    members: [...new Set(setting.flatMap(({ use }) => use.member ?? []))],
    reach: setting.length > 0 || uses.length === 0 ? DEEP : PROPERTIES_ONLY,
    subject: `\`${label ?? reference.path[0] ?? reference.request.specifier}\``,
    example: name === undefined
      ? "..."
      : `${name}${member ? `.${member}` : ""}${setsMember ? " ... = ..." : "(...)"}`,
  };
}

/** The globals that the user's modules assign to, as in `globalThis.limit = 3`. */
export function globalsSetByProgram(): string[] {
  return usersModules().flatMap((module) =>
    syntaxOf(module).uses.flatMap(({ name, member, setsMember }) =>
      isGlobalObject(name) && setsMember && member ? [member] : []
    )
  );
}

function touches(url: string, packages: Set<string>, countsGlobals: boolean): boolean {
  return userModulesBehind(url).values().some((each) => {
    const module = loadedModules().get(each);
    if (module?.source === undefined) return false;
    const { uses, requests } = syntaxOf(module);
    return requests.some((specifier) =>
      packages.has(packageKeyOf({ specifier, referrer: each }))
    ) ||
      countsGlobals &&
        uses.some(({ name, setsMember, member }) =>
          isGlobal(name) && (setsMember || member === "defineProperty")
        );
  });
}

/**
 * The program's imports that bind no name, in the order in which they ran. Of the user's own modules, only those that
 * touch one of `packages` count, or a global.
 */
export function sideEffectImports(packages: Set<string>, countsGlobals: boolean): ModuleRequest[] {
  const found: ModuleRequest[] = [];
  const visited = new Set<string>();
  const visit = (referrer: string): void => {
    const module = loadedModules().get(referrer);
    if (module?.source === undefined || visited.has(referrer) || !isUsersModule(referrer)) return;
    visited.add(referrer);
    const { requests, sideEffectImports } = syntaxOf(module);
    for (const specifier of requests) {
      const url = resolveSpecifier(specifier, referrer);
      visit(url);
      const isWanted = sideEffectImports.includes(specifier) &&
        (!isUsersModule(url) || (isImportable(url) && touches(url, packages, countsGlobals)));
      if (isWanted) found.push({ referrer, specifier });
    }
  };
  for (const url of [registry.mainModule ?? "", ...loadedModules().keys()]) visit(url);
  return found;
}

/** Brings the list of modules up to date, unless the program has no way to load further ones. */
export function listModules(): void {
  const mayHaveMore = loadedModules().size === 0 ||
    usersModules().some((module) => syntaxOf(module).uses.some(({ name }) => name === "import"));
  if (mayHaveMore) refreshModules();
}
