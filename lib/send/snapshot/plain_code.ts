/**
 * Functions that lead only to primitives, built-ins, shared memory and further such functions. A copy of one means
 * the same whoever wrote it. So it can be sent before the scripts are listed, which holds the thread for 50 ms.
 */
import { closureOf } from "../../platform/inspector.ts";
import { isObject } from "../../support/check.ts";
import { isShared } from "../classify.ts";
import { IMPORT_VARIABLES } from "../functions/binder.ts";
import { readVariable } from "../functions/modules.ts";
import { builtInReference } from "../functions/references.ts";
import { isClass, textOf } from "../functions/source.ts";

/** Reading more closures than this again at each check would cost more than the list. */
const MAX_FUNCTIONS = 8;

const LISTING_MS = 50;

const known = new WeakSet<object>();

/** Without the list, any variable may be assigned to, and each check reads it again. */
let rereadMs = 0;

export function noteReread(ms: number): void {
  rereadMs += ms;
}

/** Whether it is a class, of the old style too. */
export function hasMethods(fn: object): boolean {
  return isClass(textOf(fn)) ||
    Object.getOwnPropertyNames(Reflect.get(fn, "prototype") ?? {}).length > 1;
}

/** Call this inside `withInspector`. */
export function isPlainCode(root: object): boolean {
  if (rereadMs > LISTING_MS) return false;
  if (known.has(root)) return true;
  const functions = new Set([root]);
  for (const fn of functions) {
    const { syntax, names } = textOf(fn);
    if (syntax === undefined || hasMethods(fn) || Object.keys(fn).length > 0) return false;
    const { scopes } = closureOf(fn);
    for (const name of names) {
      const scope = scopes.find(({ variables }) => name in variables);
      // Outside a module, code may not be strict.
      if (IMPORT_VARIABLES.has(name) || (scope && !scopes.some(({ isModule }) => isModule))) {
        return false;
      }
      const value = scope && readVariable(scope.variables, name)?.value;
      if (!isObject(value) || isShared(value) || builtInReference(value) !== undefined) continue;
      if (typeof value !== "function" || functions.add(value).size > MAX_FUNCTIONS) return false;
    }
  }
  for (const fn of functions) known.add(fn);
  return true;
}
