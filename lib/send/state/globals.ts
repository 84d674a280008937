/** Globals that the program has set, and built-ins that it has replaced. A new thread has neither. */
import { GLOBAL_NAMES } from "../classify.ts";
import { isGlobal, isSkeinExport, isWorkerGlobal } from "../functions/binder.ts";
import { Doubt } from "../snapshot/doubt.ts";
import type { Probe } from "./expectation.ts";
import { PROPERTIES_ONLY, TEXT_OF_FUNCTIONS } from "./fingerprint.ts";

/** Code uses these without naming them, through a method of a value or inside a package. */
const EVERYWHERE =
  ("Object Function Array String Number Boolean BigInt Symbol Map Set WeakMap Date RegExp " +
    "Promise Math JSON Reflect Uint8Array").split(" ");
/** Each thread has its own of these. Their members are compared one by one, as code names them. */
const OF_EACH_THREAD = [
  "console",
  "Deno",
  "process",
  "close",
  "MessageChannel",
  "MessagePort",
  "nodeBootstrap",
];
/** Keys whose functions have other names from the start. */
const NAMED_OTHERWISE = "constructor prototype __proto__ trimLeft trimRight keys toGMTString".split(
  " ",
);
const GLOBAL_OBJECTS = ["globalThis", "self", "global"];
/** These reach the listeners or the records of the thread that calls them. */
const ACTS_ON_ITS_THREAD = [
  "dispatchEvent",
  "process.emit",
  "performance.mark",
  "performance.measure",
];

/** Each function's name if it is the engine's own, and otherwise its text. */
const marks = new WeakMap<object, string>();

function markOf(fn: () => unknown): string {
  if (!marks.has(fn)) {
    const text = Function.prototype.toString.call(fn);
    marks.set(fn, /^function (?:get )?(\S+)\(\) \{ \[native code\] \}$/.exec(text)?.[1] ?? text);
  }
  return marks.get(fn)!;
}

/** The functions among the language's most used built-ins that are not the engine's own, by path. */
export function replacedBuiltIns(): Map<string, string> {
  const found = new Map<string, string>();
  const note = (path: string, owner: object, key: string): void => {
    const { value, get = value } = Object.getOwnPropertyDescriptor(owner, key) ?? {};
    if (typeof get !== "function" || NAMED_OTHERWISE.includes(key) || markOf(get) === key) return;
    found.set(path + key, markOf(get));
  };
  for (const name of EVERYWHERE) {
    note("", globalThis, name);
    const builtIn = Reflect.get(globalThis, name);
    for (
      const [path, owner] of [[`${name}.`, builtIn], [`${name}.prototype.`, builtIn.prototype]]
    ) {
      for (const key of Object.getOwnPropertyNames(owner ?? {})) note(path, owner, key);
    }
  }
  return found;
}

/** The path of a built-in that is not the same here as on the thread that found `expected`. */
export function differingBuiltIn(expected: Map<string, string>): string | undefined {
  const own = replacedBuiltIns();
  return [...expected.keys(), ...own.keys()].find((path) => own.get(path) !== expected.get(path));
}

export function isGlobalObject(name: string): boolean {
  return GLOBAL_OBJECTS.includes(name);
}

function pathOf(name: string, member: string | undefined): string[] {
  const names = member === undefined ? [name] : [name, member];
  return isGlobalObject(name) ? names.slice(1) : names;
}

/** @throws {Doubt} If what the global does would be lost on a helper. */
export function checkActsAnywhere(name: string, member: string | undefined): void {
  const text = pathOf(name, member).join(".");
  if (!ACTS_ON_ITS_THREAD.includes(text)) return;
  throw new Doubt(
    `\`${text}\` reaches only the thread that calls it`,
    `Call it with the results: for await (const result of parallel(items).map(...)) ${text}(...).`,
  );
}

/** The globals that the program has added since Skein was loaded. */
export function addedGlobals(): string[] {
  return Object.getOwnPropertyNames(globalThis).filter((name) =>
    !GLOBAL_NAMES.has(name) && !name.startsWith("__") && !isSkeinExport(name)
  );
}

/** For a free name that is no variable. There is none where the name says nothing, or is meant to differ. */
export function probeOfGlobal(name: string, member?: string): Probe | undefined {
  const path = pathOf(name, member);
  if (path.length === 0 || isWorkerGlobal(path[0]) || EVERYWHERE.includes(path[0])) {
    return undefined;
  }
  const text = path.join(".");
  if (OF_EACH_THREAD.includes(text)) return undefined;
  return {
    reference: { root: "global", path },
    members: [],
    reach: isGlobal(path[0]) ? TEXT_OF_FUNCTIONS : PROPERTIES_ONLY,
    subject: `the global \`${text}\``,
    example: `globalThis.${text} = ...`,
  };
}
