/** Reads what a `CloneWriter` wrote. No user's code runs meanwhile, so one reader serves a thread. */
import { classNamed } from "../../core/brand.ts";
import { decodeText } from "./bytes.ts";
import * as format from "./clone_format.ts";

/** Short texts that were read lately, by a hash. A key found here needs no new string or lookup. */
const recent: string[] = new Array(1024).fill("");
const MAX_RECENT_LENGTH = 24;
const float = new Float64Array(1);
const floatBytes = new Uint8Array(float.buffer);

const HIDDEN_IN_ERRORS = ["name", "message", "stack", "cause", "errors", "error", "suppressed"];

function setMember(object: object, key: string, value: unknown): void {
  // Assigning this one would set the prototype.
  if (key !== "__proto__") (object as Record<string, unknown>)[key] = value;
  else {
    Object.defineProperty(object, key, {
      value,
      enumerable: true,
      writable: true,
      configurable: true,
    });
  }
}

class CloneReader {
  #bytes: Uint8Array = floatBytes;
  #at = 0;
  #objects: unknown[] = [];
  #attached: readonly unknown[] | undefined;

  read(bytes: Uint8Array, start: number, attached?: readonly unknown[]): unknown {
    this.#attached = attached;
    this.#bytes = bytes;
    this.#at = start;
    try {
      return this.#value();
    } finally {
      this.#bytes = floatBytes;
      this.#attached = undefined;
      if (this.#objects.length > 0) this.#objects = [];
    }
  }

  #int32(): number {
    const bytes = this.#bytes;
    const at = this.#at;
    this.#at = at + 4;
    return bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24;
  }

  #range(length: number): Uint8Array {
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  #note<T>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  #value(): unknown {
    const tag = this.#bytes[this.#at++];
    if (tag === format.INT32) return this.#int32();
    if (tag === format.SHORT_LATIN1) return this.#shortText();
    if (tag === format.OBJECT) return this.#members(this.#note({}));
    if (tag === format.TRUE || tag === format.FALSE) return tag === format.TRUE;
    if (tag === format.FLOAT64) return this.#float64();
    if (tag === format.DENSE_ARRAY) return this.#list(this.#note([]));
    if (tag === format.NULL) return null;
    if (tag === format.UTF8) return decodeText(this.#range(this.#int32()));
    return tag === format.UNDEFINED ? undefined : this.#rareValue(tag);
  }

  #float64(): number {
    for (let i = 0; i < 8; i++) floatBytes[i] = this.#bytes[this.#at + i];
    this.#at += 8;
    return float[0];
  }

  #shortText(): string {
    const bytes = this.#bytes;
    const length = bytes[this.#at];
    const start = this.#at + 1;
    this.#at = start + length;
    if (length > MAX_RECENT_LENGTH) return latin1(bytes, start, length);
    let hash = length;
    for (let i = 0; i < length; i++) hash = Math.imul(hash, 31) + bytes[start + i] | 0;
    const place = hash & recent.length - 1;
    const known = recent[place];
    let same = known.length === length;
    for (let i = 0; same && i < length; i++) same = known.charCodeAt(i) === bytes[start + i];
    if (!same) recent[place] = latin1(bytes, start, length);
    return recent[place];
  }

  #members<T extends object>(object: T): T {
    while (this.#bytes[this.#at] !== format.END) {
      const key = this.#value() as string;
      setMember(object, key, this.#value());
    }
    this.#at++;
    return object;
  }

  #list(values: unknown[] = []): unknown[] {
    for (let left = this.#int32(); left > 0; left--) values.push(this.#value());
    return values;
  }

  #buffer(): ArrayBuffer {
    return this.#range(this.#int32()).slice().buffer;
  }

  #error(): Error {
    const error = this.#note(new format.ERRORS[this.#int32()]());
    const members: Record<string, unknown> = this.#members({});
    // The name shows one of Skein's classes, or a built-in one that `ERRORS` lacks.
    const Class = classNamed(`${members.name}`) ??
      Reflect.get(Deno.errors, `${members.name}`) ??
      [AggregateError, SuppressedError].find(({ name }) => name === members.name);
    if (Class?.prototype instanceof Error) Object.setPrototypeOf(error, Class.prototype);
    for (const [key, value] of Object.entries(members)) {
      const enumerable = !HIDDEN_IN_ERRORS.includes(key);
      Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
    }
    return error;
  }

  #rareValue(tag: number): unknown {
    switch (tag) {
      case format.UTF16: {
        let text = "";
        for (let left = this.#int32(); left > 0; left--, this.#at += 2) {
          text += String.fromCharCode(this.#bytes[this.#at] | this.#bytes[this.#at + 1] << 8);
        }
        return text;
      }
      case format.BIGINT:
        return BigInt(this.#value() as string);
      case format.REFERENCE:
        return this.#objects[this.#int32()];
      case format.SPARSE_ARRAY:
        return this.#members(this.#note(new Array(this.#int32())));
      case format.DATE:
        return this.#note(new Date(this.#value() as number));
      case format.REGEXP:
        return this.#note(new RegExp(...this.#list() as [string, string]));
      case format.DOM_EXCEPTION:
        return this.#note(new DOMException(...this.#list() as [string, string]));
      case format.BOXED:
        return this.#note(Object(this.#value()));
      case format.BUFFER:
        return this.#note(this.#buffer());
      case format.VIEW: {
        const View = format.VIEWS[this.#int32()] as new (buffer: ArrayBuffer) => unknown;
        this.#at++;
        return this.#note(new View(this.#buffer()));
      }
      case format.MAP: {
        const map = this.#note(new Map());
        const values = this.#list();
        for (let i = 0; i < values.length; i += 2) map.set(values[i], values[i + 1]);
        return map;
      }
      case format.SET: {
        const set = this.#note(new Set());
        for (const value of this.#list()) set.add(value);
        return set;
      }
      case format.ATTACHED:
        return this.#note(this.#attached![this.#int32()]);
      case format.ERROR:
        return this.#error();
    }
    return JSON.parse(decodeText(this.#bytes.subarray(this.#at)));
  }
}

const units: number[][] = Array.from(
  { length: format.SHORT_TEXT + 1 },
  (_, length) => new Array(length).fill(0),
);

function latin1(bytes: Uint8Array, start: number, length: number): string {
  // One call with a ready array makes a flat string, where adding characters would make a rope.
  const codes = units[length];
  for (let i = 0; i < length; i++) codes[i] = bytes[start + i];
  return String.fromCharCode.apply(undefined, codes);
}

const reader = new CloneReader();

/** The value whose bytes begin at `start`. */
export function readClone(bytes: Uint8Array, start = 0, attached?: readonly unknown[]): unknown {
  return reader.read(bytes, start, attached);
}
