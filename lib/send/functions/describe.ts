/**
 * Decides how a function goes to another thread: by reference if that thread can import it, and otherwise
 * as its source, with the values of its outer variables. Python's cloudpickle is the model.
 */
import { isSkeinObject } from "../../core/brand.ts";
import { isSharedMemory } from "../../core/memory.ts";
import {
  canInspect,
  canRead,
  type Closure,
  closureOf,
  scriptWithId,
  withInspector,
} from "../../platform/inspector.ts";
import { type AnyFunction, checkFunction, isObject } from "../../support/check.ts";
import { callerOf } from "./call_site.ts";
import {
  declaresAtTopLevel,
  fileShowsNoBinding,
  isDoubtful,
  isGlobal,
  isGuarded,
  isSkeinExport,
  isStandardGlobal,
  textOfFile,
} from "./globals.ts";
import { ModuleView, readVariable, referenceToExport, resolveSpecifier } from "./modules.ts";
import { builtInReference } from "./references.ts";
import { type Reference, registry } from "./registry.ts";
import { type Bindings, codeOf, type FunctionText, labelOf, textOf } from "./source.ts";

/** In the place of a value that is sent by reference. */
export class ByReference {
  /** An optional module is imported only if the receiver has loaded it already. */
  constructor(readonly reference: Reference, readonly isOptional: boolean = false) {}
}

export interface ByValue {
  readonly source: FunctionText;
  readonly code: string;
  /** The values of its outer variables, in the order in which the code binds them. */
  readonly variables: Map<string, unknown>;
  /** Whether any of those variables may get a new value later. */
  readonly mayChange?: boolean;
  /** Whether it names an export of Skein's that its module has not imported, and so fails as it stands. */
  readonly usesUnimportedExports?: boolean;
}

export const WRITE_REMEDY =
  "return the result instead, or keep it in shared memory, such as a sharedArray, a SharedMap or a Queue";
const FLAGS = "--allow-read --allow-sys";
/** What a function takes from around it, other than variables. None of it can be read from outside. */
const HIDDEN = /^(this|arguments|super|new\.target|#.*)$/;
/** The variables that stand for these two on another thread. */
const IMPORT_VARIABLES = new Map([["import", "$skeinImport"], ["import.meta", "$skeinImportMeta"]]);
const ABSOLUTE_SPECIFIER = /^\s*\(\s*["'`](node|npm|jsr|data|file|https?):/;

/** Functions whose outer variables are never assigned to, and so need to be read only once. */
const constantClosures = new WeakMap<object, ByValue>();
/**
 * A function literal that uses only its module's top-level constants means the same each time that it is
 * evaluated. So its closures need not be read again, when that same module passes them.
 */
const literalsByFile = new WeakMap<FunctionText, { url: string; result: ByValue }>();
const selfContainedFunctions = new WeakMap<object, string>();

function needsPermission(name: string, source: FunctionText): ReferenceError {
  const isKnown = isGlobal(name) || isSkeinExport(name);
  const problem = isKnown
    ? `${name}, in ${labelOf(source)}, may be a variable of yours and not the ${
      isGlobal(name) ? "global" : "export of Skein's"
    }`
    : `${name} is not defined on other threads, and ${labelOf(source)} uses it`;
  return new ReferenceError(
    `${problem}; run with ${FLAGS} so that Skein can send it along, or pass ${name} as an argument`,
  );
}

function checkSendable(source: FunctionText): void {
  if (source.syntax === undefined) {
    throw new TypeError(
      `${
        labelOf(source)
      } cannot go to another thread, since it is built in or bound and has no source; wrap it in an arrow function`,
    );
  }
  const hidden = source.names.find((name) => HIDDEN.test(name));
  if (hidden === undefined) return;
  throw new TypeError(
    `${
      labelOf(source)
    } uses ${hidden}, which cannot go to another thread; copy what it needs into a constant first, or pass it as an argument`,
  );
}

/** The free names that need binding. An `import()` of a full URL means the same on every thread. */
function namesToBind({ names, syntax, text }: FunctionText): string[] {
  const isRelative = syntax!.freeUses.some(({ name, end }) =>
    name === "import" && !ABSOLUTE_SPECIFIER.test(text.slice(end))
  );
  return names.filter((name) => name !== "import" || isRelative);
}

class Binder implements Bindings {
  usesUnimportedExports = false;
  readonly skeinExports: string[] = [];
  readonly rewrites = new Map<string, string>();
  readonly values = new Map<string, unknown>();

  constructor(readonly source: FunctionText) {}

  get variables(): string[] {
    return [...this.values.keys()];
  }

  get result(): ByValue {
    const { source, usesUnimportedExports } = this;
    return { source, code: codeOf(source, this), variables: this.values, usesUnimportedExports };
  }

  /** For a name that is not known to be imported. */
  assumeExport(name: string): void {
    this.skeinExports.push(name);
    this.usesUnimportedExports = true;
  }

  bindImport(name: string, url: string): void {
    const variable = IMPORT_VARIABLES.get(name)!;
    this.rewrites.set(name, variable);
    this.values.set(
      variable,
      new ByReference({ root: name as "import" | "import.meta", url, path: [] }),
    );
  }

  bindVariable(name: string, value: unknown, module: ModuleView | undefined): void {
    const { source } = this;
    if (source.syntax!.freeUses.some((each) => each.name === name && each.use === "write")) {
      throw new TypeError(
        `${
          labelOf(source)
        } assigns to ${name}, but a thread has only a copy of that variable, so the write would vanish; ${WRITE_REMEDY}`,
      );
    }
    const builtIn = isObject(value) ? builtInReference(value) : undefined;
    if (builtIn?.root === "skein" && builtIn.path[0] === name) {
      return void this.skeinExports.push(name);
    }
    const imported = builtIn ? undefined : module?.referenceToVariable(name);
    const reference = builtIn ?? imported ?? registry.references.get(value as object);
    // Importing the module of shared memory would make new memory, where the user means the same.
    const isShared = isSkeinObject(value) || isSharedMemory(value);
    if (reference === undefined || isShared) return void this.values.set(name, value);
    checkReadable(reference, name, source);
    if (imported?.path.length === 1 && typeof value !== "function") {
      // An export may be assigned to by its own module, so it is read from the namespace at each use.
      this.rewrites.set(name, `${name}[${JSON.stringify(imported.path[0])}]`);
      this.values.set(name, new ByReference({ ...imported, path: [] }));
    } else this.values.set(name, new ByReference(reference));
  }
}

export function isReadable(reference: Reference): boolean {
  if (reference.root !== "module") return true;
  const { specifier, referrer } = reference.request;
  return /^(node|npm):/.test(specifier) || canRead(resolveSpecifier(specifier, referrer));
}

function checkReadable(reference: Reference, name: string, source: FunctionText): void {
  if (!isReadable(reference)) throw needsPermission(name, source);
}

/** Takes every free name for a global or an export of Skein's, and throws where that is in doubt. */
function bindWithoutInspector(source: FunctionText): ByValue {
  const { syntax, text, caller } = source;
  const binder = new Binder(source);
  const callersText = source.names.length > 0 ? textOfFile(caller?.file) ?? "" : "";
  for (const name of namesToBind(source)) {
    if (name === "import") {
      if (caller) binder.bindImport(name, caller.file);
      continue;
    }
    const isKnown = isSkeinExport(name) || isGlobal(name);
    const isMeant = isKnown
      ? !syntax!.freeUses.some((use) => use.name === name && isDoubtful(use, text))
      : isGuarded(name, syntax!.freeUses);
    if (!isMeant || declaresAtTopLevel(callersText, name)) throw needsPermission(name, source);
    if (isSkeinExport(name)) binder.assumeExport(name);
  }
  return binder.result;
}

function bindWithInspector(fn: object, source: FunctionText, closure: Closure): ByValue {
  const binder = new Binder(source);
  const { url } = scriptWithId(closure.scriptId);
  if (/^(ext|node):/.test(url)) {
    throw new TypeError(
      `${
        labelOf(source)
      } is a part of Deno, and cannot go to another thread; wrap it in an arrow function`,
    );
  }
  const module = ModuleView.of(closure);
  let isConstant = true;
  let isTopLevel = true;
  for (const name of namesToBind(source)) {
    const scope = closure.scopes.find(({ variables }) => name in variables);
    if (scope !== undefined) {
      const read = readVariable(scope.variables, name);
      if (read === undefined) {
        throw new ReferenceError(
          `${
            labelOf(source)
          } uses ${name}, which has no value yet at this call; move its declaration above the call`,
        );
      }
      binder.bindVariable(name, read.value, scope.isModule ? module : undefined);
      isConstant &&= module?.isConstant(name) === true;
      isTopLevel &&= scope.isModule;
    } else if (IMPORT_VARIABLES.has(name)) {
      binder.bindImport(name, url || source.caller?.file || Deno.mainModule);
    } else if (isSkeinExport(name)) binder.assumeExport(name);
    else if (!isGlobal(name) && name in globalThis && !isGuarded(name, source.syntax!.freeUses)) {
      binder.bindVariable(name, Reflect.get(globalThis, name), undefined);
      isConstant = false;
    } else isConstant &&= isGlobal(name);
  }
  const result = { ...binder.result, mayChange: !isConstant };
  if (isConstant) constantClosures.set(fn, result);
  if (isConstant && isTopLevel && module?.hasOnce(source.text)) {
    literalsByFile.set(source, { url, result });
  }
  return result;
}

/** Call this inside `withInspector`. */
export function describeFunction(
  fn: object,
  entry: AnyFunction | undefined,
): ByReference | ByValue {
  if (constantClosures.has(fn)) return constantClosures.get(fn)!;
  const known = registry.references.get(fn) ?? builtInReference(fn);
  if (known !== undefined && isReadable(known)) return new ByReference(known);
  const source = textOf(fn, entry);
  checkSendable(source);
  if (!canInspect()) return bindWithoutInspector(source);
  // An exported class must be the same class as the one that the thread imports.
  if (source.selfContainedCode !== undefined && !isClass(source) && !hasProperties(fn)) {
    return { source, code: source.selfContainedCode, variables: new Map() };
  }
  const literal = literalsByFile.get(source);
  if (literal !== undefined && literal.url === callerOf(entry, 1)?.file) return literal.result;
  const closure = closureOf(fn);
  const exported = referenceToExport(fn, closure);
  if (exported === undefined) return bindWithInspector(fn, source, closure);
  checkReadable(exported, source.name, source);
  return new ByReference(exported);
}

/** Notes the variables of a function that was sent here, so that it can be sent on without the inspector. */
export function noteReceived(fn: object, code: string, names: string[], values: unknown[]): void {
  const variables = new Map(names.map((name, i) => {
    const reference = registry.references.get(values[i] as object);
    return [name, reference ? new ByReference(reference) : values[i]];
  }));
  constantClosures.set(fn, { source: textOf(fn), code, variables });
}

export function isClass({ text, syntax }: FunctionText): boolean {
  return /^class\b/.test(text) && syntax?.method === undefined;
}

function hasProperties(fn: object): boolean {
  return Object.keys(fn).length > 0;
}

/**
 * The code of a function that needs only its arguments, the globals and Skein's exports, or `undefined`
 * if it needs more. This is the fast path of `spawn`: it is cached, and it seldom needs the inspector.
 */
export function selfContainedCode(
  fn: AnyFunction,
  entry: AnyFunction | undefined,
): string | undefined {
  const source = textOf(checkFunction("fn", fn), entry);
  if (hasProperties(fn) && canInspect()) return undefined;
  if (source.selfContainedCode !== undefined) return source.selfContainedCode;
  if (registry.references.has(fn)) return undefined;
  if (constantClosures.has(fn)) return codeIfSelfContained(constantClosures.get(fn)!);
  checkSendable(source);
  const names = namesToBind(source);
  const isStandard = names.every(isStandardGlobal);
  if (
    !canInspect() || names.length === 0 ||
    (isStandard && fileShowsNoBinding(source.caller?.file ?? "", source.text, names))
  ) {
    return source.selfContainedCode = codeIfSelfContained(bindWithoutInspector(source));
  }
  if (!names.every((name) => isGlobal(name) || isSkeinExport(name))) return undefined;
  return codeAtCallSite(fn, source, entry);
}

function codeIfSelfContained(described: ByReference | ByValue): string | undefined {
  return described instanceof ByReference || described.variables.size > 0
    ? undefined
    : described.code;
}

/** A name such as `Queue` may mean something else in another file, so the answer holds for one call site. */
function codeAtCallSite(
  fn: AnyFunction,
  source: FunctionText,
  entry: AnyFunction | undefined,
): string | undefined {
  if (selfContainedFunctions.has(fn)) return selfContainedFunctions.get(fn);
  const { file = "", line, column } = callerOf(entry, 1) ?? {};
  const site = `${file}:${line}:${column}`;
  let code = source.codeByCallSite.get(site);
  if (code === undefined) {
    const isClear = !source.syntax!.freeUses.some((use) => isDoubtful(use, source.text)) &&
      fileShowsNoBinding(file, source.text, source.names);
    code = codeIfSelfContained(
      isClear ? bindWithoutInspector(source) : withInspector(() => describeFunction(fn, entry)),
    );
    if (code === undefined) return undefined;
    if (file !== "") source.codeByCallSite.set(site, code);
  }
  selfContainedFunctions.set(fn, code);
  return code;
}
