/**
 * Reads what JavaScript hides: a closure's variables, and the source of its module. It uses an in-process
 * session of `node:inspector`, which needs `--allow-sys`, and which is loaded only when first needed.
 */
import type { Session } from "node:inspector";

export interface ClosureScope {
  readonly isModule: boolean;
  /** Reading a variable that is not yet initialised throws. */
  readonly variables: Record<string, unknown>;
}

export interface Closure {
  readonly scriptId: string;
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
/** Skein's own modules, unless it has been bundled. */
export const OWN_FOLDER: string | undefined = /^(.*\/lib\/)thread\/functions\/inspector\.[jt]s$/
  .exec(
    import.meta.url ?? "",
  )
  ?.[1];

const scriptsById = new Map<string, LoadedScript>();
const scriptsByUrl = new Map<string, LoadedScript>();

let session: Session | undefined;
let isConnected = false;
let depth = 0;

/** Asking takes as long as a whole `spawn`, so a permission that was granted is remembered. */
const granted = new Set<string>();

function isGranted(key: string, permission: () => Deno.PermissionDescriptor): boolean {
  if (!granted.has(key) && Deno.permissions.querySync(permission()).state === "granted") {
    granted.add(key);
  }
  return granted.has(key);
}

/** Never prompts. */
export function canInspect(): boolean {
  return isGranted("inspector", () => ({ name: "sys", kind: "inspector" as never }));
}

export function canRead(url: string): boolean {
  return !url.startsWith("file:") || isGranted(url, () => ({ name: "read", path: new URL(url) }));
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
  return { scriptId: internal("[[FunctionLocation]]").value.scriptId, scopes };
}

/** Whether a script is one of the program's own, and no part of Deno, of Skein or of a package. */
function isUsersScript(url: string): boolean {
  if (OWN_FOLDER !== undefined && url.startsWith(OWN_FOLDER)) return url.endsWith("_test.ts");
  return /^(file|https?):[^#]*$/.test(url) && !/\/node_modules\/|\/npm\//.test(url);
}

/**
 * Lists the loaded scripts, and reads the sources of the program's own and of `wantedIds`. The debugger is
 * on only meanwhile, since WebAssembly runs unoptimised under it.
 */
export function refreshScripts(...wantedIds: string[]): void {
  post("Runtime.getIsolateId");
  const onScript = ({ params: { scriptId: id, url, isModule } }: Reply): void => {
    if (scriptsById.has(id)) return;
    scriptsById.set(id, { id, url, isModule });
    if (isModule) scriptsByUrl.set(url, scriptsById.get(id)!);
  };
  session!.on("Debugger.scriptParsed", onScript);
  try {
    post("Debugger.enable");
    for (const script of scriptsByUrl.values()) {
      if (
        script.source !== undefined ||
        (!wantedIds.includes(script.id) && !isUsersScript(script.url))
      ) {
        continue;
      }
      script.source = post("Debugger.getScriptSource", { scriptId: script.id }).scriptSource;
    }
  } finally {
    post("Debugger.disable");
    session!.off("Debugger.scriptParsed", onScript);
  }
}

/** A module comes with its source. */
export function scriptWithId(id: string): LoadedScript {
  const known = scriptsById.get(id);
  if (known === undefined || (known.isModule && known.source === undefined)) refreshScripts(id);
  return scriptsById.get(id) ?? { id, url: "", isModule: false };
}

/** The modules that were loaded at the last `refreshScripts`, by URL. */
export function loadedModules(): ReadonlyMap<string, LoadedScript> {
  return scriptsByUrl;
}
