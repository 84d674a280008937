/** What sending an instance needs to know about its class. */
import { type Lineage, lineageOf } from "../classify.ts";
import { textOf } from "../functions/source.ts";

export interface ClassFacts extends Lineage {
  readonly hasPrivateMembers: boolean;
  /** The methods and the getters that the classes below the built-in one define. */
  readonly methods: string[];
  readonly getters: string[];
}

/** A class that did not come along. */
export type LostClass = Pick<ClassFacts, "name" | "methods" | "getters">;

/** The language and its libraries call these unasked, so a stub would fail code that never uses the class. */
const PROTOCOL_METHODS = ["constructor", "then", "toJSON", "toString", "valueOf"];

const knownFacts = new WeakMap<object, ClassFacts>();

function findFacts(prototype: object): ClassFacts {
  const lineage = lineageOf(prototype);
  const { Class } = lineage;
  if (lineage.isBuiltIn) return { ...lineage, hasPrivateMembers: false, methods: [], getters: [] };
  const parent = factsOf(Object.getPrototypeOf(prototype) ?? Object.prototype);
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype)).filter(([key]) =>
    !PROTOCOL_METHODS.includes(key)
  );
  return {
    ...lineage,
    hasPrivateMembers: parent.hasPrivateMembers ||
      (Class !== undefined && textOf(Class).syntax?.hasPrivateMembers === true),
    methods: [...parent.methods, ...own.filter(([, { get }]) => !get).map(([key]) => key)],
    getters: [...parent.getters, ...own.filter(([, { get }]) => get).map(([key]) => key)],
  };
}

export function factsOf(prototype: object): ClassFacts {
  if (!knownFacts.has(prototype)) knownFacts.set(prototype, findFacts(prototype));
  return knownFacts.get(prototype)!;
}

/**
 * An instance whose class cannot be sent arrives as a plain object with its public fields. Each member of
 * the class becomes a hidden property that throws, so that using one never gives `undefined`.
 */
export function stubsFor({ name, methods, getters }: LostClass): PropertyDescriptorMap {
  const stub = (key: string) => (): never => {
    throw new TypeError(
      `${key} is missing, since this ${name} came from another thread without its class; ` +
        "export the class from a module other than the main one, give it no private members, and run with --allow-read --allow-sys",
    );
  };
  const replace = (key: string) =>
    function (this: object, value: unknown): void {
      Object.defineProperty(this, key, {
        value,
        enumerable: true,
        writable: true,
        configurable: true,
      });
    };
  return Object.fromEntries([
    ...methods.map((key) => [key, { get: () => stub(key), set: replace(key), configurable: true }]),
    ...getters.map((key) => [key, { get: stub(key), set: replace(key), configurable: true }]),
  ]);
}
