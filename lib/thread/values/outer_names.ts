/**
 * Finds the outer variables that a function's source uses, with the engine's own parser as the judge.
 *
 * A word is a variable if putting a reserved word in its place breaks the syntax. It is declared nowhere
 * in the source if `eval`, which strict code may read and never bind, can take its place, or if it can
 * stand in double parentheses, as the target of an assignment can and a declaration cannot. This never accuses
 * a function wrongly. What it misses, such as an outer name that is also an inner one, fails when it runs.
 */

const KEYWORDS =
  `arguments async await break case catch class const continue debugger default delete do else
eval extends false finally for function get if import in instanceof let new null of return set static super
switch this throw true try typeof using var void while yield`.split(/\s/);
const WORKER_GLOBALS = ["postMessage", "onmessage", "importScripts", "WorkerGlobalScope"];
/** Globals that are far more often meant as a variable of the user's, and would silently be the wrong one. */
const MISLEADING = ["name", "location", "closed"];
/** Not after a single dot, nor in a number, an escape, a private name or the flags of a pattern. */
const WORD = /(?<![\p{ID_Continue}$#\\/]|(?<!\.\.)\.\s*)[\p{ID_Start}$_][\p{ID_Continue}$]*/gu;
/** Each word takes a few compilations. */
const MAX_CHECKED = 20_000;

/** Taken at load, so that it has no global that the user's program sets later. */
const KNOWN = new Set([...KEYWORDS, ...WORKER_GLOBALS, ...Object.getOwnPropertyNames(globalThis)]);
for (const name of MISLEADING) KNOWN.delete(name);

export function compiles(expression: string): boolean {
  try {
    new Function(`"use strict"; return ${expression}`);
    return true;
  } catch {
    return false;
  }
}

function isLabelOrGuarded(word: string, source: string): boolean {
  const name = RegExp.escape(word);
  const guarded = `(?:(?:break|continue|typeof|using)\\s+|(?:globalThis|self)\\.)${name}(?![\\w$])`;
  return new RegExp(`${guarded}|${name}\\s*:\\s*(?:(?:for|while|do|switch)\\b)`).test(source);
}

/** The first variable of an expression that it does not declare, and that is neither global nor `given`. */
export function outerNameIn(
  expression: string,
  given: Record<string, unknown>,
): string | undefined {
  if (expression.length > MAX_CHECKED) return undefined;
  for (const word of new Set(expression.match(WORD))) {
    const isInherited = word in Object.getPrototypeOf(globalThis);
    if (KNOWN.has(word) || isInherited || Object.hasOwn(given, word)) continue;
    const compilesAs = (stand: string): boolean =>
      compiles(expression.replace(WORD, (each) => each === word ? stand : each));
    if (compilesAs("enum") || isLabelOrGuarded(word, expression)) continue;
    if (compilesAs("eval") || compilesAs(`((${word}))`)) return word;
  }
}
