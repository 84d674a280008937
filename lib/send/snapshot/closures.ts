/** What a snapshot knows of a function of the user's: its code, and how to read its outer variables. */
import {
  canInspect,
  type Closure,
  IS_REPL,
  loadedModules,
  type LoadedScript,
  remedyForNoInspector,
} from "../../platform/inspector.ts";
import { applySourceMap } from "../../platform/module_loader.ts";
import { isObject } from "../../support/check.ts";
import { bindByAssuming } from "../functions/assume.ts";
import {
  Binder,
  hiddenNameIn,
  IMPORT_VARIABLES,
  isGlobal,
  isSkeinExport,
} from "../functions/binder.ts";
import { closureWithOutcomes, withoutLostParts } from "../functions/class_parts.ts";
import { definitionOf } from "../functions/imports.ts";
import { readVariable } from "../functions/modules.ts";
import { originOf, scriptWithId, syntaxOf } from "../functions/origins.ts";
import { builtInReference, isNamespace } from "../functions/references.ts";
import type { Reference } from "../functions/registry.ts";
import { type FunctionText, isClass, labelOf, textOf, writtenName } from "../functions/source.ts";
import type { NameUse } from "../syntax/scopes.ts";
import { Doubt, isChanged, type Variable } from "./doubt.ts";
import { nameOf, noteImport } from "./names.ts";
import { hasMethods, isPlainCode, noteReread } from "./plain_code.ts";
import type { Watch } from "./snapshot.ts";

/** One outer variable. Of a whole module, as `import * as` gives it, each export that is used has a slot. */
export interface Slot {
  readonly name: string;
  readonly member?: string;
  /** Whether the function assigns to it. Its code then says `name.value`, so that a copy can notice that. */
  readonly isAssigned: boolean;
}

/** What another thread needs to make the function. */
export interface FunctionCode {
  readonly code: string;
  readonly slots: Slot[];
  /** The names that defining it reads, if it is a class. */
  readonly neededFirst: string[] | undefined;
  /** Whether any variable may get a new value. */
  readonly mayChange: boolean;
  /** For `import()` and `import.meta`, which the code binds after the slots. */
  readonly references: Reference[];
  /** The uses of names that are no variables. */
  readonly globals: Pick<NameUse, "name" | "member" | "setsMember">[];
}

export interface FunctionFacts extends FunctionCode {
  readonly source: FunctionText;
  /** One for each slot. */
  readonly values: unknown[];
  /** There is none for a function that was not inspected. */
  readonly closure?: Closure;
}

/** Functions whose variables never change, and those that came from another thread. */
export const knownFacts: WeakMap<object, FunctionFacts> = new WeakMap();

const UNLISTED: LoadedScript = { id: "", url: "", isModule: false };
const scannedModules = new WeakSet<LoadedScript>();

function readSlots(closure: Closure, slots: Slot[]): unknown[] {
  return slots.map(({ name, member }) => {
    const value = closure.scopes.find(({ variables }) => name in variables)!.variables[name];
    return member === undefined ? value : Reflect.get(value as object, member);
  });
}

/** The present values of a function's variables. Call it inside `withInspector`. */
export function variablesOf(fn: object, slots: Slot[]): unknown[] {
  return slots.length === 0 ? [] : readSlots(closureWithOutcomes(fn), slots);
}

export function watchVariables(fn: object, slots: Slot[]): Watch {
  return (before) => {
    const began = performance.now();
    const changed = variablesOf(fn, slots).findIndex((value, i) => !Object.is(value, before[i]));
    noteReread(performance.now() - began);
    return changed;
  };
}

/** So that what the module imports from packages is known under any name, and inside any value. */
function noteImportsOf(module: LoadedScript, { scopes }: Closure): void {
  const variables = scopes.find(({ isModule }) => isModule)?.variables;
  if (variables === undefined || scannedModules.has(module)) return;
  scannedModules.add(module);
  for (const [name, binding] of syntaxOf(module).imports) {
    const definition = definitionOf(binding, module.url);
    if (definition.kind === "foreign") {
      noteImport(readVariable(variables, name)?.value, definition.reference);
    }
  }
}

function placeIn(
  { url, source = "" }: LoadedScript,
  name: string,
  nearLine: number,
): string | undefined {
  const word = name.replaceAll("$", "\\$");
  const declares = new RegExp(
    `\\b(?:const|let|var|function\\*?|class|import)\\s+(?:[^;=]*?[\\s,{[])?${word}(?![\\w$])|,\\s*${word}\\s*=[^=>]`,
  );
  const columns = source.split("\n").map((line) => line.search(declares));
  const before = columns.findLastIndex((column, line) => column >= 0 && line <= nearLine);
  const line = before >= 0 ? before : columns.findIndex((column) => column >= 0);
  const file = url.replace(/.*\//, "");
  if (line < 0) return file || undefined;
  return `${file}:${/:(\d+):\d+$/.exec(applySourceMap(url, line + 1, columns[line] + 1))![1]}`;
}

/** A variable, with the line that declares it. That of an import is in the module which defines it. */
export function variableIn(
  closure: Closure | undefined,
  { name: slotName, member }: Omit<Slot, "isAssigned">,
): Variable {
  const name = writtenName(slotName);
  if (closure === undefined) return { name: member ?? name, place: undefined };
  const script = scriptWithId(closure.scriptId);
  const isTopLevel = closure.scopes.find(({ variables }) => name in variables)?.isModule;
  const binding = isTopLevel ? syntaxOf(script).imports.get(name) : undefined;
  const found = binding &&
    definitionOf(member === undefined ? binding : { ...binding, path: [member] }, script.url);
  return found?.kind === "user" && found.name !== undefined
    ? { name: found.name, place: placeIn(loadedModules().get(found.url)!, found.name, 0) }
    : { name, place: placeIn(script, name, isTopLevel ? 0 : closure.lineNumber) };
}

function checkText(source: FunctionText): void {
  const hidden = hiddenNameIn(source);
  if (hidden !== undefined) {
    throw new Doubt(
      `${
        labelOf(source)
      } uses \`${hidden}\` from around it, which cannot be copied to another thread`,
      hidden === "this"
        ? "Give the object a name before the loop, and use that in the function: const self = this."
        : "Read what it needs into a constant before the loop: const value = ...",
    );
  }
  if (source.syntax!.freeUses.some(({ name, use }) => name === "eval" && use === "call")) {
    throw new Doubt(
      `${labelOf(source)} calls eval(), whose text may use any variable around it`,
      'Pass the text what it needs: new Function("x", `return ${text}`)(x).',
    );
  }
  if (source.syntax!.statics.some(({ isPrivate }) => isPrivate)) {
    throw new Doubt(
      `the class \`${source.name}\` has a private static field, which cannot be copied to another thread`,
      "Keep the value in a variable beside the class: const table = ...",
    );
  }
}

function factsFrom(
  binder: Binder,
  slots: Slot[],
  url: string,
): Omit<FunctionFacts, "values" | "mayChange"> {
  const { source } = binder;
  for (const { name, isAssigned } of slots) {
    binder.values.set(name, undefined);
    if (isAssigned) binder.rewrites.set(name, `${name}.value`);
  }
  const globals = binder.uses.filter(({ name }) =>
    !binder.values.has(name) && !binder.skeinExports.includes(name) && !IMPORT_VARIABLES.has(name)
  ).map(({ name, member, setsMember, use }) => ({
    name,
    member,
    setsMember: setsMember || use === "write",
  }));
  const ofModule = binder.names.filter((name) => IMPORT_VARIABLES.has(name));
  for (const name of ofModule) binder.bindImport(name, url);
  const { code, neededFirst } = binder.result;
  const references = ofModule.map((root) => ({ root, url, path: [] }) as Reference);
  return {
    source,
    code,
    slots,
    references,
    globals,
    neededFirst: isClass(source) ? neededFirst : undefined,
  };
}

/** Globals that are ordinary words, so that a program may well have a function or a class of that name. */
const ORDINARY_WORDS =
  ("escape unescape close alert confirm prompt open stop print event caches origin fetch " +
    "Cache Event File Iterator Location Lock Range Request Response Storage Worker Window Text Image")
    .split(" ");

function mayBeOwnName(name: string): boolean {
  return ORDINARY_WORDS.includes(name);
}

/** For a function that is not inspected. All its names must be globals or Skein's exports. */
function assumedFacts(source: FunctionText): FunctionFacts {
  const binder = new Binder(source, true);
  let isKnown = binder.names.length === 0;
  try {
    isKnown ||= bindByAssuming(source).doubtful.length === 0 && !binder.names.some(mayBeOwnName);
  } catch { /* It has a name that fits no global. */ }
  if (!isKnown) {
    const name = binder.names.find((each) =>
      (!isGlobal(each) && !isSkeinExport(each)) || mayBeOwnName(each)
    ) ??
      binder.names[0];
    const remedy = remedyForNoInspector().replace("--allow-sys", "--allow-sys (deno run -RS)");
    throw new Doubt(
      `${labelOf(source)} uses \`${name}\`, and Skein may not read variables`,
      `To use threads, ${remedy.replace(/,$/, "")}.`,
    );
  }
  binder.skeinExports.push(...binder.names.filter(isSkeinExport));
  return { ...factsFrom(binder, [], source.caller?.file ?? ""), values: [], mayChange: false };
}

function slotsFor(name: string, value: unknown, binder: Binder): Slot[] {
  const uses = binder.uses.filter((each) => each.name === name);
  const isOnlyMembers = isNamespace(value) && uses.every(({ use }) => use === "member") &&
    nameOf(value) === undefined && builtInReference(value) === undefined;
  if (!isOnlyMembers) return [{ name, isAssigned: binder.assigns(name) }];
  const members = new Set(uses.map(({ member }) => member));
  return [...members].map((member) => ({ name, member, isAssigned: false }));
}

function inspectedFacts(
  source: FunctionText,
  closure: Closure,
  script: LoadedScript,
): FunctionFacts {
  const binder = new Binder(source, true);
  const module = script.isModule ? syntaxOf(script) : undefined;
  if (module !== undefined) noteImportsOf(script, closure);
  const slots: Slot[] = [];
  let mayChange = false;
  for (const name of binder.names) {
    const scope = closure.scopes.find(({ variables }) => name in variables);
    if (scope === undefined) {
      if (isSkeinExport(name)) binder.skeinExports.push(name);
      continue;
    }
    const read = readVariable(scope.variables, name);
    const isCounter = !isClass(source) &&
      binder.uses.some((each) => each.name === name && each.isUpdate);
    if (read === undefined || isCounter) {
      throw isChanged(variableIn(closure, { name }), read?.value);
    }
    // As after `import process from "node:process"`.
    if (
      isObject(read.value) && builtInReference(read.value)?.path.join() === name && isGlobal(name)
    ) continue;
    const own = slotsFor(name, read.value, binder);
    slots.push(...own);
    mayChange ||= own.some((slot) => module === undefined || isReassigned(slot, script));
  }
  if (
    binder.names.includes("import") && /\bimport\s*\(\s*(?!["'`](npm|node|jsr):)/.test(source.text)
  ) {
    throw new Doubt(
      `${labelOf(source)} calls import(), which would load the module again on each thread`,
      'Import it at the top of the file: import { name } from "./module.ts".',
    );
  }
  const values = readSlots(closure, slots);
  return { ...factsFrom(binder, slots, script.url), values, mayChange, closure };
}

function isReassigned({ name, member }: Slot, script: LoadedScript): boolean {
  const { assigned, imports } = syntaxOf(script);
  const binding = imports.get(name);
  if (assigned.has(name) || binding === undefined) {
    return assigned.has(name) || member !== undefined;
  }
  const found = definitionOf(
    member === undefined ? binding : { ...binding, path: [member] },
    script.url,
  );
  return found.kind === "user" && found.name !== undefined &&
    syntaxOf(loadedModules().get(found.url)!).assigned.has(found.name);
}

/**
 * Call this inside `withInspector`.
 *
 * @returns The facts, or else whose function it is.
 * @throws {Doubt} If a function of the user's cannot be made on another thread.
 */
export function factsOfFunction(fn: object): FunctionFacts | "package" | "deno" {
  let facts = knownFacts.get(fn);
  if (facts !== undefined) return facts;
  const source = textOf(fn);
  if (source.syntax === undefined) return "deno";
  // This is common, and spares the 50 ms that the inspector takes to load.
  const needsNothing = source.names.length === 0 && !hasMethods(fn);
  if (needsNothing || !canInspect()) {
    checkText(source);
    facts = assumedFacts(source);
  } else {
    const closure = closureWithOutcomes(fn);
    const script = loadedModules().size === 0 && isPlainCode(fn)
      ? UNLISTED
      : scriptWithId(closure.scriptId);
    // Packages such as ajv make functions from text.
    const isMadeFromText = script !== UNLISTED && script.url === "" && !IS_REPL;
    const origin = isMadeFromText ? "package" : originOf(script.url);
    if (origin !== "user") return origin === "package" ? origin : "deno";
    checkText(source);
    facts = inspectedFacts(withoutLostParts(fn, source, closure), closure, script);
  }
  if (!facts.mayChange) knownFacts.set(fn, facts);
  return facts;
}
