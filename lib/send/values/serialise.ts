/** Turns a value into a message for another thread. Each part arrives whole, or is refused with its path. */
import { CLASS_NAME, FROM_ARGUMENTS, remedyIfThreadBound } from "../../core/brand.ts";
import { contentsOf, plainHandle } from "../../core/handle.ts";
import { hooks } from "../../core/hooks.ts";
import { isSharedMemory } from "../../core/memory.ts";
import type { Subject } from "../../core/subject.ts";
import { uniqueId } from "../../core/thread.ts";
import { canInspect, withInspector } from "../../platform/inspector.ts";
import { isProxy } from "../../platform/internals.ts";
import { type AnyFunction, isObject } from "../../support/check.ts";
import { realNow } from "../../support/clock.ts";
import { describeError } from "../../support/errors.ts";
import { classify } from "../classify.ts";
import { ByReference, type ByValue } from "../functions/binder.ts";
import {
  describeFunction,
  isMadeByPackage,
  isReadable,
  selfContainedCode,
} from "../functions/describe.ts";
import type { ModuleReference } from "../functions/imports.ts";
import { referenceToExport } from "../functions/modules.ts";
import { builtInReference, requestKey } from "../functions/references.ts";
import { registry } from "../functions/registry.ts";
import { isClass, labelOf, textOf, writtenName } from "../functions/source.ts";
import { isThreadLocal, partsOfLocal } from "../state/thread_local.ts";
import { type ClassFacts, factsOf, type LostClass } from "./classes.ts";
import { stepTo } from "./containers.ts";
import { errorClassNamed, errorClassOf, errorProperties } from "./errors.ts";
import { pathOf, ValueGraph, type Visit } from "./graph.ts";
import {
  addedProperties,
  builtInContent,
  hasOnlyPlainProperties,
  isCloneable,
  isClonedWhole,
  ownProperties,
  plainView,
} from "./instances.ts";
import type {
  FunctionPlaceholder,
  InstanceParts,
  Placeholder,
  Serialised,
} from "./placeholders.ts";
import { recipeFor } from "./platform.ts";
import { TRANSFER_LIST, type WithTransfer } from "./transfer.ts";

export interface SerialiseOptions {
  /** What messages call the value. For an array of arguments, what they call each element. */
  readonly name: string | ((index: number) => string);
  /** Whether functions are refused, as `postMessage` refuses them. */
  readonly refusesFunctions?: boolean;
  /** Whether it goes back to the thread's parent, which must import no module that it has not loaded. */
  readonly isResult?: boolean;
  /** The function of Skein's that the user called. */
  readonly entry?: AnyFunction;
  readonly transfer?: readonly Transferable[];
}

/** What `postMessage` takes. */
export interface Message {
  readonly serialised: Serialised;
  readonly transfer: Transferable[];
  /** Classes that were sent by value. While the message is held, their instances can come back. */
  readonly classes: object[];
  /** The functions that were sent as source. */
  readonly functions: Map<AnyFunction, ByValue>;
  /** The values that the receiver imports. */
  readonly imports: Map<unknown, ModuleReference>;
  /** Skein's objects in it. */
  readonly subjects: Subject[];
}

/** A receiver needs more stack than a sender, and cannot say which message it failed to read. */
const SAFE_DEPTH = 500;
const DEPTH_MARGIN = 400;
const MAX_ERROR_DEPTH = 200;

/** Stands for a class that the receiver has, since it sent it. */
class KnownClass {
  constructor(readonly id: string) {}
}

const sendableClasses = new WeakMap<object, boolean>();
/** Errors whose properties are being tried, which a cycle may lead back to. */
const errorsOnTrial = new Set<object>();

function classIdOf(Class: object): string {
  if (!registry.classIds.has(Class)) {
    const id = uniqueId();
    registry.classIds.set(Class, id);
    registry.classesById.set(id, new WeakRef(Class));
  }
  return registry.classIds.get(Class)!;
}

function canSerialise(value: unknown, options: Omit<SerialiseOptions, "name">): boolean {
  try {
    structuredClone(serialise(value, { ...options, name: "" }).serialised);
    return true;
  } catch {
    return false;
  }
}

function refuseIfTooDeep(value: unknown): void {
  let deeper = value;
  for (let i = 0; i < DEPTH_MARGIN; i++) deeper = { deeper };
  try {
    structuredClone(deeper);
  } catch (error) {
    // Whatever else is wrong, posting it will say.
    if (!/stack|deserialize/i.test(`${error}`)) return;
    throw new RangeError("the value is nested too deeply to go to another thread");
  }
}

function refuse(visit: Visit, what: string, ownRemedy?: string): never {
  const remedy = ownRemedy !== undefined
    ? `; ${ownRemedy}`
    : visit.isExact
    ? "; make it inside the function, or once on each thread with threadLocal(() => ...), or export it from a module that the function imports"
    : "";
  throw new DOMException(
    `${pathOf(visit)} is ${what}, which cannot go to another thread${remedy}`,
    "DataCloneError",
  );
}

class Serialiser {
  readonly #options: SerialiseOptions;
  readonly #graph = new ValueGraph();
  readonly #placeholders: Placeholder[] = [];
  readonly #modules = new Map<string, Serialised["modules"][number]>();
  readonly #transfer: Set<unknown>;
  readonly #classes: object[] = [];
  readonly #subjects: Subject[] = [];
  readonly #imports = new Map<unknown, ModuleReference>();
  readonly #functions = new Map<AnyFunction, ByValue>();
  /** Functions that go along even where others are refused: a codec's, or an instance's class. */
  readonly #neededFunctions = new Set<unknown>();
  readonly #lostClasses = new Map<ClassFacts, LostClass>();
  readonly #classesToSend = new Map<ClassFacts, unknown>();
  /** Built-in objects that can only be moved. They are refused unless a transfer list turns up for them. */
  readonly #unclonable: [Visit, string][] = [];

  constructor(options: SerialiseOptions) {
    this.#options = options;
    this.#transfer = new Set(options.transfer);
  }

  run(value: unknown): Message {
    const graph = this.#graph;
    const { name } = this.#options;
    const root = typeof name === "string" ? [value] : value as unknown[];
    graph.enter(
      root,
      undefined,
      false,
      (member) => typeof name === "string" ? name : name(root.indexOf(member)),
    );
    for (let visit; (visit = graph.next()) !== undefined;) this.#visit(visit);
    for (const [visit, what] of this.#unclonable) {
      if (!this.#transfer.has(visit.part)) refuse(visit, what);
    }
    const replaced = graph.finish();
    const placeholders = this.#placeholders;
    for (const each of placeholders) {
      if ("parts" in each) each.parts = replaced(each.parts) as never;
    }
    const serialised = {
      value: replaced(value),
      placeholders,
      modules: [...this.#modules.values()],
    };
    if (graph.maxDepth > SAFE_DEPTH) refuseIfTooDeep(serialised);
    return {
      serialised,
      transfer: [...this.#transfer] as Transferable[],
      classes: this.#classes,
      functions: this.#functions,
      imports: this.#imports,
      subjects: this.#subjects,
    };
  }

  #place(visit: Visit, placeholder: Placeholder): void {
    this.#graph.replace(visit.part, placeholder);
    this.#placeholders.push(placeholder);
  }

  #visit(visit: Visit): void {
    const { part, isExact } = visit;
    if (typeof part === "symbol") return this.#symbol(visit, part);
    const real = hooks.unwrap?.(part) ?? part;
    if (real !== part) return this.#graph.replace(part, real as object);
    if (isExact && isProxy(part)) refuse(visit, "a Proxy");
    const kind = classify(part);
    if (kind === "function") return this.#function(visit, part as AnyFunction);
    if (kind === "transfer") return this.#moved(visit, part as WithTransfer);
    if (kind === "skein object") {
      return this.#skeinObject(visit, part as Record<PropertyKey, never>);
    }
    if (kind === "error") return this.#error(visit, part as Error);
    if (isClonedWhole(part, isExact)) this.#graph.expand(visit);
    else if (isThreadLocal(part)) this.#threadLocal(visit, part);
    else if (part instanceof ByReference) this.#reference(visit, part);
    else if (part instanceof KnownClass) this.#place(visit, { kind: "known class", id: part.id });
    else this.#instance(visit, part, factsOf(Object.getPrototypeOf(part) ?? Object.prototype));
  }

  #moved(visit: Visit, marker: WithTransfer): void {
    for (const each of marker[TRANSFER_LIST]) this.#transfer.add(each);
    this.#graph.replace(marker, marker.value as object);
    this.#graph.enter([marker.value], visit, visit.isExact, () => pathOf(visit));
  }

  #symbol(visit: Visit, symbol: symbol): void {
    const registered = Symbol.keyFor(symbol);
    const key = registered ?? symbol.description?.replace("Symbol.", "") ?? "";
    if (registered === undefined && Reflect.get(Symbol, key) !== symbol) {
      refuse(visit, "a unique symbol");
    }
    this.#place(visit, { kind: "symbol", key, isWellKnown: registered === undefined });
  }

  #reference(visit: Visit, { reference, isOptional, imported }: ByReference): void {
    this.#place(visit, { kind: "reference", reference });
    if (reference.root !== "module") return;
    if (imported?.reference.root === "module") {
      this.#imports.set(imported.value, imported.reference);
    } else if (typeof visit.part === "function") this.#imports.set(visit.part, reference);
    const key = requestKey(reference.request);
    if (!isOptional || !this.#modules.has(key)) {
      this.#modules.set(key, { request: reference.request, isOptional });
    }
  }

  #threadLocal(visit: Visit, local: object): void {
    if (this.#options.isResult) refuse(visit, "a threadLocal", "return its value instead");
    const { id, create } = partsOfLocal(local);
    const parts = [create];
    this.#neededFunctions.add(create);
    this.#place(visit, { kind: "thread local", id, parts });
    this.#graph.enter(parts, visit, true, () => `the function of ${pathOf(visit)}`);
  }

  #skeinObject(visit: Visit, object: Record<PropertyKey, never>): void {
    this.#subjects.push(contentsOf(object.handle).subject);
    const parts = (object[FROM_ARGUMENTS] as AnyFunction | undefined)?.call(object) ?? [];
    for (const codec of parts) this.#neededFunctions.add(codec.encode).add(codec.decode);
    this.#place(visit, {
      kind: "shared",
      className: object[CLASS_NAME],
      handle: plainHandle(object.handle),
      parts,
    });
    this.#graph.enter(parts, visit, false, () => `the codec of ${pathOf(visit)}`);
  }

  #function(visit: Visit, fn: AnyFunction): void {
    const { refusesFunctions, isResult, entry } = this.#options;
    const isNeeded = this.#neededFunctions.has(fn) || this.#functions.size > 0;
    if (refusesFunctions && !isNeeded) refuse(visit, "a function");
    if (isResult && registry.classIds.has(fn)) {
      return this.#place(visit, { kind: "known class", id: registry.classIds.get(fn)! });
    }
    const described = this.#describe(visit, fn, entry);
    if (described instanceof ByReference) return this.#reference(visit, described);
    this.#functions.set(fn, described);
    const { source, code, variables, neededFirst } = described;
    const label = labelOf(source);
    const names = [...variables.keys()];
    const values = [...variables.values()];
    const parts: FunctionPlaceholder["parts"] = {
      values,
      properties: canInspect() ? addedProperties(fn, source) : [],
      methods: canInspect() && isObject(fn.prototype) ? addedProperties(fn.prototype, source) : [],
    };
    const placeholder: FunctionPlaceholder = {
      kind: "function",
      code,
      label,
      names,
      neededFirst,
      isClass: isClass(source),
      parts,
    };
    // The second is a class of the old style, whose methods are assigned to its prototype.
    if (isClass(source) || parts.methods.length > 0) {
      placeholder.classId = classIdOf(fn);
      this.#classes.push(fn);
    }
    this.#place(visit, placeholder);
    this.#graph.enter(
      values,
      visit,
      true,
      (value) =>
        isMadeByPackage(fn)
          ? `a part of ${pathOf(visit)}`
          : `in ${label}, ${writtenName(names[values.indexOf(value)] ?? "")}`,
    );
    for (const [key, descriptor] of [...parts.properties, ...parts.methods]) {
      this.#graph.enter(descriptor, visit, true, () => `${source.name}.${String(key)}`);
    }
    this.#graph.enter(parts, visit, true, () => source.name);
  }

  #describe(
    visit: Visit,
    fn: AnyFunction,
    entry: AnyFunction | undefined,
  ): ReturnType<typeof describeFunction> {
    const source = textOf(fn, entry);
    const isKnown = registry.references.has(fn) || builtInReference(fn) !== undefined;
    if (source.syntax === undefined && !isKnown) refuse(visit, "a bound or built-in function");
    const code = visit.isExact || isKnown || isClass(source)
      ? undefined
      : selfContainedCode(fn, entry);
    try {
      return code === undefined
        ? describeFunction(fn, entry)
        : { source, code, variables: new Map() };
    } catch (error) {
      // The user can do nothing about the names inside a package.
      if (visit.isExact && isMadeByPackage(fn)) refuse(visit, "a function that a package has made");
      throw error;
    }
  }

  /** An error always arrives. A property of it that cannot is replaced by its description. */
  #error(visit: Visit, error: Error): void {
    if (visit.depth > MAX_ERROR_DEPTH || errorsOnTrial.has(error)) {
      return this.#graph.replace(error, describeError(error));
    }
    const errorClass = errorClassOf(error);
    const properties = errorProperties(error);
    errorsOnTrial.add(error);
    for (const [, descriptor] of properties) {
      const { value } = descriptor;
      const isSafe = (!isObject(value) && typeof value !== "symbol") || value instanceof Error ||
        canSerialise(value, { refusesFunctions: true, isResult: this.#options.isResult });
      if (!isSafe) descriptor.value = describeError(value);
    }
    errorsOnTrial.delete(error);
    const prototype = Object.getPrototypeOf(error);
    const isOwnClass = prototype !== errorClassNamed(errorClass).prototype &&
      !Object.hasOwn(prototype, CLASS_NAME);
    const parts = {
      properties,
      Class: isOwnClass ? this.#classToSend(factsOf(prototype), false) : undefined,
    };
    this.#place(visit, { kind: "instance", errorClass, parts });
    this.#graph.enter(parts, visit, false, () => pathOf(visit));
  }

  #instance(visit: Visit, object: object, facts: ClassFacts): void {
    const remedy = remedyIfThreadBound(object);
    if (remedy !== undefined) refuse(visit, `a ${facts.name}`, remedy);
    const isOrdinary = facts.kind === "object";
    if (facts.isBuiltIn && !["Object", "Buffer", "Map", "Set"].includes(facts.name)) {
      return this.#builtInInstance(visit, object, facts);
    }
    const parts = this.#partsOf(visit, object);
    const isWhole = parts.base !== undefined || isOrdinary;
    if (!facts.isBuiltIn || !isOrdinary) {
      parts.Class = isWhole ? this.#classToSend(facts, visit.isExact) : undefined;
    }
    const hasOnlyPrototype = facts.Class === undefined || Object.getPrototypeOf(object) === null;
    if (visit.isExact && hasOnlyPrototype && isWhole) {
      parts.prototype = Object.getPrototypeOf(object);
    }
    const isLost = !facts.isBuiltIn && parts.Class === undefined && parts.prototype === undefined;
    const hidesState = facts.hasPrivateMembers || !isWhole || Symbol.toStringTag in object ||
      Object.getOwnPropertySymbols(object).length > 0;
    if (
      isLost && (visit.isExact || (hidesState && !parts.base && Object.keys(object).length === 0))
    ) {
      refuse(
        visit,
        `a ${Reflect.get(object, Symbol.toStringTag) ?? facts.name}${
          facts.hasPrivateMembers ? " with private members" : ""
        }`,
      );
    }
    if (parts.base === undefined && visit.isExact && !hasOnlyPlainProperties(object)) {
      parts.properties = ownProperties(object).filter(([key]) => key !== Symbol.toStringTag);
      parts.base = {};
    }
    const base = parts.base ??= { ...object };
    const { name, methods, getters } = facts;
    const lost = facts.isBuiltIn
      ? undefined
      : this.#lostClasses.get(facts) ?? { name, methods, getters };
    if (lost) this.#lostClasses.set(facts, lost);
    this.#place(visit, { kind: "instance", lost, parts });
    if (!ArrayBuffer.isView(base)) {
      this.#graph.enter(
        base,
        visit,
        visit.isExact,
        (member) => pathOf(visit) + stepTo(member, base),
      );
    }
    this.#graph.enter(parts, visit, visit.isExact, () => pathOf(visit));
  }

  /** For an instance of a subclass of `Array`, `Map` or the like. For any other, the parts are empty. */
  #partsOf(visit: Visit, object: object): InstanceParts {
    if (ArrayBuffer.isView(object)) {
      // A `Buffer` is usually a slice of a pool that holds other data too.
      const keepsBuffer = isSharedMemory(object) || this.#transfer.has(object.buffer);
      return { base: plainView(object, keepsBuffer) };
    }
    const base = builtInContent(object);
    if (base === undefined || Array.isArray(base)) return { base };
    return {
      base,
      properties: ownProperties(object, visit.isExact ? undefined : Object.keys(object)),
    };
  }

  #builtInInstance(visit: Visit, object: object, facts: ClassFacts): void {
    const recipe = recipeFor(facts.builtIn);
    if (recipe) {
      const data = recipe.take(object, false);
      if (data === undefined) refuse(visit, `a ${facts.name} that does not tell its options`);
      this.#place(visit, { kind: "platform", path: facts.builtIn, data });
    } else if (!isCloneable(object, facts)) this.#unclonable.push([visit, `a ${facts.name}`]);
    else if (
      visit.isExact && ArrayBuffer.isView(object) &&
      !isSharedMemory(object)
    ) {
      const isPart = object.byteLength < object.buffer.byteLength &&
        !this.#transfer.has(object.buffer);
      if (isPart) this.#graph.replace(object, plainView(object, false));
    }
  }

  /** What stands for an instance's class in the message, or `undefined` if the class cannot go along. */
  #classToSend(facts: ClassFacts, isExact: boolean): unknown {
    if (this.#classesToSend.get(facts) === undefined) {
      this.#classesToSend.set(facts, this.#chooseClass(facts, isExact));
    }
    return this.#classesToSend.get(facts);
  }

  #chooseClass({ Class, hasPrivateMembers }: ClassFacts, isExact: boolean): unknown {
    const { isResult = false, refusesFunctions } = this.#options;
    if (Class === undefined || hasPrivateMembers) return undefined;
    if (isResult && registry.classIds.has(Class)) {
      return new KnownClass(registry.classIds.get(Class)!);
    }
    const known = registry.references.get(Class) ?? builtInReference(Class);
    const reference = known ?? (canInspect() ? referenceToExport(Class) : undefined);
    if (reference !== undefined && isReadable(reference)) {
      return new ByReference(reference, isResult && !isExact);
    }
    if (isResult || (!isExact && (refusesFunctions || !canInspect()))) return undefined;
    this.#neededFunctions.add(Class);
    if (isExact) return Class;
    if (!sendableClasses.has(Class)) {
      // First as true, since the class may lead to an instance of itself.
      sendableClasses.set(Class, true);
      sendableClasses.set(Class, canSerialise(Class, {}));
    }
    return sendableClasses.get(Class) ? Class : undefined;
  }
}

/** Prepares a value for `postMessage`. Its parts are cloned only then, so post it at once. */
export function serialise(value: unknown, options: SerialiseOptions): Message {
  const began = hooks.spent && realNow();
  const message = withInspector(() => new Serialiser(options).run(value));
  hooks.spent?.("copying", began!);
  return message;
}

/** A message that no later change to the value affects, and that can be posted at any time. */
export function snapshotOf(message: Message): Message {
  const { serialised, transfer } = message;
  return { ...message, ...structuredClone({ serialised, transfer }, { transfer }) };
}

/** Serialises what a function threw. This never throws itself, whatever the value's getters do. */
export function serialiseThrown(thrown: unknown): Serialised {
  const options = { name: "the error", refusesFunctions: true, isResult: true };
  try {
    return structuredClone(serialise(thrown, options).serialised);
  } catch {
    return serialise(describeError(thrown), options).serialised;
  }
}
