/**
 * Decides how a function goes to another thread: by reference if that thread can import it, and otherwise
 * as its source, with the values of its outer variables. Python's cloudpickle is the model.
 *
 * Where the inspector is allowed, each name's meaning is read from the closure. `assume.ts` has the other case.
 */
import {
  canInspect,
  canRead,
  type Closure,
  closureOf,
  IS_REPL,
  mayUseInspector,
  withInspector,
} from "../../platform/inspector.ts";
import { applySourceMap } from "../../platform/module_loader.ts";
import { type AnyFunction, checkFunction, isObject } from "../../support/check.ts";
import { isShared } from "../classify.ts";
import { bindByAssuming, needsPermission, warnOfAssumptions } from "./assume.ts";
import {
  Binder,
  ByReference,
  type ByValue,
  hiddenNameIn,
  IMPORT_VARIABLES,
  isGlobal,
  isGuarded,
  isSkeinExport,
} from "./binder.ts";
import { calleeBefore, keyOfCaller } from "./call_site.ts";
import { closureWithOutcomes, withoutLostParts } from "./class_parts.ts";
import { ModuleView, readVariable, referenceToExport } from "./modules.ts";
import { originOf, resolveSpecifier, scriptWithId } from "./origins.ts";
import { builtInReference, isNamespace } from "./references.ts";
import { type Reference, registry } from "./registry.ts";
import { type FunctionText, isClass, labelOf, textOf } from "./source.ts";

export const WRITE_REMEDY =
  "return the result instead, or keep it in shared memory, such as a sharedArray, a SharedMap or a Queue, or give each thread its own with threadLocal";

/** Functions whose outer variables are never assigned to, and so need to be read only once. */
const constantClosures = new WeakMap<object, ByValue>();
/**
 * A function that is written in the call, and uses only globals and its module's constants, means the same each
 * time that the call is made. So its closure is read once for each call site.
 */
const literals = new WeakMap<FunctionText, Map<string, ByValue>>();

function checkSendable(source: FunctionText): void {
  if (source.syntax === undefined) {
    throw new TypeError(
      `${
        labelOf(source)
      } cannot go to another thread, since it is built in or bound and has no source; wrap it in an arrow function`,
    );
  }
  const hidden = hiddenNameIn(source);
  if (hidden === undefined) return;
  throw new TypeError(
    `${
      labelOf(source)
    } uses ${hidden}, which cannot go to another thread; copy what it needs into a constant first, or pass it as an argument`,
  );
}

export function isReadable(reference: Reference): boolean {
  if (reference.root !== "module") return true;
  const { specifier, referrer } = reference.request;
  return /^(node|npm):/.test(specifier) || canRead(resolveSpecifier(specifier, referrer));
}

function bindVariable(
  binder: Binder,
  name: string,
  value: unknown,
  module: ModuleView | undefined,
): void {
  const { source } = binder;
  if (binder.assigns(name)) {
    throw new TypeError(
      `${
        labelOf(source)
      } assigns to ${name}, but a thread has only a copy of that variable, so the write would vanish; ${WRITE_REMEDY}`,
    );
  }
  const builtIn = isObject(value) ? builtInReference(value) : undefined;
  if (builtIn?.root === "skein" && builtIn.path[0] === name) {
    return void binder.skeinExports.push(name);
  }
  const imported = builtIn ? undefined : module?.referenceToVariable(name);
  const reference = builtIn ?? imported ?? registry.references.get(value as object);
  // Importing the module of shared memory would make new memory, where the user means the same.
  if (reference === undefined || isShared(value)) {
    return void binder.values.set(
      name,
      (isNamespace(value) && binder.membersUsed(name, value)) || value,
    );
  }
  if (!isReadable(reference)) throw needsPermission(name, source);
  if (imported?.path.length === 1 && typeof value !== "function") {
    // An export may be assigned to by its own module, so it is read from the namespace at each use.
    binder.rewrites.set(name, `${name}[${JSON.stringify(imported.path[0])}]`);
    binder.values.set(name, new ByReference({ ...imported, path: [] }));
  } else binder.values.set(name, new ByReference(reference));
  (binder.values.get(name) as ByReference).imported = { value, reference };
}

/** In a REPL, a `var` is a global. Of the built-in ones, only `name` is commonly declared again. */
function isUsersGlobal(name: string): boolean {
  return isGlobal(name) ? IS_REPL && name === "name" : name in globalThis;
}

/** `isSameEachTime` if the result holds for every closure of the same literal. */
function bindFromClosure(
  source: FunctionText,
  closure: Closure,
): ByValue & { isSameEachTime: boolean } {
  const binder = new Binder(source, true);
  const { url } = scriptWithId(closure.scriptId);
  if (originOf(url) === "deno") {
    throw new TypeError(
      `${
        labelOf(source)
      } is a part of Deno, and cannot go to another thread; wrap it in an arrow function`,
    );
  }
  const module = ModuleView.of(closure);
  let isConstant = true;
  let isTopLevel = true;
  for (const name of binder.names) {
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
      bindVariable(binder, name, read.value, scope.isModule ? module : undefined);
      isConstant &&= module?.isConstant(name) === true;
      isTopLevel &&= scope.isModule;
    } else if (IMPORT_VARIABLES.has(name)) {
      binder.bindImport(name, url || source.caller?.file || Deno.mainModule);
    } else if (isUsersGlobal(name) && !isGuarded(name, binder.uses)) {
      bindVariable(binder, name, Reflect.get(globalThis, name), undefined);
      isConstant = false;
    } else if (isSkeinExport(name)) binder.assumeExport(name);
    else isConstant &&= isGlobal(name);
  }
  return { ...binder.result, mayChange: !isConstant, isSameEachTime: isConstant && isTopLevel };
}

/** Whether the function is written as the first argument of the call at `site`. */
function isWrittenAt(site: string, { text }: FunctionText, closure: Closure): boolean {
  const { url, source } = scriptWithId(closure.scriptId);
  if (source === undefined || !site.startsWith(`${url}:`)) return false;
  const linesBefore = source.split("\n", closure.lineNumber);
  const inside = linesBefore.reduce((sum, { length }) => sum + length + 1, closure.columnNumber);
  const callee = calleeBefore(source, source.lastIndexOf(text, inside));
  return callee !== undefined && applySourceMap(url, callee.line, callee.column) === site;
}

/** Call this inside `withInspector`. `entry` is the function of Skein's that the user called. */
export function describeFunction(
  fn: object,
  entry: AnyFunction | undefined,
): ByReference | ByValue {
  if (constantClosures.has(fn)) return constantClosures.get(fn)!;
  const known = registry.references.get(fn) ?? builtInReference(fn);
  if (known !== undefined && isReadable(known)) return new ByReference(known);
  const source = textOf(fn, entry);
  checkSendable(source);
  if (!canInspect()) {
    const assumed = bindByAssuming(source);
    warnOfAssumptions(source, assumed.doubtful);
    return assumed;
  }
  // An exported class must be the same class as the one that the thread imports.
  if (source.names.length === 0 && !isClass(source) && !hasProperties(fn)) {
    return new Binder(source, false).result;
  }
  const site = entry && keyOfCaller(entry);
  const literal = site && literals.get(source)?.get(site);
  if (literal) return literal;
  const closure = closureWithOutcomes(fn);
  // This is common, and needs no module's source.
  const binder = new Binder(source, true);
  const usesOnlyGlobals = !isClass(source) && !hasProperties(fn) &&
    binder.names.every((name) =>
      isGlobal(name) && !isUsersGlobal(name) &&
      !closure.scopes.some(({ variables }) => name in variables)
    );
  const exported = usesOnlyGlobals ? undefined : referenceToExport(fn, closure);
  if (exported !== undefined) {
    if (!isReadable(exported)) throw needsPermission(source.name, source);
    return new ByReference(exported);
  }
  const result = usesOnlyGlobals
    ? { ...binder.result, isSameEachTime: true }
    : bindFromClosure(withoutLostParts(fn, source, closure), closure);
  if (!result.mayChange) constantClosures.set(fn, result);
  // Not the first time, since most calls are made once.
  const sites = literals.get(source);
  if (sites === undefined) literals.set(source, new Map());
  else if (site && result.isSameEachTime && isWrittenAt(site, source, closure)) {
    sites.set(site, result);
  }
  return result;
}

/** Notes the variables of a function that was sent here, so that it can be sent on without the inspector. */
export function noteReceived(
  fn: object,
  sent: Pick<ByValue, "code" | "neededFirst">,
  names: string[],
  values: unknown[],
): void {
  const variables = new Map(names.map((name, i) => {
    const reference = registry.references.get(values[i] as object);
    return [name, reference ? new ByReference(reference) : values[i]];
  }));
  constantClosures.set(fn, {
    source: textOf(fn),
    code: sent.code,
    neededFirst: sent.neededFirst,
    variables,
  });
}

function hasProperties(fn: object): boolean {
  return Object.keys(fn).length > 0;
}

/**
 * The code of a function that needs only its arguments, the globals and Skein's exports, or `undefined`
 * if it needs more. This is the fast path of `spawn`.
 */
export function selfContainedCode(
  fn: AnyFunction,
  entry: AnyFunction | undefined,
): string | undefined {
  const source = textOf(checkFunction("fn", fn), entry);
  if (hasProperties(fn) && canInspect()) return undefined;
  if (source.selfContainedCode !== undefined) return source.selfContainedCode;
  if (registry.references.has(fn)) return undefined;
  checkSendable(source);
  const mayBe = source.names.every((name) =>
    name === "import" || isGlobal(name) || isSkeinExport(name)
  );
  if (!mayBe && canInspect()) return undefined;
  const described = withInspector(() => describeFunction(fn, entry));
  if (described instanceof ByReference || described.variables.size > 0) return undefined;
  // With no permission, nothing more could be learned of another closure with this text.
  if (source.names.length === 0 || !mayUseInspector()) source.selfContainedCode = described.code;
  return described.code;
}

/** Call this inside `withInspector`. */
export function isMadeByPackage(fn: object): boolean {
  return canInspect() && textOf(fn).syntax !== undefined &&
    originOf(scriptWithId(closureOf(fn).scriptId).url) === "package";
}
