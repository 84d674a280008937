/**
 * Imports a module on a helper, unless its top level would write to the outside world a second time.
 *
 * While it loads, the ways to files, processes and the network throw, and the console is silent. Items of other loops
 * may run meanwhile. They belong to a task, which a module's top level does not, so nothing changes for them.
 */
import { standIns } from "../../core/brand.ts";
import { currentTask, runAsTask } from "../../core/task.ts";
import { loadedModules } from "../../platform/inspector.ts";
import type { AnyFunction } from "../../support/check.ts";
import { syntaxOf, userModulesBehind } from "../functions/origins.ts";
import { loadModule, requestKey } from "../functions/references.ts";
import { type ModuleRequest, registry } from "../functions/registry.ts";
import { Doubt } from "../snapshot/doubt.ts";

const WRITES =
  /^(write|append|create(?!Read|Http)|mkd|makeTemp|remove|rm|unlink|rename|copy|cp|truncate|ch(mod|own|dir)|(sym)?link|utime|open|serve|listen|connect|Command|spawn|kill|cron|watch|addSignal)/;
/** Named imports of these are bound before any guard is up, so the source is read instead. */
const REACHES_OUTSIDE =
  /^(node:)?(fs|fs\/promises|sqlite|child_process|net|tls|https?|http2|dgram|worker_threads)$/;
const READS = /^(read|exists|stat|lstat|access|realpath|createRead|glob)/;

function writesOutside(url: string, how: string): Doubt {
  return new Doubt(
    `${url.replace(/.*\//, "")} would have to be imported on each thread, and it uses \`${how}\``,
    "Move what the loop needs into a module that only declares things, or make it on each thread: " +
      "const value = threadLocal(() => ...).",
  );
}

/**
 * On the calling thread, inside `withInspector`.
 *
 * @throws {Doubt} If the module, or one of the user's that it imports, may write through one of Node's modules.
 */
export function checkImportIsQuiet(url: string): void {
  for (const each of userModulesBehind(url)) {
    const module = loadedModules().get(each);
    if (module?.source === undefined) continue;
    const { imports, uses } = syntaxOf(module);
    for (const { name, member } of uses) {
      const { specifier = "", path: [exported = "default"] = [] } = imports.get(name) ?? {};
      const used = exported === "default" ? member ?? name : exported;
      if (REACHES_OUTSIDE.test(specifier) && !READS.test(used)) throw writesOutside(each, used);
    }
  }
}

function opensToRead(key: string, mode: unknown): boolean {
  if (!/^open(Sync)?$/.test(key)) return false;
  return typeof mode !== "object" || mode === null
    ? [undefined, "r", 0].includes(mode as never)
    : Object.entries(mode).every(([option, isOn]) => option === "read" || !isOn);
}

/** Until the function that this returns is called, `intercept` sees each call from outside a task first. */
function patch(owner: object, key: string, intercept: (args: unknown[]) => boolean): () => void {
  const before = Object.getOwnPropertyDescriptor(owner, key);
  const original: AnyFunction = Reflect.get(owner, key);
  if (typeof original !== "function") return () => {};
  // A module may keep the proxy, so it must go on working.
  let isActive = true;
  const isTaken = (args: unknown[]): boolean =>
    isActive && currentTask() === undefined && intercept(args);
  const proxy = new Proxy(original, {
    apply: (fn, self, args) => isTaken(args) ? undefined : Reflect.apply(fn, self, args),
    construct: (fn, args) => (isTaken(args), Reflect.construct(fn, args)),
  });
  standIns.set(proxy, standIns.get(original) ?? original);
  Reflect.defineProperty(owner, key, { value: proxy, configurable: true, writable: true });
  return () => {
    isActive = false;
    if (Reflect.get(owner, key) !== proxy) return;
    if (before === undefined) Reflect.deleteProperty(owner, key);
    else Reflect.defineProperty(owner, key, before);
  };
}

async function importGuarded(request: ModuleRequest): Promise<void> {
  let doubt: Doubt | undefined;
  const forbid = (owner: object, key: string): () => void =>
    patch(owner, key, ([, mode]) => {
      if (opensToRead(key, mode)) return false;
      doubt ??= writesOutside(request.specifier, key);
      throw new Error(doubt.cause);
    });
  const fs = globalThis.process.getBuiltinModule("node:fs");
  const undo = [
    ...[Deno, fs, fs.promises].flatMap((owner) =>
      Object.keys(owner).filter((key) => WRITES.test(key)).map((key) => forbid(owner, key))
    ),
    ...["fetch", "WebSocket", "Worker", "setInterval"].map((key) => forbid(globalThis, key)),
    ...[Deno.stdout, Deno.stderr].flatMap((owner) =>
      ["write", "writeSync"].map((key) => forbid(owner, key))
    ),
    ...["log", "info", "warn", "error", "debug", "table", "dir"].map((key) =>
      patch(console, key, () => true)
    ),
  ];
  try {
    await runAsTask(undefined, () => loadModule(request));
  } catch (error) {
    throw doubt ?? error;
  } finally {
    for (const each of undo) each();
  }
  if (doubt !== undefined) throw doubt;
}

const imports = new Map<string, Promise<void>>();
let lastImport: Promise<unknown> = Promise.resolve();

/** One at a time, so that the guards are taken down in order. */
export function importQuietly(request: ModuleRequest): Promise<void> {
  const key = requestKey(request);
  if (!imports.has(key)) {
    const isLoaded = registry.namespaces.has(key);
    imports.set(key, lastImport.then(() => isLoaded ? undefined : importGuarded(request)));
    lastImport = imports.get(key)!.catch(() => {});
  }
  return imports.get(key)!;
}
