/**
 * Binds a function's free names with no inspector. Then nothing can tell whether a name such as `Queue` or `fetch`
 * is Skein's or the global, or a variable of the user's. It is taken for the first if the way in which it is used
 * fits, with a warning if that would fit a variable as well. Any other name is refused.
 */
import { library } from "../../core/brand.ts";
import { remedyForNoInspector } from "../../platform/inspector.ts";
import { warnOnce } from "../../support/errors.ts";
import { Scanner } from "../syntax/scanner.ts";
import type { NameUse } from "../syntax/scopes.ts";
import {
  Binder,
  type ByValue,
  isGlobal,
  isGuarded,
  isSkeinExport,
  isWorkerGlobal,
} from "./binder.ts";
import { type FunctionText, labelOf } from "./source.ts";

/** Globals that are far more often meant as a variable of the user's. */
const MISLEADING = ["name", "location", "closed"];
/** What programs test for with `typeof`, to tell which runtime they are on. */
const OF_OTHER_RUNTIMES = /^([A-Z][a-z].*|window|document|require|module|exports|define)$/;

type Fit = "fits" | "fits a variable too" | "does not fit";

function fitOf({ name, use, member, end }: NameUse, { text, syntax }: FunctionText): Fit {
  if (MISLEADING.includes(name)) return "does not fit";
  if (isWorkerGlobal(name) || use === "typeof") return "fits";
  if (use === "write") return name.startsWith("on") ? "fits" : "does not fit";
  const value = isSkeinExport(name) ? library.exports[name] : Reflect.get(globalThis, name);
  if (use === "call") {
    const next = new Scanner(text.slice(end));
    const takesNothing = name !== "close" || (next.eat("(") && next.is(")"));
    return typeof value === "function" && takesNothing ? "fits" : "does not fit";
  }
  if (typeof value === "function" && name >= "a") {
    if (use === "operand" || (use === "member" && !(member! in value))) return "does not fit";
    return ["call", "apply", "bind"].includes(member!) ? "fits" : "fits a variable too";
  }
  if (use === "operand" && typeof value === "function") return "does not fit";
  // The one class whose name is spelled as constants are. Any string has a `length`.
  if (name === "URL" && (use === "read" || member === "length")) return "fits a variable too";
  if (use !== "member") return "fits";
  // A thread may keep state of its own on the global object, and a program may test for what Deno lacks.
  const isOpen = name === "globalThis" || name === "Deno" ||
    name < "a" && !isSkeinExport(name) && typeof value !== "function";
  const isOwnState = value === globalThis &&
    (isWorkerGlobal(member!) ||
      syntax!.freeUses.some((each) => each.member === member && each.setsMember));
  return member! in Object(value) || isOpen || isOwnState ? "fits" : "does not fit";
}

/** For a name that is no global here. */
function fitOfUnknown(name: string, uses: NameUse[]): Fit {
  if (!isGuarded(name, uses)) return "does not fit";
  const isOwnState = uses.some(({ member }) => member === name);
  return isOwnState || OF_OTHER_RUNTIMES.test(name) ? "fits" : "fits a variable too";
}

function meaningOf(name: string): string {
  if (isSkeinExport(name)) return "export of Skein's";
  return isGlobal(name) ? "global" : "name of a global that may be missing";
}

export function needsPermission(name: string, source: FunctionText): ReferenceError {
  const problem = isGlobal(name) || isSkeinExport(name)
    ? `${name}, in ${labelOf(source)}, may be a variable of yours and not the ${meaningOf(name)}`
    : `${name} is not defined on other threads, and ${labelOf(source)} uses it`;
  return new ReferenceError(
    `${problem}; ${remedyForNoInspector()} so that Skein can send it along, or pass ${name} as an argument`,
  );
}

/** @throws {ReferenceError} If a name is neither a global nor an export of Skein's, or is not used as one. */
export function bindByAssuming(source: FunctionText): ByValue & { readonly doubtful: string[] } {
  const binder = new Binder(source, false);
  const doubtful: string[] = [];
  for (const name of binder.names) {
    if (name === "import") {
      if (source.caller) binder.bindImport(name, source.caller.file);
      continue;
    }
    const fits: Fit[] = isSkeinExport(name) || isGlobal(name)
      ? binder.uses.filter((use) => use.name === name).map((use) => fitOf(use, source))
      : [fitOfUnknown(name, binder.uses)];
    if (fits.includes("does not fit")) throw needsPermission(name, source);
    if (fits.includes("fits a variable too")) doubtful.push(name);
    if (isSkeinExport(name)) binder.assumeExport(name);
  }
  return { ...binder.result, doubtful };
}

export function warnOfAssumptions(source: FunctionText, doubtful: string[]): void {
  if (doubtful.length === 0) return;
  const taken = doubtful.map((name) => `\`${name}\` for the ${meaningOf(name)}`).join(", and ");
  warnOnce(
    source,
    `Skein took ${taken}, in ${
      labelOf(source)
    }. If you meant a variable of your own, pass it as an argument, or ${remedyForNoInspector()} so that Skein can tell.`,
  );
}
