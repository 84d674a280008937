/**
 * Turns a message back into its value, in place. Placeholders may form cycles, so this goes in steps:
 *
 * 1. Make each function, error and instance, still without its variables or properties.
 * 2. Put those in the place of their placeholders.
 * 3. Bind each function's variables, and give each instance its properties and its class.
 *
 * A class runs code as it is defined, and needs the class that it extends. So classes and Skein's objects,
 * which need their codecs, come after step 3, each followed by steps 2 and 3 for what was waiting for it.
 */
import { classNamed } from "../../core/brand.ts";
import { hooks } from "../../core/hooks.ts";
import { thisThread } from "../../core/thread.ts";
import { canInspect, withInspector } from "../../platform/inspector.ts";
import { realNow } from "../../support/clock.ts";
import { compile, instantiate, type UnboundFunction } from "../functions/compile.ts";
import { noteReceived } from "../functions/describe.ts";
import { isLoaded } from "../functions/modules.ts";
import { loadModule, requestKey, resolveReference } from "../functions/references.ts";
import { registry } from "../functions/registry.ts";
import { mapStack } from "../functions/stack.ts";
import { receiveLocal } from "../state/thread_local.ts";
import { type LostClass, stubsFor } from "./classes.ts";
import { isContainer, membersOf, replaceMembers } from "./containers.ts";
import { newError } from "./errors.ts";
import type { FunctionPlaceholder, Placeholder, Serialised } from "./placeholders.ts";
import { recipeFor } from "./platform.ts";
import type { WriteGuard } from "./write_guard.ts";

export interface DeserialiseOptions {
  /** It is to watch the copies that functions have captured. */
  readonly guard?: WriteGuard;
}

type InstancePlaceholder = Extract<Placeholder, { kind: "instance" }>;

/** Imports what `deserialise` needs. If nothing is missing, it returns no promise. */
export function loadModules({ modules }: Serialised): Promise<unknown> | undefined {
  const missing = modules.filter(({ request, isOptional }) =>
    !registry.namespaces.has(requestKey(request)) &&
    (!isOptional || (canInspect() && withInspector(() => isLoaded(request.referrer))))
  );
  return missing.length === 0
    ? undefined
    : Promise.all(missing.map(({ request }) => loadModule(request)));
}

class Deserialiser {
  readonly #pending: Set<unknown>;
  readonly #revived = new Map<unknown, unknown>();
  readonly #unbound = new Map<Placeholder, UnboundFunction>();
  /** For each placeholder that is still pending: what to do once it has its value. */
  readonly #waiting = new Map<unknown, Set<() => void>>();
  readonly #stubs = new Map<LostClass, PropertyDescriptorMap>();
  readonly #replace = (member: unknown): unknown =>
    this.#revived.has(member) ? this.#revived.get(member) : member;

  constructor(readonly serialised: Serialised) {
    this.#pending = new Set(serialised.placeholders);
  }

  run(): unknown {
    const { value, placeholders } = this.serialised;
    for (const each of placeholders) this.#create(each);
    this.#fillContainers([value, ...placeholders.map((each) => "parts" in each ? each.parts : 0)]);
    for (const each of placeholders) {
      if (each.kind === "function") {
        this.#whenEachIsReady([...each.parts.values, each], () => this.#bind(each));
      } else if (each.kind === "instance") this.#completeWhenReady(each);
    }
    for (const each of placeholders) this.#createLate(each);
    for (const each of this.#unbound.keys()) {
      const sent = each as FunctionPlaceholder;
      noteReceived(this.#revived.get(each) as object, sent, sent.names, sent.parts.values);
    }
    return this.#replace(value);
  }

  /** Watches each function's outer variables, and its own properties. */
  watch(guard: WriteGuard): void {
    for (const [placeholder] of this.#unbound) {
      const { names, label, parts } = placeholder as FunctionPlaceholder;
      guard.watchFunction(this.#revived.get(placeholder) as object, label, names, parts.values);
    }
  }

  #revive(placeholder: Placeholder, value: unknown): void {
    this.#revived.set(placeholder, value);
    this.#pending.delete(placeholder);
    for (const step of this.#waiting.get(placeholder) ?? []) step();
  }

  /** Runs `step` now, and again whenever one of `members` that is a pending placeholder gets its value. */
  #whenEachIsReady(members: unknown[], step: () => void): void {
    for (const member of members) {
      if (!this.#pending.has(member)) continue;
      this.#waiting.set(member, (this.#waiting.get(member) ?? new Set()).add(step));
    }
    step();
  }

  #create(placeholder: Placeholder): void {
    const revive = (value: unknown): void => this.#revive(placeholder, value);
    switch (placeholder.kind) {
      case "reference":
        return revive(resolveReference(placeholder.reference));
      case "thread local":
        // Its function takes the place of its placeholder later.
        return revive(receiveLocal(placeholder.id, () => placeholder.parts[0] as () => unknown));
      case "known class":
        return revive(registry.classesById.get(placeholder.id)?.deref());
      case "symbol":
        return revive(
          placeholder.isWellKnown
            ? Reflect.get(Symbol, placeholder.key)
            : Symbol.for(placeholder.key),
        );
      case "platform": {
        const { path, data } = placeholder;
        return revive(recipeFor(path)!.make(resolveReference({ root: "global", path }), data));
      }
      case "instance": {
        const { errorClass, parts } = placeholder;
        return revive(errorClass ? newError(errorClass, parts.properties!) : parts.base);
      }
      case "shared":
        return placeholder.parts.length === 0 ? this.#createLate(placeholder) : undefined;
      case "function": {
        const { code, names, classId, isClass, parts: { properties } } = placeholder;
        if (names.length + properties.length === 0 && !classId) {
          return revive(compile(code));
        }
        this.#unbound.set(placeholder, instantiate(code));
        if (!isClass) revive(this.#define(placeholder));
      }
    }
  }

  #define(placeholder: FunctionPlaceholder): unknown {
    const fn = this.#unbound.get(placeholder)!.define();
    if (placeholder.classId !== undefined) {
      registry.classIds.set(fn, placeholder.classId);
      // The sender's own class stays the known one, if the message has not left its thread.
      if (!placeholder.classId.startsWith(`${thisThread.id}.`)) {
        registry.classesById.set(placeholder.classId, new WeakRef(fn));
      }
    }
    return fn;
  }

  readonly #begun = new Set<Placeholder>();

  #createLate(placeholder: Placeholder): void {
    if (!this.#pending.has(placeholder) || this.#begun.has(placeholder)) return;
    this.#begun.add(placeholder);
    if (placeholder.kind === "shared") {
      const Class = classNamed(placeholder.className) as {
        from(...args: unknown[]): unknown;
      };
      return this.#revive(placeholder, Class.from(placeholder.handle, ...placeholder.parts));
    }
    // In the order of the source, so the class that it extends comes first. If that one's methods lead back
    // here, this class is still defined after it.
    const { names, neededFirst, parts: { values } } = placeholder as FunctionPlaceholder;
    for (const [i, name] of names.entries()) {
      if (neededFirst?.includes(name)) this.#createLate(values[i] as Placeholder);
    }
    this.#revive(placeholder, this.#define(placeholder as FunctionPlaceholder));
  }

  #fillContainers(stack: unknown[]): void {
    const seen = new Set<unknown>();
    while (stack.length > 0) {
      const container = stack.pop();
      if (typeof container !== "object" || container === null || seen.has(container)) continue;
      seen.add(container);
      if (this.#isPlaceholder(container) || !isContainer(container)) continue;
      const members = membersOf(container);
      for (const member of members) {
        if (typeof member === "object") stack.push(member);
      }
      if (!members.some(this.#isPlaceholder)) continue;
      this.#whenEachIsReady(members, () => replaceMembers(container, container, this.#replace));
    }
  }

  readonly #isPlaceholder = (value: unknown): boolean =>
    this.#revived.has(value) || this.#pending.has(value);

  #bind(placeholder: FunctionPlaceholder): void {
    const { values, properties, methods } = placeholder.parts;
    this.#unbound.get(placeholder)?.bind(...values);
    const fn = this.#revived.get(placeholder) as { prototype: object } | undefined;
    if (fn === undefined) return;
    for (const [owner, added] of [[fn, properties], [fn.prototype, methods]] as const) {
      for (const property of added) {
        const members = (): unknown[] => [property[0], ...Object.values(property[1])];
        this.#whenEachIsReady(members(), () => {
          if (!members().some((each) => this.#pending.has(each))) {
            Reflect.defineProperty(owner, ...property);
          }
        });
      }
    }
  }

  #completeWhenReady(placeholder: InstancePlaceholder): void {
    const { parts } = placeholder;
    const needed =
      (): unknown[] => [parts.Class, ...(parts.properties ?? []).map(([, { value }]) => value)];
    this.#whenEachIsReady(needed(), () => {
      if (!needed().some((each) => this.#pending.has(each))) this.#complete(placeholder);
    });
  }

  #complete(placeholder: InstancePlaceholder): void {
    const { parts: { Class, prototype, properties = [] }, lost, errorClass } = placeholder;
    const object = this.#revived.get(placeholder) as object;
    if (Class !== undefined) {
      Object.setPrototypeOf(object, (Class as { prototype: object }).prototype);
    } else if (prototype !== undefined) Object.setPrototypeOf(object, prototype);
    else if (lost !== undefined) {
      if (!this.#stubs.has(lost)) this.#stubs.set(lost, stubsFor(lost));
      for (const [key, stub] of Object.entries(this.#stubs.get(lost)!)) {
        if (!(key in object)) Object.defineProperty(object, key, stub);
      }
    }
    for (const [key, descriptor] of properties) {
      if (errorClass && key === "stack" && typeof descriptor.value === "string") {
        descriptor.value = mapStack(descriptor.value);
      }
      const isInherited = errorClass && !descriptor.enumerable && key in object &&
        Reflect.get(object, key) === descriptor.value;
      if (!isInherited) Reflect.defineProperty(object, key, descriptor);
    }
  }
}

/** Call `loadModules` first. */
export function deserialise(serialised: Serialised, options: DeserialiseOptions = {}): unknown {
  if (serialised.placeholders.length === 0) return serialised.value;
  const began = hooks.spent && realNow();
  const deserialiser = new Deserialiser(serialised);
  const value = deserialiser.run();
  if (options.guard) deserialiser.watch(options.guard);
  hooks.spent?.("copying", began!);
  return value;
}
