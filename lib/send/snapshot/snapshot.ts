/**
 * The state of some objects at one moment, and their numbers. Two threads that hold the same snapshot know the same
 * objects by the same numbers, so it is their identity table too. `README.md`, one folder up, has the design.
 *
 * A snapshot may lie on a `parent`. It then holds only the objects that the parent lacks, and its numbers follow.
 */
import { bytesOf, isSameBytes } from "./bytes.ts";
import { HOLE, isLeaf, isSameShape, readContents, readProperties, type Shape } from "./shape.ts";

/** An object, a function or a symbol. */
export type Part = object | symbol;

export function isPart(value: unknown): value is Part {
  return typeof value === "object"
    ? value !== null
    : typeof value === "function" || (typeof value === "symbol" && value !== HOLE);
}

/**
 * A "quick" check takes a tenth of the time of a "full" one. Of an object with only ordinary properties, it sees
 * just the enumerable string keys and their values.
 */
export type Rigour = "quick" | "full";

/** State that no property shows: a closure's variables, or the text of a `URL`. */
export interface Watch {
  /** The position among the entry's contents of a value that has changed, or -1. */
  (contents: unknown[]): number;
}

export interface Change {
  /** The number of the object. */
  readonly number: number;
  /** For a function: the position of the variable that has a new value, or -1. */
  readonly slot: number;
}

const scratch: unknown[] = [];
const SCRATCH_KEPT = 64;
/** How many objects are fetched into the cache together. */
const PREFETCHED = 32;

/** The reads of a tight loop overlap, where those of a check each wait for the last. It halves a large check. */
function prefetch(objects: Part[], from: number): number {
  let functions = 0;
  for (let i = from; i < from + PREFETCHED && i < objects.length; i++) {
    if (typeof objects[i] === "function") functions++;
  }
  return functions;
}

function hasSameElements(array: unknown[], values: unknown[], from: number, to: number): boolean {
  if (array.length !== to - from) return false;
  for (let i = 0; i < array.length; i++) {
    const element = array[i];
    if (!Object.is(element === undefined && !(i in array) ? HOLE : element, values[from + i])) {
      return false;
    }
  }
  return true;
}

function hasSameFields(object: object, keys: unknown[], values: unknown[], at: number): boolean {
  let i = 0;
  for (const key in object) {
    if (key !== keys[i] || !Object.is((object as Record<string, unknown>)[key], values[at + i++])) {
      return false;
    }
  }
  return i === keys.length;
}

export class Snapshot {
  /** The number of its first object. An "entry" is a position in this snapshot: a number less `base`. */
  readonly base: number;
  objects: Part[] = [];
  shapes: Shape[] = [];
  /** The values of entry `i` are `values[starts[i]]` up to `values[starts[i + 1]]`. */
  starts: number[] = [0];
  values: unknown[] = [];
  roots: unknown[] = [];
  /** For views and buffers. */
  readonly bytes: Map<number, Uint8Array> = new Map();
  readonly watches: Map<number, Watch> = new Map();
  protected numbers: Map<Part, number> | undefined;

  constructor(readonly parent: Snapshot | undefined) {
    this.base = parent === undefined ? 0 : parent.base + parent.objects.length;
  }

  /** This snapshot and those below it, the lowest first. */
  get layers(): Snapshot[] {
    return [...this.parent?.layers ?? [], this];
  }

  numberOf(part: Part): number | undefined {
    if (this.numbers === undefined) {
      this.numbers = new Map();
      for (let i = 0; i < this.objects.length; i++) {
        this.numbers.set(this.objects[i], this.base + i);
      }
    }
    return this.numbers.get(part) ?? this.parent?.numberOf(part);
  }

  layerOf(number: number): Snapshot {
    return number >= this.base ? this : this.parent!.layerOf(number);
  }

  at(number: number): Part {
    return number >= this.base ? this.objects[number - this.base] : this.parent!.at(number);
  }

  contentsOf(entry: number): unknown[] {
    return this.values.slice(this.starts[entry] + this.shapes[entry].size, this.starts[entry + 1]);
  }

  /** Whether an object's properties, contents or bytes differ from what they were. */
  hasChanged(entry: number, rigour: Rigour): boolean {
    const object = this.objects[entry] as object;
    const shape = this.shapes[entry];
    const { kind } = shape;
    const { values } = this;
    const start = this.starts[entry];
    if (kind === "object") {
      const isPlain = rigour === "quick" && shape.flags === undefined;
      const first = shape.hasPrototype ? start + 1 : start;
      if (isPlain && hasSameFields(object, shape.keys, values, first)) return false;
    } else if (isLeaf(kind)) return false;
    else if (kind === "view" || kind === "buffer") {
      if (!isSameBytes(this.bytes.get(entry)!, bytesOf(object))) return true;
    }
    const contents = start + shape.size;
    const isArray = kind === "array";
    if (
      isArray && !hasSameElements(object as unknown[], values, contents, this.starts[entry + 1])
    ) return true;
    try {
      if (!isSameShape(readProperties(object, kind, scratch), shape)) return true;
      const isData = !isArray && readContents(object, kind, scratch);
      if (isData && scratch.length !== this.starts[entry + 1] - start) return true;
      for (let i = 0; i < scratch.length; i++) {
        if (!Object.is(scratch[i], values[start + i])) return true;
      }
      return false;
    } finally {
      // Setting the length would give up the array's memory.
      if (scratch.length > SCRATCH_KEPT) scratch.length = 0;
      while (scratch.length > 0) scratch.pop();
    }
  }

  /** Compares one entry with the object as it is now, its hidden state too. */
  changeOf(entry: number, rigour: Rigour): Change | undefined {
    const slot = this.watches.size > 0
      ? this.watches.get(entry)?.(this.contentsOf(entry)) ?? -1
      : -1;
    return slot >= 0 || this.hasChanged(entry, rigour)
      ? { number: this.base + entry, slot }
      : undefined;
  }

  /** The first change among some entries of this snapshot. Call it inside `withInspector`. */
  findChange(rigour: Rigour, from = 0, to: number = this.objects.length): Change | undefined {
    const { base } = this;
    for (let entry = from; entry < to; entry++) {
      if (entry % PREFETCHED === 0) prefetch(this.objects, entry);
      if (this.hasChanged(entry, rigour)) return { number: base + entry, slot: -1 };
    }
    for (const [entry, watch] of this.watches) {
      const slot = entry >= from && entry < to ? watch(this.contentsOf(entry)) : -1;
      if (slot >= 0) return { number: base + entry, slot };
    }
  }
}
