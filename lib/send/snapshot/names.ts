/** Objects that are not copied, because every thread has them: built-ins, and what packages export. */
import { isObject } from "../../support/check.ts";
import { isProxy } from "../../platform/internals.ts";
import { builtInReference, NAMESPACES } from "../functions/references.ts";
import type { Reference } from "../functions/registry.ts";
import { isPart, type Part } from "./snapshot.ts";

export type Name = { readonly reference: Reference } | {
  readonly owner: object;
  readonly key: string;
};

/** Enough for `pkg.errors.NotFound.prototype`. */
const MAX_DEPTH = 3;
/** For each import. A package's large tables are copied instead, if anything refers to their rows. */
const MAX_MEMBERS = 4000;

/** The objects that this thread has imported, or that those hold. */
const names = new WeakMap<object, Name>();
const symbolNames = new Map<symbol, Name>();
/** Imports whose members have not been listed yet. */
const unlisted: object[] = [];
const imported = new WeakSet<object>();

for (const key of NAMESPACES) {
  const value = Reflect.get(globalThis, key);
  if (isObject(value)) names.set(value, { reference: { root: "global", path: [key] } });
}
names.set(globalThis, { reference: { root: "global", path: [] } });

/** From now on an import goes by name, and so does what it holds. */
export function noteImport(value: unknown, reference: Reference): void {
  if (!isObject(value) || imported.has(value) || builtInReference(value) !== undefined) return;
  imported.add(value);
  names.set(value, { reference });
  unlisted.push(value);
}

function listMembers(root: object): void {
  let left = MAX_MEMBERS;
  let level = [root];
  for (let depth = 0; depth < MAX_DEPTH; depth++) {
    const next: object[] = [];
    for (const owner of level) {
      if (ArrayBuffer.isView(owner) || isProxy(owner)) continue;
      for (const key of Object.getOwnPropertyNames(owner)) {
        if (left-- <= 0) return;
        const { value } = Object.getOwnPropertyDescriptor(owner, key)!;
        if (!isPart(value) || knownName(value) !== undefined) continue;
        if (typeof value === "symbol") symbolNames.set(value, { owner, key });
        else if (typeof value !== "function" || builtInReference(value) === undefined) {
          names.set(value, { owner, key });
          next.push(value);
        }
      }
    }
    level = next;
  }
}

function knownName(part: Part): Name | undefined {
  return typeof part === "symbol" ? symbolNames.get(part) : names.get(part);
}

export function nameOf(part: Part): Name | undefined {
  while (unlisted.length > 0) listMembers(unlisted.pop()!);
  const name = knownName(part);
  const isStale = name !== undefined && "owner" in name &&
    Object.getOwnPropertyDescriptor(name.owner, name.key)?.value !== part;
  return isStale ? undefined : name;
}
