/**
 * A hash of the state that can be reached from a value: own data properties, prototypes, maps and sets, and the
 * variables of some closures. Two threads compare theirs, to tell whether a package has been configured on one.
 */
import { standIns } from "../../core/brand.ts";
import { closureOf, listedScript } from "../../platform/inspector.ts";
import { isProxy } from "../../platform/internals.ts";
import { isObject } from "../../support/check.ts";
import { lineageOf } from "../classify.ts";
import { readVariable } from "../functions/modules.ts";
import { originOf, refreshModules } from "../functions/origins.ts";
import { builtInReference } from "../functions/references.ts";
import { textOf } from "../functions/source.ts";
import { isThreadLocal } from "./thread_local.ts";

export interface Reach {
  /** How many functions have their variables read. That needs the inspector. */
  readonly closures: number;
  /** Whether all variables around a function count, or only those that it names. */
  readonly readsWholeScopes: boolean;
  readonly skipsFunctionProperties?: boolean;
}

export const PROPERTIES_ONLY: Reach = { closures: 0, readsWholeScopes: false };
export const TEXT_OF_FUNCTIONS: Reach = { ...PROPERTIES_ONLY, skipsFunctionProperties: true };
/** This found each of 16 real settings of packages, in 4 to 58 ms. Properties alone found 11. */
export const DEEP: Reach = { closures: 60, readsWholeScopes: true };
export const VARIABLES_IN_USE: Reach = { closures: 60, readsWholeScopes: false };

const MAX_OBJECTS = 20_000;
const MAX_TEXT = 1000;
/** These lead from a CommonJS module to the whole process. */
const LOADER_NAMES = ["require", "module", "process"];

/** The global object, the process, and a CommonJS module's record, under whatever name a package keeps them. */
function isOfThread(object: object): boolean {
  return object === globalThis || Object.hasOwn(object, "execPath") ||
    (Object.hasOwn(object, "exports") && Object.hasOwn(object, "children"));
}

function scopeValuesOf(fn: object, { readsWholeScopes }: Reach): unknown[] {
  const { scriptId, scopes } = closureOf(fn);
  if (listedScript(scriptId) === undefined) refreshModules();
  if (["deno", "skein"].includes(originOf(listedScript(scriptId)?.url ?? ""))) return [];
  return scopes.flatMap(({ variables }) =>
    (readsWholeScopes
      ? Object.keys(variables)
      : textOf(fn).names.filter((name) => name in variables))
      .filter((name) => !LOADER_NAMES.includes(name)).sort()
      .map((name) => readVariable(variables, name)?.value)
  );
}

/** Call it inside `withInspector`. The earlier roots are the first to have their closures read. */
export function fingerprint(roots: unknown[], reach: Reach): number {
  let hash = 0x811c9dc5;
  const mix = (text: string): void => {
    for (let i = 0; i < text.length && i < MAX_TEXT; i++) {
      hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
    }
    hash = Math.imul(hash ^ text.length, 0x01000193);
  };
  const numbers = new Map<object, number>();
  const add = (given: unknown): void => {
    const value = standIns.get(given as object) ?? given;
    if (!isObject(value)) return mix(`${typeof value} ${String(value)}`);
    if (!numbers.has(value) && numbers.size < MAX_OBJECTS) numbers.set(value, numbers.size);
    mix(`#${numbers.get(value)}`);
  };
  roots.forEach(add);
  let { closures } = reach;
  for (const object of numbers.keys()) {
    if (isProxy(object) || isOfThread(object) || isThreadLocal(object)) continue;
    const prototype = Object.getPrototypeOf(object);
    if (typeof object === "function") {
      const text = Function.prototype.toString.call(object);
      mix(text);
      if (reach.skipsFunctionProperties || builtInReference(object) !== undefined) continue;
      const hasSource = !text.endsWith("[native code] }");
      if (hasSource && closures-- > 0) scopeValuesOf(object, reach).forEach(add);
    } else if (ArrayBuffer.isView(object)) {
      mix(
        new Uint8Array(object.buffer, object.byteOffset, Math.min(object.byteLength, MAX_TEXT / 4))
          .join(),
      );
      continue;
    } else if (prototype === Map.prototype || prototype === Set.prototype) {
      (object as Map<unknown, unknown>).forEach((value, key) => (add(key), add(value)));
    } else if (prototype === RegExp.prototype) {
      mix(`${object}`);
      continue;
    }
    if (typeof prototype !== "function" && !lineageOf(prototype).isBuiltIn) add(prototype);
    for (const key of Object.getOwnPropertyNames(object)) {
      mix(key);
      add(Object.getOwnPropertyDescriptor(object, key)!.value);
    }
  }
  return hash;
}
