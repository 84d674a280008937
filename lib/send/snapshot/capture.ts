/** Takes a snapshot of live objects, and packs it for another thread. */
import { cloneToBytes } from "../../platform/internals.ts";
import { bytesOf, inSharedMemory } from "./bytes.ts";
import { type FunctionFacts, type Slot, watchVariables } from "./closures.ts";
import { entryFor, type Rules } from "./kinds.ts";
import { HOLE, isLeaf, isSameShape, readContents, readProperties, type Shape } from "./shape.ts";
import { isPart, type Part, Snapshot } from "./snapshot.ts";

/** What a packed value is: a number, the number of an object, a hole, or the next of the other values. */
export const PLAIN = 0;
export const NUMBERED = 1;
export const MISSING = 2;
export const OTHER = 3;

/** The parts of a packed snapshot that are no typed arrays. They hold no shared memory. */
export interface Tables {
  readonly shapes: Shape[];
  readonly others: unknown[];
  readonly roots: unknown[];
  /** There are none if no root is an object or a hole. */
  readonly rootTags: Uint8Array | undefined;
}

export interface Packed {
  /** As bytes in shared memory, they cost nothing to post again. */
  readonly tables: Tables | Uint8Array;
  /** For each entry: its place in `shapes`, and where its values start. */
  readonly shapeOf: Int32Array;
  readonly starts: Int32Array;
  /** For each value. */
  readonly tags: Uint8Array;
  readonly numbers: Float64Array;
  readonly bytes: Map<number, Uint8Array>;
  readonly details: Map<number, unknown>;
  /** The entries that are no new objects, but new states of known ones, with the numbers of those. */
  readonly patches: Map<number, number>;
}

/** A variable of a function, on the way from a root to an object. */
export interface Step {
  readonly fn: object;
  readonly facts: FunctionFacts;
  readonly slot: Slot | undefined;
  readonly value: unknown;
}

/** Thrown by a capture that has taken too long. */
export const OUT_OF_TIME: unique symbol = Symbol("out of time");

/** Dictionaries each have a shape of their own, and must not make the search for a known one slow. */
const MAX_SHAPES_A_KEY = 8;
const ENTRIES_A_CLOCK_READ = 1024;
/** Posting fewer bytes again costs less than posting a shared buffer. */
const MIN_SHARED_BYTES = 4096;

/** Returns the values that are neither numbers nor objects. */
function packValues(
  values: unknown[],
  references: number[],
  { tags, numbers }: Pick<Packed, "tags" | "numbers">,
): unknown[] {
  const others: unknown[] = [];
  let next = 0;
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (typeof value === "number") numbers[i] = value;
    else if (isPart(value)) {
      tags[i] = NUMBERED;
      numbers[i] = references[next++];
    } else if (value === HOLE) tags[i] = MISSING;
    else {
      tags[i] = OTHER;
      others.push(value);
    }
  }
  return others;
}

export class Capture extends Snapshot {
  /** By `performance.now()`. */
  deadline = Infinity;
  readonly functions: Map<number, FunctionFacts> = new Map();
  readonly details: Map<number, unknown> = new Map();
  /** For each root, if they are objects: where the entries that it was the first to reach end. */
  readonly ends: number[] = [];
  readonly #reachedAgain = new Set<number>();
  readonly #patches = new Map<number, number>();
  readonly #shapeList: Shape[] = [];
  readonly #shapesByKey = new Map<unknown, number[]>();
  #shapeOf: number[] = [];
  /** For each value that is an object, in order: its number. */
  #references: number[] = [];
  #packedRoots: unknown[] = [];
  #rootTags: number[] | undefined;
  #firstOfRoot = 0;
  protected override numbers: Map<Part, number> = new Map();

  constructor(parent: Snapshot | undefined, readonly rules: Rules) {
    super(parent);
  }

  /** The entry that is being read. After a failure, it is the one that failed. */
  get current(): number {
    return this.shapes.length;
  }

  /**
   * Adds a value and all that it leads to. Call it inside `withInspector`.
   *
   * @throws {Uncopyable | Doubt | typeof OUT_OF_TIME}
   */
  addRoot(value: unknown): void {
    this.roots.push(value);
    if (isPart(value) || value === HOLE) this.#rootTags ??= this.#packedRoots.map(() => PLAIN);
    if (isPart(value)) {
      this.#firstOfRoot = this.objects.length;
      this.#packedRoots.push(this.#number(value));
      this.#rootTags!.push(NUMBERED);
      this.#readAll();
    } else {
      this.#packedRoots.push(value === HOLE ? undefined : value);
      this.#rootTags?.push(value === HOLE ? MISSING : PLAIN);
    }
    this.ends.push(this.objects.length);
  }

  /** Adds the present state of an object that a lower snapshot has, and returns its entry. */
  addPatch(number: number): number {
    const entry = this.objects.length;
    this.#patches.set(entry, number);
    this.objects.push(this.at(number));
    this.#readAll();
    return entry;
  }

  /** The entries that more than one root leads to. */
  sharedEntries(): number[] {
    const shared = this.#reachedAgain;
    for (const entry of shared) {
      for (let i = this.starts[entry]; i < this.starts[entry + 1]; i++) {
        const number = this.numbers.get(this.values[i] as Part);
        if (number !== undefined) shared.add(number - this.base);
      }
    }
    return [...shared].filter((entry) =>
      !isLeaf(this.shapes[entry].kind) || this.watches.has(entry)
    );
  }

  /** The variables that lead to an entry, the innermost first, all the objects on the way, and the root from which they start. */
  pathTo(entry: number): { steps: Step[]; root: Part; objects: object[] } {
    const objects: object[] = [];
    const steps: Step[] = [];
    const holders = this.#holders();
    for (; holders.has(entry); entry = holders.get(entry)!) {
      const [holder, value] = [holders.get(entry)!, this.objects[entry]];
      const facts = this.functions.get(holder);
      objects.push(this.objects[holder] as object);
      if (facts === undefined) continue;
      const fn = this.objects[holder] as object;
      steps.push({ fn, facts, slot: facts.slots[facts.values.indexOf(value)], value });
    }
    return { steps, root: this.objects[entry], objects };
  }

  /** Call it once. What `isLasting` is posted many times, so its bulk goes into shared memory. */
  pack(isLasting = false): Packed {
    const { values, starts, bytes, details } = this;
    const [references, shapeOf] = [this.#references, this.#shapeOf];
    const count = values.length;
    const size = 8 * count + 4 * (shapeOf.length + starts.length) + count;
    const buffer = isLasting ? new SharedArrayBuffer(size) : new ArrayBuffer(size);
    const arrays = {
      numbers: new Float64Array(buffer, 0, count),
      shapeOf: new Int32Array(buffer, 8 * count, shapeOf.length),
      starts: new Int32Array(buffer, 8 * count + 4 * shapeOf.length, starts.length),
      tags: new Uint8Array(buffer, size - count, count),
    };
    arrays.shapeOf.set(shapeOf);
    arrays.starts.set(starts);
    const tables: Tables = {
      shapes: this.#shapeList,
      others: packValues(values, references, arrays),
      roots: this.#packedRoots,
      rootTags: this.#rootTags && new Uint8Array(this.#rootTags),
    };
    [this.#references, this.#shapeOf] = [[], []];
    for (const [entry, each] of isLasting ? bytes : []) {
      if (each.length >= MIN_SHARED_BYTES) bytes.set(entry, inSharedMemory(each));
    }
    const sent = isLasting ? inSharedMemory(cloneToBytes(tables)) : tables;
    return { ...arrays, tables: sent, bytes, details, patches: this.#patches };
  }

  #number(part: Part): number {
    const known = this.numbers.get(part) ?? this.parent?.numberOf(part);
    if (known === undefined) {
      const number = this.base + this.objects.length;
      this.numbers.set(part, number);
      this.objects.push(part);
      return number;
    }
    const entry = known - this.base;
    if (entry >= 0 && entry < this.#firstOfRoot) this.#reachedAgain.add(entry);
    return known;
  }

  /** Breadth first, with no recursion: the objects that have no shape yet are the queue. */
  #readAll(): void {
    const { objects, shapes, values } = this;
    while (shapes.length < objects.length) {
      const entry = shapes.length;
      if (
        entry % ENTRIES_A_CLOCK_READ === ENTRIES_A_CLOCK_READ - 1 &&
        performance.now() > this.deadline
      ) {
        throw OUT_OF_TIME;
      }
      const start = values.length;
      const shape = this.#read(entry);
      for (let i = start; i < values.length; i++) {
        const value = values[i];
        if (isPart(value)) this.#references.push(this.#number(value));
      }
      this.starts.push(values.length);
      const known = this.#intern(shape);
      this.#shapeOf.push(known);
      shapes.push(this.#shapeList[known]);
    }
  }

  #read(entry: number): Shape {
    const object = this.objects[entry] as object;
    const { kind, contents, detail, facts, watch } = entryFor(object, this.rules);
    const shape = readProperties(object, kind, this.values);
    if (contents !== undefined) this.values.push(...contents);
    else if (kind !== "object") readContents(object, kind, this.values);
    if (kind === "view" || kind === "buffer") this.bytes.set(entry, bytesOf(object).slice());
    if (detail !== undefined) this.details.set(entry, detail);
    if (watch !== undefined) this.watches.set(entry, watch);
    if (facts !== undefined) {
      const { code, slots, neededFirst, mayChange, references, globals } = facts;
      this.functions.set(entry, facts);
      this.details.set(entry, { code, slots, neededFirst, mayChange, references, globals });
      if (mayChange) this.watches.set(entry, watchVariables(object, slots));
    }
    return shape;
  }

  /** For each entry that is no root: the entry that led to it first. */
  #holders(): Map<number, number> {
    const holders = new Map<number, number>();
    for (let holder = 0; holder < this.shapes.length; holder++) {
      for (let i = this.starts[holder]; i < this.starts[holder + 1]; i++) {
        const entry = (this.numbers.get(this.values[i] as Part) ?? -1) - this.base;
        if (entry > holder && !holders.has(entry)) holders.set(entry, holder);
      }
    }
    return holders;
  }

  #intern(shape: Shape): number {
    const list = this.#shapeList;
    const last = this.#shapeOf[this.#shapeOf.length - 1];
    if (last !== undefined && isSameShape(list[last], shape)) return last;
    const key = shape.keys.length > 0 ? shape.keys[shape.keys.length - 1] : shape.kind;
    let candidates = this.#shapesByKey.get(key);
    if (candidates === undefined) this.#shapesByKey.set(key, candidates = []);
    for (let i = 0; i < candidates.length; i++) {
      if (isSameShape(list[candidates[i]], shape)) return candidates[i];
    }
    if (candidates.length === MAX_SHAPES_A_KEY) candidates.shift();
    candidates.push(list.length);
    return list.push(shape) - 1;
  }
}
