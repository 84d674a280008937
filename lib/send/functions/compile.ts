/** Makes a function from the code that `source.ts` wrote for it. */
import { library } from "../../core/brand.ts";
import type { AnyFunction } from "../../support/check.ts";

/** A function that has been compiled, and does not yet have the values of its outer variables. */
export interface UnboundFunction {
  bind(...values: unknown[]): void;
  /** Evaluates the text. For a class, that runs its `extends` clause and its static initialisers. */
  define(): AnyFunction;
}

type Factory = (exports: object) => [() => Record<string, AnyFunction>, UnboundFunction["bind"]];

const MAX_CACHED = 1024;
const factories = new Map<string, Factory>();
const compiled = new Map<string, AnyFunction>();

export function remember<T>(cache: Map<string, T>, key: string, value: T): T {
  if (cache.size === MAX_CACHED) cache.clear();
  cache.set(key, value);
  return value;
}

let compilations = 0;

/**
 * Makes a new closure from `codeOf`'s code, which is normally compiled only once. But V8 optimises a closure
 * for its variables' values only if no other shares its code. For long work, `isCompiledAnew` gains up to a third.
 */
export function instantiate(code: string, isCompiledAnew = false): UnboundFunction {
  const factory: Factory = isCompiledAnew
    ? (0, eval)(`${code}\n// ${compilations++}`)
    : factories.get(code) ?? remember(factories, code, (0, eval)(code));
  const [define, bind] = factory(library.exports);
  return { bind, define: () => Object.values(define())[0] };
}

/** The function of code that has no outer variables. */
export function compile(code: string): AnyFunction {
  return compiled.get(code) ?? remember(compiled, code, instantiate(code).define());
}
