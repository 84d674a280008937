/** The allow-list: what kind of entry an object becomes. Whatever is not known to come back whole is no kind. */
import { CLASS_NAME, FROM_ARGUMENTS, remedyIfThreadBound } from "../../core/brand.ts";
import { plainHandle } from "../../core/handle.ts";
import { hooks } from "../../core/hooks.ts";
import { isSharedMemory } from "../../core/memory.ts";
import { canInspect } from "../../platform/inspector.ts";
import { isProxy, urlOfSearchParams } from "../../platform/internals.ts";
import type { AnyFunction } from "../../support/check.ts";
import { classify, lineageOf } from "../classify.ts";
import { referenceToExport } from "../functions/modules.ts";
import { builtInReference, functionsIn, isNamespace } from "../functions/references.ts";
import { registry } from "../functions/registry.ts";
import { isClass, textOf } from "../functions/source.ts";
import { isThreadLocal, partsOfLocal } from "../state/thread_local.ts";
import { factsOf } from "../values/classes.ts";
import { isCloneable, isDeclaredMethod, ownProperties } from "../values/instances.ts";
import { recipeFor } from "../values/platform.ts";
import { Memory } from "./bytes.ts";
import { factsOfFunction, type FunctionFacts } from "./closures.ts";
import { nameOf } from "./names.ts";
import { type EntryKind, viewClassOf } from "./shape.ts";
import type { Part, Watch } from "./snapshot.ts";

/** What becomes of one object. */
export interface Entry {
  readonly kind: EntryKind;
  /** Its contents, for a kind whose contents are not read from the object. They become entries in turn. */
  readonly contents?: unknown[];
  /** What else the receiver needs, in a form that `postMessage` takes. */
  readonly detail?: unknown;
  readonly facts?: FunctionFacts;
  readonly watch?: Watch;
}

/** Thrown for an object that is of no kind. */
export class Uncopyable {
  /** `what` is as in "a WeakMap". What `isOfPackage` can still be had by importing the module that holds it. */
  constructor(readonly what: string, readonly isOfPackage: boolean = false) {}
}

export interface Rules {
  /**
   * A "copy" goes to a helper. A "reply" comes back, and holds no new function or symbol, since the caller's would
   * be other ones. A "mirror" describes what each thread gets by importing a module.
   */
  readonly purpose: "copy" | "reply" | "mirror";
  /** Whether code may reach all of a view's buffer. */
  readonly readsBuffers: boolean;
}

const DATA = Object.fromEntries(
  ["object", "array", "map", "set", "date", "regexp", "error"].map((kind) => [kind, { kind }]),
) as Record<string, Entry | undefined>;
const OPAQUE: Entry = { kind: "opaque" };
const NEVER_CHANGE = ["Blob", "File", "CryptoKey", "WebAssembly.Module"];
const MAY_CHANGE = ["URL", "URLSearchParams", "Headers"];
/** How compilers and WebAssembly's bindings keep an instance's state out of its properties. */
const HIDES_STATE =
  /\.(get|has)\(this\)|[pP]rivate(Field|Get|Method)|this\.#|_ptr\b|\.\$\$|\.ptr\b|\[native code\]/;

/** The methods that the text of a class declares, with what holds them. */
const methods = new WeakMap<object, unknown[]>();
const makers = new WeakMap<object, "user" | "package" | "hidden" | "deno">();

function noteMethods(Class: AnyFunction): void {
  const source = textOf(Class);
  for (const owner of [Class, Class.prototype]) {
    for (const [key, property] of ownProperties(owner)) {
      for (const slot of ["value", "get", "set"] as const) {
        const member = property[slot];
        if (isDeclaredMethod(key, member, source)) methods.set(member, [owner, key, slot]);
      }
    }
  }
}

/** Whose code a function is. */
function makerOfFunction(fn: object): "user" | "package" | "deno" {
  if (builtInReference(fn) !== undefined) return "deno";
  const facts = factsOfFunction(fn);
  return typeof facts === "string" ? facts : "user";
}

/** Who made the classes above an instance. It is "hidden" for a package's that keeps state out of sight. */
function makerOf(prototype: object | null): "user" | "package" | "hidden" | "deno" {
  const { isBuiltIn, Class } = lineageOf(prototype);
  if (prototype === null || isBuiltIn) return "user";
  if (makers.has(prototype)) return makers.get(prototype)!;
  let name = nameOf(Class ?? prototype);
  while (name !== undefined && "owner" in name) name = nameOf(name.owner);
  const request = name?.reference.root === "module" ? name.reference.request : undefined;
  const own = request !== undefined
    ? request.specifier.startsWith("node:") ? "deno" : "package"
    : Class === undefined
    ? "user"
    : makerOfFunction(Class);
  const code = own === "package" ? [Class, ...functionsIn(prototype).map(([, fn]) => fn)] : [];
  const hides = code.some((fn) => fn && HIDES_STATE.test(Function.prototype.toString.call(fn)));
  const above = makerOf(Object.getPrototypeOf(prototype));
  const isHidden = hides || (own === "package" && above === "deno");
  makers.set(prototype, isHidden ? "hidden" : above === "user" ? own : above);
  return makers.get(prototype)!;
}

export function isPackagesInstance(object: object): boolean {
  return typeof object === "object" &&
    ["package", "hidden"].includes(makerOf(Object.getPrototypeOf(object)));
}

function symbolEntry(symbol: symbol, { purpose }: Rules): Entry {
  const { description } = symbol;
  if (Symbol.keyFor(symbol) !== undefined) {
    return { kind: "symbol", detail: { registered: description } };
  }
  const key = description?.replace("Symbol.", "") ?? "";
  if (Reflect.get(Symbol, key) === symbol) {
    return { kind: "import", detail: { root: "global", path: ["Symbol", key] } };
  }
  if (purpose === "reply") throw new Uncopyable("a new symbol");
  return { kind: "symbol", detail: { description } };
}

function functionEntry(fn: AnyFunction, rules: Rules): Entry {
  const builtIn = builtInReference(fn);
  if (builtIn !== undefined) return { kind: "import", detail: builtIn };
  if (rules.purpose === "reply") {
    const known = registry.references.get(fn);
    if (known === undefined) {
      throw new Uncopyable(isClass(textOf(fn)) ? `a ${fn.name}` : "a function");
    }
    return { kind: "import", detail: known };
  }
  if (methods.has(fn)) return { kind: "part", contents: methods.get(fn) };
  const facts = factsOfFunction(fn);
  if (typeof facts !== "string") {
    if (facts.neededFirst !== undefined) noteMethods(fn);
    return { kind: "function", contents: facts.values, facts };
  }
  const hasSource = textOf(fn).syntax !== undefined;
  const exported = hasSource && canInspect() ? referenceToExport(fn) : undefined;
  if (exported !== undefined) return { kind: "import", detail: exported };
  if (facts === "package" && rules.purpose === "mirror") return OPAQUE;
  throw new Uncopyable(
    hasSource ? "a function" : "a bound or built-in function",
    facts === "package",
  );
}

function bytesEntry(object: object, rules: Rules): Entry {
  const isView = ArrayBuffer.isView(object);
  const buffer = (isView ? object.buffer : object) as ArrayBuffer;
  if (buffer.resizable || buffer.detached) {
    throw new Uncopyable("a buffer that can change its size");
  }
  if (!isView) return { kind: "buffer", contents: [Memory.of(buffer)] };
  // A `Buffer` is usually a slice of a pool that holds other data too.
  const needsAll = object.byteLength < buffer.byteLength &&
    (rules.purpose === "reply" ? object.constructor?.name !== "Buffer" : rules.readsBuffers);
  const contents = [Memory.of(buffer), viewClassOf(object), object.byteOffset];
  return { kind: "view", contents: needsAll ? [...contents, buffer] : contents };
}

function builtInEntry(object: object): Entry {
  const facts = factsOf(Object.getPrototypeOf(object));
  const { builtIn: path, isBuiltIn } = facts;
  const name = path.join(".");
  const recipe = isBuiltIn && Object.keys(object).length === 0 ? recipeFor(path) : undefined;
  if (recipe !== undefined) {
    const url = name === "URLSearchParams" ? urlOfSearchParams(object) : undefined;
    if (url !== undefined) return { kind: "member", contents: [url, "searchParams"] };
    const data = recipe.take(object, true);
    if (data === undefined) throw new Uncopyable(`a ${facts.name}`);
    const text = MAY_CHANGE.includes(name) && JSON.stringify(data);
    const watch = text
      ? () => JSON.stringify(recipe.take(object, true)) === text ? -1 : 0
      : undefined;
    return { kind: "platform", detail: { path, data }, watch };
  }
  const isFixed = NEVER_CHANGE.includes(name) || isSharedMemory(Reflect.get(object, "buffer"));
  if (isBuiltIn && isFixed && isCloneable(object, facts)) return { kind: "cloned", detail: object };
  throw new Uncopyable(`a ${facts.name}`);
}

function skeinEntry(object: Record<PropertyKey, never>): Entry {
  const { Class, name } = lineageOf(Object.getPrototypeOf(object));
  if (remedyIfThreadBound(object) || !Object.hasOwn((Class as AnyFunction).prototype, CLASS_NAME)) {
    throw new Uncopyable(`a ${name}`);
  }
  return {
    kind: "skein object",
    contents: (object[FROM_ARGUMENTS] as AnyFunction | undefined)?.call(object) ?? [],
    detail: { className: object[CLASS_NAME], handle: plainHandle(object.handle) },
  };
}

/** For the prototype of a class. */
function prototypeEntry(object: object, rules: Rules): Entry | undefined {
  const Class = Object.getOwnPropertyDescriptor(object, "constructor")!.value;
  if (typeof Class !== "function" || Class.prototype !== object) return undefined;
  const isCopied = rules.purpose !== "reply" && nameOf(Class) === undefined &&
    makerOfFunction(Class) === "user";
  if (isCopied) return { kind: "part", contents: [Class, "prototype", "value"] };
  return { kind: "member", contents: [Class, "prototype"] };
}

function instanceEntry(object: object, rules: Rules): Entry {
  if (object instanceof Memory) return { kind: "memory", contents: [object.buffer.byteLength] };
  if (isThreadLocal(object)) {
    if (rules.purpose === "reply") throw new Uncopyable("a threadLocal");
    if (rules.purpose === "mirror") return OPAQUE;
    const { id, create } = partsOfLocal(object);
    return { kind: "thread local", contents: [create], detail: id };
  }
  const builtIn = isNamespace(object) || object === console || object === globalThis.crypto
    ? builtInReference(object)
    : undefined;
  if (builtIn !== undefined) return { kind: "import", detail: builtIn };
  const kind = classify(object);
  if (kind === "shared memory") return { kind: "cloned", detail: object };
  if (kind === "skein object") return skeinEntry(object as never);
  if (kind === "built-in" || object instanceof DOMException) return builtInEntry(object);
  const prototype = Object.getPrototypeOf(object);
  const { name, hasPrivateMembers } = factsOf(prototype ?? Object.prototype);
  const maker = makerOf(prototype);
  const isOfPackage = maker === "package" || maker === "hidden";
  if (isOfPackage && rules.purpose === "mirror") return OPAQUE;
  const isWhole = !hasPrivateMembers &&
    (kind === "error" || (maker !== "deno" && maker !== "hidden"));
  const entry = !isWhole
    ? undefined
    : kind === "view" || kind === "buffer"
    ? bytesEntry(object, rules)
    : DATA[kind];
  if (entry !== undefined) return entry;
  throw new Uncopyable(`a ${name}${hasPrivateMembers ? " with private members" : ""}`, isOfPackage);
}

/**
 * Call this inside `withInspector`.
 *
 * @throws {Uncopyable | Doubt}
 */
export function entryFor(part: Part, rules: Rules): Entry {
  const name = nameOf(part);
  if (name !== undefined) {
    if ("reference" in name) return { kind: "import", detail: name.reference };
    return { kind: "member", contents: [name.owner, name.key] };
  }
  if (typeof part === "symbol") return symbolEntry(part, rules);
  if (isProxy(part)) {
    const real = hooks.unwrap?.(part) ?? part;
    if (real === part) throw new Uncopyable("a Proxy");
    return { kind: "cloned", detail: real };
  }
  if (typeof part === "function") return functionEntry(part as AnyFunction, rules);
  const asPrototype = Object.hasOwn(part, "constructor") ? prototypeEntry(part, rules) : undefined;
  if (asPrototype !== undefined) return asPrototype;
  const prototype = Object.getPrototypeOf(part);
  if (prototype === Object.prototype) return DATA.object!;
  if (prototype === Array.prototype && Array.isArray(part)) return DATA.array!;
  return instanceEntry(part, rules);
}
