/** Collects how each free name of a function is bound on the other thread. */
import { library } from "../../core/brand.ts";
import { GLOBAL_NAMES } from "../classify.ts";
import { Scanner } from "../syntax/scanner.ts";
import type { NameUse } from "../syntax/scopes.ts";
import type { Reference } from "./registry.ts";
import { type Bindings, codeOf, type FunctionText, usesOf } from "./source.ts";

/** In the place of a value that is sent by reference. */
export class ByReference {
  /** The import that it stands for, if it is one. */
  imported?: { readonly value: unknown; readonly reference: Reference };

  /** An optional module is imported only if the receiver has loaded it already. */
  constructor(readonly reference: Reference, readonly isOptional: boolean = false) {}
}

export interface ByValue {
  readonly source: FunctionText;
  readonly code: string;
  /** The values of its outer variables, in the order in which the code binds them. */
  readonly variables: Map<string, unknown>;
  /** For a class: the variables that defining it reads, such as the class that it extends. */
  readonly neededFirst?: string[];
  /** Whether any of those variables may get a new value later. */
  readonly mayChange?: boolean;
  /** Whether it names an export of Skein's that its module has not imported, and so fails as it stands. */
  readonly usesUnimportedExports?: boolean;
}

const WORKER_GLOBALS = ["postMessage", "onmessage", "importScripts", "WorkerGlobalScope"];
/** What a function takes from around it, other than variables. None of it can be read from outside. */
const HIDDEN = /^(this|arguments|super|new\.target|#.*)$/;
/** The variables that stand for these two on another thread. */
export const IMPORT_VARIABLES: ReadonlyMap<string, string> = new Map([["import", "$skeinImport"], [
  "import.meta",
  "$skeinImportMeta",
]]);

/** Whether every thread has a global of this name. */
export function isGlobal(name: string): boolean {
  return GLOBAL_NAMES.has(name) || isWorkerGlobal(name) ||
    name in Object.getPrototypeOf(globalThis);
}

export function isWorkerGlobal(name: string): boolean {
  return WORKER_GLOBALS.includes(name);
}

export function isSkeinExport(name: string): boolean {
  return Object.hasOwn(library.exports, name);
}

/** Whether the function expects that the name may be a global which only its thread has, or none has. */
export function isGuarded(name: string, uses: readonly NameUse[]): boolean {
  return uses.some((each) =>
    each.name === name
      ? each.use === "typeof"
      : each.member === name && (each.name === "globalThis" || each.name === "self")
  );
}

/** The first of `this`, `super`, a private name and the like that a function takes from around it. */
export function hiddenNameIn({ names }: FunctionText): string | undefined {
  return names.find((name) => HIDDEN.test(name));
}

/** Whether the `import` at `end` is of a full URL, which means the same on every thread. */
function importsFullUrl(text: string, end: number): boolean {
  const scanner = new Scanner(text.slice(end));
  scanner.eat("(");
  if (scanner.is("`")) return /^\w+:/.test(text.slice(end + scanner.end));
  return scanner.kind === "literal" && /^.\w+:/.test(scanner.token);
}

export class Binder implements Bindings {
  usesUnimportedExports = false;
  readonly skeinExports: string[] = [];
  readonly rewrites: Map<string, string> = new Map();
  readonly values: Map<string, unknown> = new Map();
  readonly omitsStatics: boolean;
  /** The uses of the names that need binding. */
  readonly uses: NameUse[];

  /**
   * Where the present properties of a class can be sent, its static code is not run again. That is not so for a
   * class with private static fields, which nothing outside it can set.
   */
  constructor(readonly source: FunctionText, sendsProperties: boolean) {
    this.omitsStatics = sendsProperties &&
      !source.syntax!.statics.some(({ isPrivate }) => isPrivate);
    this.uses = usesOf(source, this.omitsStatics).filter(({ name, end }) =>
      name !== "import" || !importsFullUrl(source.text, end)
    );
  }

  get names(): string[] {
    return [...new Set(this.uses.map(({ name }) => name))];
  }

  get variables(): string[] {
    return [...this.values.keys()];
  }

  get result(): ByValue {
    const { source, usesUnimportedExports, values } = this;
    // Static code may call any method.
    const runsCode = !this.omitsStatics && source.syntax!.statics.length > 0;
    const neededFirst = this.uses.filter(({ scope }) => runsCode || !scope.runsLater).map((
      { name },
    ) => name);
    return {
      source,
      code: codeOf(source, this),
      variables: values,
      neededFirst,
      usesUnimportedExports,
    };
  }

  assigns(name: string): boolean {
    return this.uses.some((each) => each.name === name && each.use === "write");
  }

  /** For a name that is not known to be imported. */
  assumeExport(name: string): void {
    this.skeinExports.push(name);
    this.usesUnimportedExports = true;
  }

  bindImport(name: string, url: string): void {
    const variable = IMPORT_VARIABLES.get(name)!;
    this.rewrites.set(name, variable);
    this.values.set(
      variable,
      new ByReference({ root: name as "import" | "import.meta", url, path: [] }),
    );
  }

  /** An import of a whole module stands for those of its exports that the function names, if it does no more with it. */
  membersUsed(name: string, namespace: object): object | undefined {
    const uses = this.uses.filter((each) => each.name === name);
    if (!uses.every(({ use }) => use === "member")) return undefined;
    return Object.fromEntries(uses.map(({ member }) => [member, Reflect.get(namespace, member!)]));
  }
}
