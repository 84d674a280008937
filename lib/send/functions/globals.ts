/**
 * Whether a function's free name means the global, or the export of Skein's, that has the same name.
 * Only the inspector can tell for sure. These are the signs that can be read without it.
 */
import { library } from "../../core/brand.ts";
import { canRead, OWN_FOLDER } from "../../platform/inspector.ts";
import type { NameUse } from "../syntax/scopes.ts";
import { GLOBAL_NAMES } from "./registry.ts";

const WORKER_GLOBALS = ["postMessage", "onmessage", "importScripts", "WorkerGlobalScope"];
/** Globals that are far more often meant as a variable of the user's. */
const MISLEADING = ["name", "location", "closed", "alert", "confirm", "prompt"];
/** The language's own globals, and a few of Deno's. A program seldom hides these, and never by accident. */
const STANDARD = new RegExp(
  `^(${
    String
      .raw`undefined NaN Infinity globalThis Object Function Array String Number Boolean BigInt Symbol
    Math JSON Date RegExp Promise Proxy Reflect Atomics Intl Iterator DataView WebAssembly (Weak)?(Map|Set)
    WeakRef \w*Error (Shared)?ArrayBuffer \w+(8|16|32|64)(Clamped)?Array parse(Int|Float) is(NaN|Finite)
    (en|de)codeURI(Component)? Deno console performance (set|clear)(Timeout|Interval) structuredClone
    queueMicrotask Text(En|De)coder Abort(Controller|Signal) DOMException`.split(/\s+/).join("|")
  })$`,
);

export function isGlobal(name: string): boolean {
  return GLOBAL_NAMES.has(name) || WORKER_GLOBALS.includes(name) ||
    name in Object.getPrototypeOf(globalThis);
}

export function isSkeinExport(name: string): boolean {
  return Object.hasOwn(library.exports, name);
}

export function isStandardGlobal(name: string): boolean {
  return STANDARD.test(name) && GLOBAL_NAMES.has(name);
}

/** Whether the function expects that the name may be a global which only its thread has, or none has. */
export function isGuarded(name: string, uses: readonly NameUse[]): boolean {
  return uses.some((each) =>
    each.name === name
      ? each.use === "typeof"
      : each.member === name && (each.name === "globalThis" || each.name === "self")
  );
}

/** Whether the name is one branch of a conditional whose other is Skein's too, as in `c ? select : selectSync`. */
function isChoiceOfExports(text: string, start: number, end: number): boolean {
  const other = /^\s*:\s*(\w+)/.exec(text.slice(end)) ??
    /\?\s*(\w+)\s*:\s*$/.exec(text.slice(Math.max(0, start - 100), start));
  return other !== null && isSkeinExport(other[1]);
}

/** Whether a use makes no sense for the global or the export of that name, as `i * batch` does not. */
export function isDoubtful({ name, use, member, end }: NameUse, text: string): boolean {
  if (MISLEADING.includes(name)) return true;
  if (isStandardGlobal(name) || WORKER_GLOBALS.includes(name) || use === "typeof") return false;
  if (use === "write") return !name.startsWith("on");
  const value = isSkeinExport(name) ? library.exports[name] : Reflect.get(globalThis, name);
  if (use === "call") {
    return typeof value !== "function" ||
      (name === "close" && !/^\s*\(\s*\)/.test(text.slice(end)));
  }
  const isPlainFunction = typeof value === "function" && /^[a-z]/.test(name);
  if (use === "read") return isPlainFunction && !isChoiceOfExports(text, end - name.length, end);
  if (isPlainFunction) return !["call", "apply", "bind"].includes(member!);
  // A thread may keep state of its own on the global object.
  const isOwnState = value === globalThis &&
    (WORKER_GLOBALS.includes(member!) ||
      new RegExp(`\\.${RegExp.escape(member!)}\\s*[?|]*=(?!=)`).test(text));
  return !(member! in Object(value)) && !isOwnState;
}

const fileTexts = new Map<string, string | undefined>();

/** The text of one of the user's files, if it may be read. */
export function textOfFile(url: string | undefined): string | undefined {
  if (url === undefined || !url.startsWith("file:") || !canRead(url)) return undefined;
  if (!fileTexts.has(url)) {
    try {
      fileTexts.set(url, Deno.readTextFileSync(new URL(url)));
    } catch {
      fileTexts.set(url, undefined);
    }
  }
  return fileTexts.get(url);
}

/** Whether a file has a top-level declaration of `name`, other than as in `const Queue = skein.Queue`. */
export function declaresAtTopLevel(fileText: string, name: string): boolean {
  const word = `${RegExp.escape(name)}(?![\\w$])`;
  return new RegExp(
    `^(export )?(async )?(const|let|var|class|enum|function\\*?) ${word}(?!.*\\.${word})`,
    "m",
  ).test(fileText);
}

/** Whether a file may declare or import `name`, at any depth. In doubt it may. */
function mayBind(fileText: string, name: string): boolean {
  const word = `(?<![\\w$.])${RegExp.escape(name)}(?![\\w$])`;
  const declared =
    `\\b(const|let|var|class|enum|function\\*?|import)\\s+${word}|\\bas\\s+${word}\\s*(,|\\}|from)`;
  const destructured =
    `\\b(const|let|var|import)\\b[\\w\\s,]*[{[][^{}=]*${word}[^{}=]*[}\\]]\\s*(=|from|of)`;
  // A name in lower case may also be a parameter's, unless a call or a member follows it.
  const parameter = /^[a-z]/.test(name) && !isStandardGlobal(name) ? `|${word}(?![.(<])` : "";
  return new RegExp(`${declared}|${destructured}${parameter}`).test(fileText);
}

/** Removes the imports that bind Skein's exports to their own names. */
function withoutSkeinImports(fileText: string, file: string): string {
  return fileText.replace(
    /^import \{([^}]*)\} from ["']([^"']+)["']/gm,
    (statement, names, specifier) => {
      const isSkein = specifier === "@skein/skein" ||
        (OWN_FOLDER !== undefined &&
          URL.parse(specifier, file)?.href === new URL("../mod.ts", OWN_FOLDER).href);
      return isSkein && !/\bas\b/.test(names) ? "" : statement;
    },
  );
}

/**
 * Whether the file that passes a function seems to define it, and binds none of its free names, other than
 * by importing them from Skein. That spares the inspector for a function that uses only globals and exports.
 */
export function fileShowsNoBinding(file: string, text: string, names: string[]): boolean {
  const fileText = textOfFile(file);
  if (fileText === undefined) return names.every(isStandardGlobal);
  const wordsOf = (source: string): Set<string> => new Set(source.match(/[A-Za-z_$][\w$]*/g));
  const rest = withoutSkeinImports(fileText, file);
  return wordsOf(text).isSubsetOf(wordsOf(fileText)) && !names.some((name) => mayBind(rest, name));
}
