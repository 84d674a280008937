/** Makes the objects of a packed snapshot. The result is a snapshot too, which can tell what happens to them. */
import { classNamed } from "../../core/brand.ts";
import type { Handle } from "../../core/handle.ts";
import { cloneFromBytes } from "../../platform/internals.ts";
import type { AnyFunction } from "../../support/check.ts";
import { instantiate, type UnboundFunction } from "../functions/compile.ts";
import { loadModule, requestKey, resolveReference } from "../functions/references.ts";
import { type Reference, registry } from "../functions/registry.ts";
import { textOf } from "../functions/source.ts";
import { type LocalId, receiveLocal } from "../state/thread_local.ts";
import { recipeFor } from "../values/platform.ts";
import { bytesOf, Memory } from "./bytes.ts";
import { MISSING, NUMBERED, OTHER, type Packed, PLAIN, type Tables } from "./capture.ts";
import { type FunctionCode, knownFacts } from "./closures.ts";
import { isSetUpHereOnly } from "./doubt.ts";
import { entryFor } from "./kinds.ts";
import { noteImport } from "./names.ts";
import { HOLE, isLeaf, readContents, readProperties, type Run, writeObject } from "./shape.ts";
import { isPart, type Part, Snapshot } from "./snapshot.ts";

/** Thrown for a class that is needed while it is being defined. What needs it is completed later. */
const NOT_YET = Symbol("not yet");

/** Imports the packages that a snapshot names. If none is missing, it returns no promise. */
export function loadImports({ details }: Packed): Promise<unknown> | undefined {
  const missing = [...details.values() as Iterable<Reference>].flatMap((each) =>
    each.root === "module" && !registry.namespaces.has(requestKey(each.request))
      ? [each.request]
      : []
  );
  return missing.length === 0 ? undefined : Promise.all(missing.map(loadModule));
}

export interface ReplicaOptions {
  /** Whether it comes from a helper. Then the buffers of lower snapshots are the user's own, and are left alone. */
  readonly isReply?: boolean;
  /** Whether its functions will run for so long that compiling them anew pays. */
  readonly isLongWork?: boolean;
}

export class Replica extends Snapshot {
  protected readonly tags: Uint8Array;
  readonly #tables: Tables;
  readonly #unbound = new Map<number, UnboundFunction>();
  readonly #beingMade = new Set<number>();
  readonly #isFilled: Uint8Array;

  constructor(
    parent: Snapshot | undefined,
    readonly packed: Packed,
    readonly options: ReplicaOptions = {},
  ) {
    super(parent);
    const tables = this.#tables = packed.tables instanceof Uint8Array
      ? cloneFromBytes(packed.tables.slice()) as Tables
      : packed.tables;
    const { shapeOf, starts, numbers } = packed;
    const count = shapeOf.length;
    this.objects = new Array(count);
    for (let i = 0; i < count; i++) this.shapes.push(tables.shapes[shapeOf[i]]);
    this.starts = starts as never;
    const tags = this.tags = packed.tags.slice();
    const values = this.values = new Array(tags.length).fill(undefined);
    let next = 0;
    for (let i = 0; i < tags.length; i++) {
      if (tags[i] === OTHER) {
        values[i] = tables.others[next++];
        tags[i] = PLAIN;
      } else {
        // An element of a `Float64Array` would make every field that it is stored in one of boxed floats.
        const number = numbers[i];
        values[i] = Object.is(number | 0, number) ? number | 0 : number;
      }
    }
    this.#isFilled = new Uint8Array(count);
    for (const [entry, bytes] of packed.bytes) this.bytes.set(entry, bytes);
  }

  /** Makes all the objects. Call `loadImports` first. */
  build(): this {
    const { patches } = this.packed;
    const { shapes } = this;
    for (const [entry, number] of patches) this.objects[entry] = this.at(number);
    // A method is taken from its class before the class gets the properties that the sender's has now.
    for (let entry = 0; entry < shapes.length; entry++) this.make(entry);
    for (let entry = 0; entry < shapes.length; entry++) {
      if (patches.size === 0 || !patches.has(entry)) this.#fill(entry);
    }
    this.resolveRoots();
    return this;
  }

  /** Gives a known object the state that a patch has for it. */
  applyPatch(entry: number): void {
    this.#resolve(entry);
    const object = this.objects[entry] as object;
    if (this.bytes.has(entry)) bytesOf(object).set(this.bytes.get(entry)!);
    writeObject(object, this.shapes[entry], this.#runOf(entry), false);
  }

  /** What a patch says of an object's values and bytes, and what the object has now. */
  comparePatch(entry: number): [sent: unknown, own: unknown] {
    this.#resolve(entry);
    const [object, { kind }, own] = [
      this.objects[entry] as object,
      this.shapes[entry],
      [] as unknown[],
    ];
    const { keys, size } = readProperties(object, kind, own);
    const bytes = this.bytes.get(entry);
    const end = readContents(object, kind, own)
      ? this.starts[entry + 1]
      : this.starts[entry] + size;
    return [
      [this.shapes[entry].keys, this.values.slice(this.starts[entry], end), bytes],
      [keys, own, bytes && bytesOf(object)],
    ];
  }

  protected resolveRoots(): void {
    const { roots, rootTags } = this.#tables;
    for (let i = 0; rootTags !== undefined && i < roots.length; i++) {
      if (rootTags[i] === NUMBERED) roots[i] = this.at(roots[i] as number);
      else if (rootTags[i] === MISSING) delete roots[i];
    }
    this.roots = roots;
  }

  #runOf(entry: number): Run {
    return { values: this.values, from: this.starts[entry], to: this.starts[entry + 1] };
  }

  /** Replaces a packed value with what it stands for, and returns that. */
  protected valueAt(position: number): unknown {
    const { tags, values } = this;
    if (tags[position] === NUMBERED) {
      const number = values[position] as number;
      values[position] = number < this.base ? this.at(number) : this.make(number - this.base);
    } else if (tags[position] === MISSING) values[position] = HOLE;
    tags[position] = PLAIN;
    return values[position];
  }

  #resolve(entry: number): void {
    const { tags, starts } = this;
    for (let i = starts[entry]; i < starts[entry + 1]; i++) {
      if (tags[i] !== PLAIN) this.valueAt(i);
    }
  }

  #content(entry: number, index: number): never {
    return this.valueAt(this.starts[entry] + this.shapes[entry].size + index) as never;
  }

  /** The object of an entry, which may still lack its properties. */
  protected make(entry: number): Part {
    return this.objects[entry] ??= this.#create(entry);
  }

  #create(entry: number): Part {
    const { kind, hasPrototype } = this.shapes[entry];
    if (kind === "object") {
      return hasPrototype ? Object.create(this.valueAt(this.starts[entry]) as object) : {};
    }
    if (kind === "array") return [];
    const detail = this.packed.details.get(entry);
    const content = (index: number): never => this.#content(entry, index);
    switch (kind) {
      case "map":
        return new Map();
      case "set":
        return new Set();
      case "date":
        return new Date(0);
      case "regexp":
        return new RegExp(content(0), content(1));
      case "error":
        return new Error();
      case "memory":
        return Memory.of(new ArrayBuffer(content(0)));
      case "buffer":
      case "view":
        return this.#createBytes(entry);
      case "symbol": {
        const { registered, description } = detail as Record<string, string | undefined>;
        return registered === undefined ? Symbol(description) : Symbol.for(registered);
      }
      case "import": {
        const value = resolveReference(detail as Reference) as Part;
        if ((detail as Reference).root === "module") noteImport(value, detail as Reference);
        return this.#found(value, (detail as Reference).path.join("."));
      }
      case "member":
        return this.#found(Reflect.get(content(0), content(1)), content(1));
      case "part":
        return Object.getOwnPropertyDescriptor(content(0), content(1))![content(2)];
      case "cloned":
        return detail as object;
      case "platform": {
        const { path, data } = detail as { path: string[]; data: unknown };
        const made = recipeFor(path)!.make(
          resolveReference({ root: "global", path }),
          data,
        ) as object;
        const { watch } = entryFor(made, { purpose: "copy", readsBuffers: false });
        if (watch !== undefined) this.watches.set(entry, watch);
        return made;
      }
      case "thread local":
        return receiveLocal(detail as LocalId, () => content(0));
      case "skein object": {
        const { className, handle } = detail as { className: string; handle: Handle<string> };
        for (let i = this.starts[entry]; i < this.starts[entry + 1]; i++) this.#complete(i);
        const Class = classNamed(className) as { from: AnyFunction };
        return Class.from(handle, ...this.contentsOf(entry));
      }
      default:
        return this.#createFunction(entry, detail as FunctionCode);
    }
  }

  #found(value: unknown, name: string): Part {
    if (isPart(value)) return value;
    throw isSetUpHereOnly(`\`${name}\``, "...");
  }

  #createBytes(entry: number): object {
    const memory: Memory = this.#content(entry, 0);
    const bytes = this.bytes.get(entry)!;
    let made: object = memory.buffer;
    if (this.shapes[entry].kind === "view") {
      const Class = Reflect.get(globalThis, this.#content(entry, 1) as string);
      made = new Class(
        memory.buffer,
        this.#content(entry, 2),
        bytes.length / (Class.BYTES_PER_ELEMENT ?? 1),
      );
    }
    if (!this.options.isReply || this.parent?.numberOf(memory) === undefined) {
      bytesOf(made).set(bytes);
    }
    return made;
  }

  #createFunction(entry: number, sent: FunctionCode): object {
    if (this.#beingMade.has(entry)) throw NOT_YET;
    const unbound = instantiate(sent.code, this.options.isLongWork);
    this.#unbound.set(entry, unbound);
    if (sent.neededFirst === undefined) return unbound.define();
    // Defining a class runs its `extends` clause and its computed keys.
    this.#beingMade.add(entry);
    try {
      const first = this.starts[entry] + this.shapes[entry].size;
      const needed = sent.slots.map(({ name }, i) =>
        sent.neededFirst!.includes(name) ? this.#complete(first + i) : undefined
      );
      this.#bind(entry, sent, needed);
      return unbound.define();
    } finally {
      this.#beingMade.delete(entry);
    }
  }

  /** Makes a value ahead of its turn, and fills what it leads to as far as that can be done yet. */
  #complete(position: number): unknown {
    const { tags, values, starts, base } = this;
    const entryAt = (i: number): number => tags[i] === NUMBERED ? values[i] as number - base : -1;
    const entries = new Set([entryAt(position)]);
    const value = this.valueAt(position);
    for (const entry of entries) {
      // A class is whole enough as it is defined, and its methods may need the very class that waits for it.
      if (entry < 0 || (this.packed.details.get(entry) as FunctionCode)?.neededFirst) continue;
      for (let i = starts[entry]; i < starts[entry + 1]; i++) entries.add(entryAt(i));
      try {
        this.make(entry);
        this.#fill(entry);
      } catch (error) {
        if (error !== NOT_YET) throw error;
      }
    }
    return value;
  }

  #fill(entry: number): void {
    if (this.#isFilled[entry] === 1) return;
    this.#resolve(entry);
    this.#isFilled[entry] = 1;
    const object = this.objects[entry] as object;
    const shape = this.shapes[entry];
    const { kind } = shape;
    if (kind === "function") {
      const sent = this.packed.details.get(entry) as FunctionCode;
      const values = this.contentsOf(entry);
      this.#bind(entry, sent, values);
      // So that a loop inside this one can send it on, with no inspector.
      knownFacts.set(object, { ...sent, mayChange: false, values, source: textOf(object) });
    }
    if (kind === "object" || !isLeaf(kind)) {
      const isEmpty = kind !== "function" && kind !== "part" && kind !== "error" &&
        kind !== "regexp";
      writeObject(object, shape, this.#runOf(entry), isEmpty);
    }
  }

  /**
   * Each function has variables of its own here, where the sender's may share one. So even a write that is undone
   * later could have been missed by another function, and counts as a change.
   */
  #bind(entry: number, { slots, references }: FunctionCode, values: unknown[]): void {
    const variables = new Map<string, unknown>();
    let assigned = -1;
    slots.forEach(({ name, member, isAssigned }, slot) => {
      let value = values[slot];
      if (member !== undefined) {
        variables.set(name, { ...variables.get(name) as object, [member]: value });
      } else if (!isAssigned) variables.set(name, value);
      else {
        this.watches.set(entry, () => assigned);
        variables.set(name, {
          get value(): unknown {
            return value;
          },
          set value(next: unknown) {
            if (!Object.is(next, value)) assigned = slot;
            value = next;
          },
        });
      }
    });
    this.#unbound.get(entry)!.bind(...variables.values(), ...references.map(resolveReference));
  }
}
