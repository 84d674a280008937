/**
 * Reads what JavaScript hides: a closure's variables, and the source of its module. It uses an in-process
 * session of `node:inspector`, which needs `--allow-sys`, and which is loaded only when first needed.
 */
import type { Session } from "node:inspector";

/** In a REPL, a constant of the user's with this name would hide the class from every module. */
const { URL } = globalThis;

export interface ClosureScope {
  readonly isModule: boolean;
  /** Reading a variable that is not yet initialised throws. */
  readonly variables: Record<string, unknown>;
}

export interface Closure {
  readonly scriptId: string;
  /** Where its parameters begin in that script, counted from 0. */
  readonly lineNumber: number;
  readonly columnNumber: number;
  /** Innermost first, without the global scope. */
  readonly scopes: ClosureScope[];
}

export interface LoadedScript {
  readonly id: string;
  readonly url: string;
  readonly isModule: boolean;
  source?: string;
}

// deno-lint-ignore no-explicit-any
type Reply = any;

/** The global through which values pass to the inspector and back. */
const SLOT = "__skeinInspected";
/** `deno repl` and `deno jupyter` run the user's code inside a call of the inspector, where a further one panics. */
export const IS_REPL: boolean = /\$deno\$(repl|jupyter)\.\w+$/.test(Deno.mainModule ?? "");

const scriptsById = new Map<string, LoadedScript>();
const scriptsByUrl = new Map<string, LoadedScript>();

let session: Session | undefined;
let isConnected = false;
let depth = 0;

/** Asking takes as long as a whole `spawn`, so a permission that was granted is remembered. */
const readable = new Set<string>();

let isInspectorAllowed: boolean | undefined;

/** It asks once, and never prompts. */
export function mayUseInspector(): boolean {
  return isInspectorAllowed ??=
    Deno.permissions.querySync({ name: "sys", kind: "inspector" as never }).state === "granted";
}

let isOutsideReplCall = !IS_REPL;

export function canInspect(): boolean {
  return isOutsideReplCall && mayUseInspector();
}

/**
 * In a REPL, a promise that the caller awaits directly. It can then use the inspector, until its next `await`.
 * Anywhere else there is nothing to wait for.
 */
export function turnForInspector(): Promise<void> | undefined {
  if (isOutsideReplCall || !mayUseInspector()) return undefined;
  return new Promise((resolve) =>
    setTimeout(() => {
      isOutsideReplCall = true;
      resolve();
      queueMicrotask(() => isOutsideReplCall = false);
    })
  );
}

/** What to do for an inspector, to complete "... so that Skein can". */
export function remedyForNoInspector(): string {
  return mayUseInspector()
    ? "run it as a file, and not in the REPL,"
    : "run with --allow-read --allow-sys";
}

export function canRead(url: string): boolean {
  if (!url.startsWith("file:") || readable.has(url)) return true;
  if (Deno.permissions.querySync({ name: "read", path: new URL(url) }).state === "granted") {
    readable.add(url);
  }
  return readable.has(url);
}

/**
 * Runs `work`, inside which the functions below may be called. The session ends with it, because a Worker
 * that starts while one is connected is a second late.
 */
export function withInspector<T>(work: () => T): T {
  depth++;
  try {
    return work();
  } finally {
    if (--depth === 0 && isConnected) {
      isConnected = false;
      session!.disconnect();
      Reflect.deleteProperty(globalThis, SLOT);
    }
  }
}

/**
 * Sends a command, and returns its reply at once. The command runs during `post`, but Deno hands the reply
 * over in `process.nextTick`. That is too late for `spawn`, so the callback is caught and run here.
 */
function post(method: string, parameters?: object): Reply {
  const { process } = globalThis;
  session ??= new (process.getBuiltinModule("node:inspector").Session)();
  if (!isConnected) session.connect();
  isConnected = true;
  const { nextTick } = process;
  const callbacks: (() => void)[] = [];
  let reply: { error: Error | null; result: Reply } | undefined;
  process.nextTick = (callback, ...args) => void callbacks.push(() => callback(...args));
  try {
    session.post(method, parameters, (error, result) => reply = { error, result });
  } finally {
    process.nextTick = nextTick;
  }
  for (const callback of callbacks) callback();
  if (reply === undefined) {
    throw new Error(`the inspector of Deno ${Deno.version.deno} did not reply`);
  }
  if (reply.error) throw reply.error;
  return reply.result;
}

export function closureOf(fn: object): Closure {
  Reflect.set(globalThis, SLOT, fn);
  const { objectId } = post("Runtime.evaluate", { expression: SLOT }).result;
  const { internalProperties } = post("Runtime.getProperties", { objectId, ownProperties: true });
  const internal = (name: string): Reply =>
    internalProperties.find((each: Reply) => each.name === name).value;
  post("Runtime.callFunctionOn", {
    objectId: internal("[[Scopes]]").objectId,
    functionDeclaration: `function () { ${SLOT} = this; }`,
  });
  const scopes = Array.from<Reply>(Reflect.get(globalThis, SLOT))
    .filter(({ description }) => description !== "Global")
    .map(({ description, object }) => ({ isModule: description === "Module", variables: object }));
  return { ...internal("[[FunctionLocation]]").value, scopes };
}

/** The function that a generator object runs, or `undefined` for any other object. */
export function generatorFunctionOf(iterator: object): (() => unknown) | undefined {
  Reflect.set(globalThis, SLOT, iterator);
  const { objectId } = post("Runtime.evaluate", { expression: SLOT }).result;
  const { internalProperties = [] } = post("Runtime.getProperties", {
    objectId,
    ownProperties: true,
  });
  const found = internalProperties.find((each: Reply) => each.name === "[[GeneratorFunction]]");
  if (found === undefined) return undefined;
  post("Runtime.callFunctionOn", {
    objectId: found.value.objectId,
    functionDeclaration: `function () { ${SLOT} = this; }`,
  });
  return Reflect.get(globalThis, SLOT);
}

/** Runs `work` with the debugger on. It is on no longer, since WebAssembly runs unoptimised under it. */
function withDebugger(work: () => void): void {
  post("Runtime.getIsolateId");
  const onScript = ({ params: { scriptId: id, url, isModule } }: Reply): void => {
    if (scriptsById.has(id)) return;
    scriptsById.set(id, { id, url, isModule });
    if (isModule) scriptsByUrl.set(url, scriptsById.get(id)!);
  };
  session!.on("Debugger.scriptParsed", onScript);
  try {
    post("Debugger.enable");
    work();
  } finally {
    post("Debugger.disable");
    session!.off("Debugger.scriptParsed", onScript);
  }
}

/** Lists the loaded scripts anew, and reads the source of each that `isWanted`. */
export function refreshScripts(isWanted: (script: LoadedScript) => boolean): void {
  withDebugger(() => {
    for (const script of scriptsById.values()) {
      if (script.source !== undefined || !isWanted(script)) continue;
      script.source = post("Debugger.getScriptSource", { scriptId: script.id }).scriptSource;
    }
  });
}

/** As of the last `refreshScripts`. */
export function listedScript(id: string): LoadedScript | undefined {
  return scriptsById.get(id);
}

/** The modules that were loaded at the last `refreshScripts`, by URL. */
export function loadedModules(): ReadonlyMap<string, LoadedScript> {
  return scriptsByUrl;
}
