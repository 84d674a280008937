/**
 * A value of a module that each thread imports for itself. The caller's snapshot of it is laid over this thread's
 * own objects. If they agree, the two threads can number them alike, and watch them as they watch copies.
 */
import { bytesOf, isSameBytes, Memory } from "./bytes.ts";
import { NUMBERED } from "./capture.ts";
import { type FunctionCode, variablesOf, watchVariables } from "./closures.ts";
import { entryFor } from "./kinds.ts";
import { Replica } from "./replica.ts";
import { type EntryKind, isSameShape, readContents, readProperties } from "./shape.ts";
import { type Change, isPart } from "./snapshot.ts";

/** Each thread has its own of these, where the caller's are shared. */
const NEVER_THE_SAME: EntryKind[] = ["cloned", "skein object"];

export class Mirror extends Replica {
  /** Returns the first difference from this thread's `root`. Call it inside `withInspector`. */
  compareWith(root: unknown): Change | undefined {
    if (this.shapes.length > 0 && isPart(root)) this.objects[0] = root;
    // An entry comes after the one that led to it, so its object is known by its turn.
    for (let entry = 0; entry < this.shapes.length; entry++) {
      const slot = this.#differenceIn(entry);
      if (slot !== undefined) return { number: this.base + entry, slot };
    }
    this.resolveRoots();
  }

  #differenceIn(entry: number): number | undefined {
    const shape = this.shapes[entry];
    const { kind } = shape;
    if (NEVER_THE_SAME.includes(kind)) return -1;
    const object = this.objects[entry] as object;
    const detail = this.packed.details.get(entry);
    if (kind === "import") {
      delete this.objects[entry];
      return this.make(entry) === (object ?? this.objects[entry]) ? undefined : -1;
    }
    const start = this.starts[entry];
    const own: unknown[] = [];
    if (object === undefined) return void this.make(entry);
    if (!isSameShape(readProperties(object, kind, own), shape)) return -1;
    if (readContents(object, kind, own) && own.length !== this.starts[entry + 1] - start) return -1;
    if (kind === "function") {
      const { slots, mayChange } = detail as FunctionCode;
      own.push(...variablesOf(object, slots));
      if (mayChange) this.watches.set(entry, watchVariables(object, slots));
    } else if (kind === "view" || kind === "buffer") {
      if (!isSameBytes(this.bytes.get(entry)!, bytesOf(object))) return -1;
      const { buffer = object as ArrayBuffer } = object as ArrayBufferView<ArrayBuffer>;
      own.push(Memory.of(buffer));
    } else if (kind === "platform") {
      const made = entryFor(object, { purpose: "mirror", readsBuffers: false });
      if (JSON.stringify(made.detail) !== JSON.stringify(detail)) return -1;
      if (made.watch !== undefined) this.watches.set(entry, made.watch);
    }
    const different = own.findIndex((value, i) => !this.#agrees(start + i, value));
    if (different >= 0) return kind === "function" ? Math.max(-1, different - shape.size) : -1;
  }

  #agrees(position: number, value: unknown): boolean {
    const entry = this.tags[position] === NUMBERED
      ? this.values[position] as number - this.base
      : -1;
    if (entry >= 0) {
      if (!isPart(value)) return false;
      this.objects[entry] ??= value;
    }
    return Object.is(this.valueAt(position), value);
  }
}
