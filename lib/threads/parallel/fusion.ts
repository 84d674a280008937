/**
 * Whether the steps of a chain over an array may run item by item. The plain chain ends one step before it begins the
 * next, which shows only if a step changes something that another reads. Not fusing is always right, so hints will do.
 */
import { canInspect, closureOf, withInspector } from "../../platform/inspector.ts";
import { isProxy } from "../../platform/internals.ts";
import { readVariable } from "../../send/functions/modules.ts";
import { type AnyFunction, isObject } from "../../support/check.ts";
import { CHANGING_METHODS, Habits } from "../loops/habits.ts";

const MAX_FUNCTIONS = 24;

const verdicts = new WeakMap<Habits, boolean>();

/** Whether a function seems to change the object that `name` holds. */
function changes(text: string, name: string): boolean {
  const path = `(?<![\\w$.])${name.replaceAll("$", "\\$")}(?:\\.#?[\\w$]+|\\[[^\\]]*\\])`;
  const method = CHANGING_METHODS.source.slice(1, -1);
  return new RegExp(
    `${path}+\\s*(?:(?:[-+*/%|&]|\\?\\?|\\|\\|)?=(?![=>])|\\+\\+|--)|(?:\\+\\+|--|delete\\s+)${path}|${path}*\\.${method}\\(`,
  ).test(text);
}

/** Whether a step seems to change its item. */
export function changesItem(fn: AnyFunction): boolean {
  const { text } = Habits.of(fn).source;
  const item = /^(?:async\s*)?(?:function\b[^(]*|[\w$]+(?=\())?\(?\s*([\w$]+)/.exec(text)?.[1];
  return item !== undefined && changes(text, item);
}

function reachesWrite(root: AnyFunction): boolean {
  const functions = new Set([root]);
  for (const fn of functions) {
    const { seemsToWrite, isSelfContained, source: { syntax, text } } = Habits.of(fn);
    if (seemsToWrite || (fn !== root && syntax?.method && changes(text, "this"))) return true;
    if (isSelfContained || syntax === undefined) continue;
    const { scopes } = closureOf(fn);
    for (const { name, member } of syntax.freeUses) {
      const scope = scopes.find(({ variables }) => name in variables);
      const value = scope && readVariable(scope.variables, name)?.value;
      const callee = member !== undefined && isObject(value) ? methodOf(value, member) : value;
      if (typeof callee === "function" && functions.size < MAX_FUNCTIONS) {
        functions.add(callee as AnyFunction);
      }
    }
  }
  return false;
}

/** No getter is run. */
function methodOf(object: object | null, key: string): unknown {
  if (object === null || isProxy(object)) return undefined;
  return Object.getOwnPropertyDescriptor(object, key)?.value ??
    methodOf(Object.getPrototypeOf(object), key);
}

/** Whether a step, or a function that it calls, seems to change a variable or what that holds. */
export function changesCaptures(fn: AnyFunction): boolean {
  const habits = Habits.of(fn);
  if (habits.seemsToWrite || habits.isSelfContained) return habits.seemsToWrite;
  // Such a chain cannot use threads anyway.
  if (!canInspect()) return true;
  if (!verdicts.has(habits)) verdicts.set(habits, withInspector(() => reachesWrite(fn)));
  return verdicts.get(habits)!;
}
