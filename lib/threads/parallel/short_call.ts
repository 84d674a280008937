/** What the short forms, such as `parallelMap`, make of their arguments. */
import { library } from "../../core/brand.ts";
import { threadGlobal } from "../../core/thread.ts";
import { type AnyFunction, isObject } from "../../support/check.ts";
import { warnOnce } from "../../support/errors.ts";
import { describeSite, type LoopCall, siteOf } from "../loops/call.ts";
import type { Chain, Step } from "../chain/chain.ts";
import type { Source } from "../chain/feed.ts";
import { Habits } from "../loops/habits.ts";
import { checkBody, checkLoopOptions, OPTION_NAMES, parametersOf } from "./arguments.ts";

export interface ShortForm {
  /** The function that the user has called. */
  readonly entry: AnyFunction;
  readonly kind: Step["kind"];
  /** Whether `fn` gets a total before the item. */
  readonly adds?: boolean;
  /** Other functions that get the arguments, with how many parameters come before those. */
  readonly others?: [fn: AnyFunction, leading: number][];
}

function isOptions(value: unknown): boolean {
  if (!isObject(value) || Object.getPrototypeOf(value) !== Object.prototype) return false;
  const keys = Object.keys(value);
  return keys.length > 0 && keys.every((key) => OPTION_NAMES.includes(key));
}

/** Checks the call before `open` takes anything from the items. */
export function shortCall(
  form: ShortForm,
  open: () => Source,
  fn: AnyFunction,
  given: unknown[],
): LoopCall {
  const site = siteOf(form.entry);
  const leading = form.adds ? 2 : 1;
  const declared = parametersOf(checkBody(form.adds && form.others ? "add" : "fn", fn));
  const takesLast = (): boolean =>
    [[fn, leading] as const, ...form.others ?? []].some(([each, before]) => {
      const { count, seesAll } = parametersOf(each);
      return seesAll || count >= before + given.length;
    });
  const hasOptions = isOptions(given.at(-1)) && !takesLast();
  const args = hasOptions ? given.slice(0, -1) : given;
  const options = hasOptions ? checkLoopOptions(given.at(-1)!) : {};
  const source = open();
  // A parameter with a default is meant to be left out.
  const wantsIndex = fn.length === leading + args.length + 1 && declared.count === fn.length &&
    source.kind !== "count";
  const isNamed = fn.name !== "";
  if (wantsIndex && isNamed) {
    const { loop, key } = describeSite(site);
    warnOnce(
      `index ${key}`,
      `Skein gives \`${fn.name}\`, in ${loop}, one argument fewer than it has parameters.\n` +
        `If the last is the index, write parallel(items).map(${fn.name}). If it is optional, write (item) => ${fn.name}(item).`,
    );
  }
  const chain: Chain = {
    steps: [{ kind: form.kind, passes: wantsIndex && !isNamed ? "index" : "nothing" }],
    end: "collect",
    blockSize: 1,
    hasItems: source.kind !== "count",
    skipsHoles: false,
  };
  return { source, chain, work: { functions: [fn], args }, options, site, isShortForm: true };
}

/** How many running loops need each of Skein's exports as a global. */
const lent = threadGlobal("lent exports", () => new Map<string, number>());

/** The functions of a short form see Skein's exports even if their module does not import them, as a spawned one does. */
export function withExportsFor<T>(values: unknown[], run: () => Promise<T>): Promise<T> {
  const names = values.flatMap((each) =>
    typeof each === "function" ? Habits.of(each as AnyFunction).skeinNames : []
  )
    .filter((name) => lent.has(name) || !(name in globalThis));
  if (names.length === 0) return run();
  for (const name of names) {
    lent.set(name, (lent.get(name) ?? 0) + 1);
    if (lent.get(name) !== 1) continue;
    Object.defineProperty(globalThis, name, {
      value: library.exports[name],
      configurable: true,
      writable: true,
    });
  }
  return Promise.try(run).finally(() => {
    for (const name of names) {
      lent.set(name, lent.get(name)! - 1);
      if (lent.get(name)! > 0) continue;
      lent.delete(name);
      Reflect.deleteProperty(globalThis, name);
    }
  });
}
