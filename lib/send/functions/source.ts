/**
 * The code that makes a function anew on another thread. It declares the function's outer variables, so
 * that the function finds them by their own names, and it keeps the function's line breaks.
 */
import type { AnyFunction } from "../../support/check.ts";
import { type FunctionSyntax, parseFunction } from "../syntax/function_syntax.ts";
import type { NameUse } from "../syntax/scopes.ts";
import { callerOf, type CallSite } from "./call_site.ts";
import { remember } from "./compile.ts";

/** What is known of all functions that have one name and one text. */
export interface FunctionText {
  readonly name: string;
  readonly text: string;
  /** There is none for a built-in or bound function. */
  readonly syntax: FunctionSyntax | undefined;
  /** The free names, each once. */
  readonly names: string[];
  /** Where the first of them was passed to Skein. */
  readonly caller: CallSite | undefined;
  /** What stack traces show as its file. Lines count from the function's first. */
  readonly url: string;
  /** Its code, once it is known to need nothing from outside, wherever it is used. */
  selfContainedCode?: string;
}

/** How a function's free names are bound on the other thread. Any other is a global there. */
export interface Bindings {
  readonly skeinExports: string[];
  readonly variables: string[];
  /** Replacements in the text, for names that cannot be plain variables. */
  readonly rewrites: Map<string, string>;
  /** For a class: whether its static fields and blocks are left out, because their outcome is sent. */
  readonly omitsStatics: boolean;
}

/** In the name of a variable that stands for a part of a class's text: see `class_parts.ts`. */
export const OUTCOME_SUFFIX = "$skeinOutcome";

const texts = new Map<string, FunctionText>();
const textsByUrl = new Map<string, FunctionText>();

function newUrl(name: string, caller: FunctionText["caller"]): string {
  for (let count = 1;; count++) {
    const label = encodeURIComponent(name.toWellFormed() || "function") +
      (count > 1 ? `-${count}` : "");
    const url = caller
      ? `${caller.file}#${label}-passed-on-line-${caller.line}`
      : `skein-function:${label}`;
    if (!textsByUrl.has(url)) return url;
  }
}

/** `entry` is the function of Skein's that the user called. */
export function textOf(fn: object, entry?: AnyFunction): FunctionText {
  const text = Function.prototype.toString.call(fn);
  const ownName = (fn as AnyFunction).name;
  const name = typeof ownName === "string" ? ownName : "";
  const key = `${name} ${text}`;
  const known = texts.get(key);
  if (known !== undefined) return known;
  const syntax = parseFunction(text);
  const names = [...new Set(syntax?.freeUses.map((use) => use.name))];
  const caller = callerOf(entry);
  const url = newUrl(name, caller);
  const made = { name, text, syntax, names, caller, url };
  return remember(texts, key, remember(textsByUrl, url, made));
}

export function textWithUrl(url: string): FunctionText | undefined {
  return textsByUrl.get(url);
}

/** The function's name for messages. */
export function labelOf({ name, caller }: FunctionText): string {
  if (name) return `the function ${name}`;
  return caller
    ? `the function passed at ${caller.file.replace(/.*\//, "")}:${caller.line}`
    : "the function";
}

/** A variable's name as the user wrote it. */
export function writtenName(name: string): string {
  return name.split(OUTCOME_SUFFIX)[0];
}

export function isClass({ text, syntax }: FunctionText): boolean {
  return /^class\b/.test(text) && syntax?.method === undefined;
}

/** The uses of free names in the code that is sent. */
export function usesOf({ syntax }: FunctionText, omitsStatics: boolean): NameUse[] {
  const omitted = omitsStatics ? syntax!.statics : [];
  return syntax!.freeUses.filter((use) =>
    !omitted.some(({ start, end }) => start <= use.start && use.start < end)
  );
}

function rewritten(source: FunctionText, { rewrites, omitsStatics }: Bindings): string {
  let { text } = source;
  for (const { start, end } of omitsStatics ? source.syntax!.statics : []) {
    text = `${text.slice(0, start)};${text.slice(start + 1, end).replace(/[^\n]/g, " ")}${
      text.slice(end)
    }`;
  }
  let result = "";
  let at = source.syntax!.method?.start ?? 0;
  for (const { name, start, end, isShorthand } of usesOf(source, omitsStatics)) {
    const replacement = rewrites.get(name) ?? (name.includes(OUTCOME_SUFFIX) ? name : undefined);
    if (replacement === undefined) continue;
    result += text.slice(at, start) + (isShorthand ? `${name}:` : "") + replacement +
      text.slice(start, end).replace(/[^\n]/g, "");
    at = end;
  }
  return result + text.slice(at);
}

/** What stands before the function's text, on the same line. A method loses its own key. */
export function prefixOf({ name, syntax }: FunctionText): string {
  const key = `[${JSON.stringify(name)}]`;
  return `"use strict";(function(){return[()=>({${
    syntax!.method ? syntax!.method.prefix + key : `${key}:`
  }`;
}

/** The code declares no name of its own, which could hide one that the function uses. */
export function codeOf(
  source: FunctionText,
  bindings: Bindings,
): string {
  const { skeinExports, variables } = bindings;
  const names = [...skeinExports, ...variables];
  return `${prefixOf(source)}${
    rewritten(source, bindings)
  }}),function(){[${variables}]=arguments},` +
    `{${skeinExports}}=arguments[0]];${
      names.length > 0 ? `var ${names}` : ""
    }})\n//# sourceURL=${source.url}`;
}
