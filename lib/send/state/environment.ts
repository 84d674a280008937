/** What the code in some snapshots takes from its thread: packages, globals and built-ins. */
import { canInspect, loadedModules } from "../../platform/inspector.ts";
import { isGlobal } from "../functions/binder.ts";
import { isUsersModule, type ModuleReference, packageKeyOf } from "../functions/imports.ts";
import { refreshModules, resolveSpecifier, userModulesBehind } from "../functions/origins.ts";
import { resolveReference } from "../functions/references.ts";
import type { ModuleRequest, Reference } from "../functions/registry.ts";
import type { Capture } from "../snapshot/capture.ts";
import { isChanged, isSeededOnce, isSetUpHereOnly } from "../snapshot/doubt.ts";
import { type Expectation, expectationOf, isMet, type Probe } from "./expectation.ts";
import {
  addedGlobals,
  checkActsAnywhere,
  differingBuiltIn,
  isGlobalObject,
  probeOfGlobal,
  replacedBuiltIns,
} from "./globals.ts";
import {
  type CodeOnThreads,
  globalsSetByProgram,
  listModules,
  probeOfImport,
  sideEffectImports,
} from "./program.ts";
import { checkImportIsQuiet, importQuietly } from "./quiet_import.ts";

export interface Environment {
  /** What a thread imports before all else. */
  readonly preloads: ModuleRequest[];
  readonly builtIns: Map<string, string>;
  readonly expectations: Expectation[];
}

/** What is run on other threads. */
export interface Sent {
  readonly captures: Capture[];
  readonly setUps: Capture[];
  readonly passed: readonly unknown[];
  /** Values of the user's modules that threads import. */
  readonly mirrored: Map<unknown, ModuleReference>;
}

/** The functions that `threadLocal`s call. */
function creatorsIn({ shapes, details, values, starts }: Capture): unknown[] {
  return [...details.keys()].filter((entry) => shapes[entry].kind === "thread local")
    .map((entry) => values[starts[entry]]);
}

function importsIn(captures: Capture[]): Map<unknown, ModuleReference> {
  return new Map(
    captures.flatMap(({ details, objects }) =>
      [...details as Map<number, Reference>].flatMap(([entry, detail]) =>
        detail.root === "module" ? [[objects[entry], detail] as const] : []
      )
    ),
  );
}

/** The modules that a thread must load before it runs some functions. Call it inside `withInspector`. */
export function preloadsFor(captures: Capture[], countsGlobals: boolean): ModuleRequest[] {
  const packages = new Set(
    importsIn(captures).values().map(({ request }) => packageKeyOf(request)),
  );
  for (const key of packages) if (key.startsWith("node:")) packages.delete(key);
  if (!canInspect() || (packages.size === 0 && !countsGlobals)) return [];
  if (loadedModules().size === 0) refreshModules();
  const preloads = sideEffectImports(packages, countsGlobals);
  for (const { specifier, referrer } of preloads) {
    checkImportIsQuiet(resolveSpecifier(specifier, referrer));
  }
  return preloads;
}

/**
 * Call this inside `withInspector`. `known` has the expectations of the same loop so far, by subject.
 *
 * @throws {Doubt} If a function sets a global, or a package has plainly been configured.
 */
export function environmentOf(
  { captures, setUps, mirrored, passed }: Sent,
  known: Map<string, Expectation>,
): Environment {
  const creators = new Set(captures.flatMap(creatorsIn));
  const functions = captures.flatMap(({ functions, objects }) =>
    [...functions].map(([entry, facts]) => ({ facts, isSetUp: creators.has(objects[entry]) }))
  );
  const globals = functions.flatMap(({ facts, isSetUp }) =>
    facts.globals.filter(({ setsMember }) => !(setsMember && isSetUp))
  );
  const written = globals.find(({ setsMember }) => setsMember);
  if (written !== undefined) {
    const name = isGlobalObject(written.name) ? written.member ?? written.name : written.name;
    throw isChanged({ name, place: "a global" });
  }
  for (const { facts } of functions.filter(({ isSetUp }) => !isSetUp)) {
    for (const { name, member } of facts.globals) checkActsAnywhere(name, member);
  }
  // What a set-up has imported, the work may use under the same numbers.
  const imports = new Map([...importsIn([...setUps, ...captures]), ...mirrored]);
  const hasPackages = imports.values().some(({ request }) =>
    !request.specifier.startsWith("node:")
  );
  const mayReadAny = globals.some(({ name, member }) =>
    isGlobalObject(name) && member === undefined
  );
  if ((mayReadAny || hasPackages) && canInspect() && known.size === 0) listModules();
  const unnamed = [
    ...mayReadAny ? addedGlobals() : [],
    ...(mayReadAny || hasPackages) && canInspect() ? globalsSetByProgram() : [],
  ];
  const builtIns = replacedBuiltIns();
  const hasOwnGlobals = unnamed.length > 0 || builtIns.size > 0 ||
    globals.some(({ name }) => !isGlobal(name) || isGlobalObject(name));
  const preloads = preloadsFor([...setUps, ...captures], hasOwnGlobals);
  const imported = [...preloads, ...mirrored.values().map(({ request }) => request)].map(
    packageKeyOf,
  );
  const code: CodeOnThreads = {
    work: functions.filter(({ isSetUp }) => !isSetUp).map(({ facts }) => facts.source.text),
    setUps: [
      ...functions.filter(({ isSetUp }) => isSetUp).map(({ facts }) => facts),
      ...setUps.flatMap(({ functions }) => [...functions.values()]),
    ].map(({ source }) => source.text),
    passed,
    modules: new Set(imported.filter(isUsersModule).flatMap((url) => [...userModulesBehind(url)])),
  };
  const expectations = new Set<Expectation>();
  const expect = (probe: Probe | undefined, read: (probe: Probe) => unknown): void => {
    if (probe === undefined) return;
    if (probe.seeding !== undefined) throw isSeededOnce(probe.subject, probe.seeding);
    if (probe.isKnownToDiffer) throw isSetUpHereOnly(probe.subject, probe.example);
    const key = JSON.stringify(probe.reference);
    if (!known.has(key)) known.set(key, expectationOf(probe, read(probe)));
    expectations.add(known.get(key)!);
  };
  for (
    const { name, member } of [...globals, ...unnamed.map((name) => ({ name, member: undefined }))]
  ) {
    expect(probeOfGlobal(name, member), ({ reference }) => resolveReference(reference));
  }
  for (const [value, reference] of canInspect() ? imports : []) {
    expect(probeOfImport(value, reference, code), () => value);
  }
  return { preloads, builtIns, expectations: [...expectations] };
}

export async function preload(preloads: ModuleRequest[]): Promise<void> {
  for (const request of preloads) await importQuietly(request);
}

/**
 * On a helper, once all is loaded and set up. `met` has what the same loop has found to hold already.
 *
 * @throws {Doubt} If this thread is not as the caller's.
 */
export function checkEnvironment({ builtIns, expectations }: Environment, met: Set<string>): void {
  const path = differingBuiltIn(builtIns);
  if (path !== undefined) throw isSetUpHereOnly(`the built-in \`${path}\``, `${path} = ...`);
  for (const each of expectations) {
    const key = JSON.stringify(each.reference);
    if (!met.has(key) && !isMet(each)) throw isSetUpHereOnly(each.subject, each.example);
    met.add(key);
  }
}
