/**
 * Defining a class evaluates its `extends` clause and its computed keys. V8 keeps no variable that only those use, so
 * the closure may lack it. Such a part is sent as its outcome, which the class itself shows, in a variable of its own.
 */
import { type Closure, closureOf } from "../../platform/inspector.ts";
import type { ClassPart } from "../syntax/expressions.ts";
import type { NameUse } from "../syntax/scopes.ts";
import { isGlobal } from "./binder.ts";
import { readVariable } from "./modules.ts";
import { type FunctionText, isClass, OUTCOME_SUFFIX, textOf } from "./source.ts";

interface Outcome {
  readonly part: ClassPart;
  /** The free names in the part. */
  readonly uses: NameUse[];
  readonly variable: string;
  readonly value: unknown;
}

/** The key under which a class or its prototype has the method whose text ends with `text`. */
function keyOfMethod(Class: object, text: string): PropertyKey | undefined {
  for (const owner of [Reflect.get(Class, "prototype"), Class]) {
    const key = Reflect.ownKeys(owner).find((each) =>
      Object.values(Object.getOwnPropertyDescriptor(owner, each)!).some((member) =>
        typeof member === "function" && Function.prototype.toString.call(member).endsWith(text)
      )
    );
    if (key !== undefined) return key;
  }
}

function outcomesOf(fn: object, source: FunctionText): Outcome[] {
  if (!isClass(source)) return [];
  const { classParts, freeUses } = source.syntax!;
  return classParts.flatMap((part, i) => {
    const uses = freeUses.filter(({ start }) => part.start <= start && start < part.end);
    const value = part.methodEnd === undefined
      ? Object.getPrototypeOf(fn)
      : keyOfMethod(fn, source.text.slice(part.start, part.methodEnd));
    if (uses.length === 0 || value === undefined) return [];
    const variable = `${uses[0].name.replace(/[.#]/, "")}${OUTCOME_SUFFIX}${i}`;
    return [{ part, uses, variable, value }];
  });
}

/** As `closureOf`, with a further scope for the outcomes of a class's parts. */
export function closureWithOutcomes(fn: object): Closure {
  const closure = closureOf(fn);
  const outcomes = outcomesOf(fn, textOf(fn));
  if (outcomes.length === 0) return closure;
  const variables = Object.create(null);
  for (const { variable, value } of outcomes) variables[variable] = value;
  return { ...closure, scopes: [...closure.scopes, { isModule: false, variables }] };
}

/** A name may also lead to something else than it did: to an outer variable, a global, or a later value. */
function isLost({ part, uses, value }: Outcome, { text }: FunctionText, closure: Closure): boolean {
  return uses.some(({ name }) => {
    const scope = closure.scopes.find(({ variables }) => name in variables);
    if (scope === undefined && !isGlobal(name)) return true;
    if (text.slice(part.start, part.end) !== name) return false;
    return value !==
      (scope ? readVariable(scope.variables, name)?.value : Reflect.get(globalThis, name));
  });
}

/** `source`, in which each part that cannot be evaluated again counts as one use of its outcome's variable. */
export function withoutLostParts(fn: object, source: FunctionText, closure: Closure): FunctionText {
  const lost = outcomesOf(fn, source).filter((each) => isLost(each, source, closure));
  if (lost.length === 0) return source;
  const freeUses = source.syntax!.freeUses.flatMap((use): NameUse[] => {
    const outcome = lost.find(({ uses }) => uses.includes(use));
    if (outcome === undefined) return [use];
    const { variable: name, part: { start, end }, uses } = outcome;
    return use === uses[0] ? [{ name, start, end, scope: outcome.part.scope, use: "read" }] : [];
  });
  const names = [...new Set(freeUses.map(({ name }) => name))];
  return { ...source, names, syntax: { ...source.syntax!, freeUses } };
}
