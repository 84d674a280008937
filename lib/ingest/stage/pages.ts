/**
 * Turns rows into the leaves and overflow pages of an SQLite table.
 *
 * All work happens in one private buffer, `bytes`: the open leaf, then the input, then spare room for
 * encoded strings and long records. A text is a range of that buffer, so copying it allocates nothing.
 */
import type { Value } from "../load/transform.ts";
import type { Affinity } from "../sqlite/table.ts";
import {
  BYTES_OF_TYPE,
  type Child,
  FLOAT_TYPE,
  INT64_TYPE,
  integerType,
  LEAF_HEADER_BYTES,
  LEAF_PAGE,
  localBytes,
  NULL_TYPE,
  putPageHeader,
  putVarint,
  TEXT_TYPE,
  varintBytes,
  viewOf,
} from "./format.ts";

export const PAGE_BYTES = 2 ** 14;

/** Pages that are numbered from 0, to be moved to their place in a file. */
export interface Pages {
  bytes: Uint8Array;
  leaves: Child[];
  /** Where in `bytes` a page number stands. */
  links: number[];
}

/** Text that a numeric column turns into an integer. Other numbers never come as text. */
const INTEGER_TEXT = /^[\t-\r ]*-?\d+[\t-\r ]*$/;
/** Up to this length, a loop copies faster than a call. */
const SHORT_TEXT = 24;
const encoder = new TextEncoder();

/** Kept from one writer to the next, since fresh memory costs a page fault for each 4 KiB. */
let workspace = new Uint8Array(0);

export class PageWriter {
  bytes: Uint8Array = workspace;
  readonly inputStart: number;
  #view: DataView = viewOf(workspace);
  readonly #pageBytes: number;
  readonly #affinities: Affinity[];
  /** The present row: each value's serial type, and its number or where its bytes start. */
  readonly #types: Int32Array;
  readonly #values: Float64Array;
  readonly #spareStart: number;
  #spareEnd: number;
  #rowid: number;
  #cells = 0;
  #contentStart: number;
  #leafLinks: number[] = [];
  #pageCount = 0;
  readonly #pages: Pages;

  /**
   * SQLite copies records as they are, so each value is stored as `affinities` would make it. The pages go
   * into `room` while they fit. `input` is copied to `inputStart`, with one free byte after it.
   */
  constructor(options: {
    affinities: Affinity[];
    firstRowid: number;
    room: Uint8Array;
    input?: Uint8Array;
    pageBytes?: number;
  }) {
    const { affinities, firstRowid, room, input = new Uint8Array(0), pageBytes = PAGE_BYTES } =
      options;
    this.#pageBytes = this.#contentStart = this.inputStart = pageBytes;
    this.#affinities = affinities;
    this.#types = new Int32Array(affinities.length);
    this.#values = new Float64Array(affinities.length);
    this.#rowid = firstRowid;
    this.#pages = { bytes: room, leaves: [], links: [] };
    this.#spareStart = this.#spareEnd = pageBytes + input.length + 1;
    // The input's own records then fit, so `bytes` seldom grows under a caller.
    this.#reserve(input.length);
    this.bytes.set(input, pageBytes);
  }

  #reserve(count: number): void {
    if (this.#spareEnd + count <= this.bytes.length) return;
    workspace = new Uint8Array(Math.ceil(1.25 * (this.#spareEnd + count)));
    workspace.set(this.bytes);
    this.bytes = workspace;
    this.#view = viewOf(workspace);
  }

  setNull(column: number): void {
    this.#types[column] = NULL_TYPE;
  }

  /** For a range of `bytes`. */
  setText(column: number, start: number, end: number): void {
    this.#types[column] = TEXT_TYPE + 2 * (end - start);
    this.#values[column] = start;
  }

  setNumber(column: number, value: number): void {
    const affinity = this.#affinities[column];
    // A REAL column keeps small whole numbers as integers, and reads them back as reals.
    const limit = affinity === "numeric" ? 2 ** 63 : affinity === "real" ? 2 ** 47 : 0;
    const isInteger = Math.floor(value) === value && Math.abs(value) < limit;
    const type = isInteger ? integerType(value) : FLOAT_TYPE;
    if (type === INT64_TYPE) return this.#setInt64(column, BigInt(value));
    this.#types[column] = type;
    this.#values[column] = value;
  }

  #setInt64(column: number, value: bigint): void {
    this.#reserve(8);
    this.#view.setBigInt64(this.#spareEnd, value);
    this.#types[column] = INT64_TYPE;
    this.#values[column] = this.#spareEnd;
    this.#spareEnd += 8;
  }

  set(column: number, value: Value): void {
    if (value === null) return this.setNull(column);
    if (typeof value === "number") return this.setNumber(column, value);
    if (this.#affinities[column] === "numeric" && INTEGER_TEXT.test(value)) {
      return this.#setInt64(column, BigInt.asIntN(64, BigInt(value)));
    }
    this.#reserve(3 * value.length);
    const { bytes } = this;
    const start = this.#spareEnd;
    let length = 0;
    if (value.length <= SHORT_TEXT) {
      for (; length < value.length && value.charCodeAt(length) < 0x80; length++) {
        bytes[start + length] = value.charCodeAt(length);
      }
    }
    if (length < value.length) length = encoder.encodeInto(value, bytes.subarray(start)).written;
    this.setText(column, start, this.#spareEnd += length);
  }

  /** Adds the row whose values have been set. */
  endRow(): void {
    const types = this.#types;
    let typeBytes = 0;
    let bodyBytes = 0;
    for (let i = 0; i < types.length; i++) {
      const type = types[i];
      typeBytes += varintBytes(type);
      bodyBytes += type < TEXT_TYPE ? BYTES_OF_TYPE[type] : (type - TEXT_TYPE) >> 1;
    }
    // The header's size counts its own varint.
    const headerBytes = typeBytes + varintBytes(typeBytes + varintBytes(typeBytes));
    const size = headerBytes + bodyBytes;
    const local = localBytes(size, this.#pageBytes);
    const cellBytes = Math.max(
      4,
      varintBytes(size) + varintBytes(this.#rowid) + (local < size ? local + 4 : size),
    );
    if (LEAF_HEADER_BYTES + 2 * (this.#cells + 1) + cellBytes > this.#contentStart) this.#endLeaf();
    const cell = this.#contentStart -= cellBytes;
    this.#view.setUint16(LEAF_HEADER_BYTES + 2 * this.#cells++, cell);
    const at = putVarint(this.bytes, putVarint(this.bytes, cell, size), this.#rowid++);
    if (local === size) this.#putRecord(at, headerBytes);
    else this.#putLongRecord(at, headerBytes, size, local);
    this.#spareEnd = this.#spareStart;
  }

  #putRecord(start: number, headerBytes: number): void {
    const { bytes } = this;
    const view = this.#view;
    const types = this.#types;
    let typeAt = putVarint(bytes, start, headerBytes);
    let at = start + headerBytes;
    for (let i = 0; i < types.length; i++) {
      const type = types[i];
      const value = this.#values[i];
      if (type < 0x80) bytes[typeAt++] = type;
      else typeAt = putVarint(bytes, typeAt, type);
      const length = type < TEXT_TYPE ? BYTES_OF_TYPE[type] : (type - TEXT_TYPE) >> 1;
      if (type >= TEXT_TYPE || type === INT64_TYPE) {
        const from = value | 0;
        if (length > SHORT_TEXT) bytes.copyWithin(at, from, from + length);
        else for (let k = 0; k < length; k++) bytes[at + k] = bytes[from + k];
      } else if (type === FLOAT_TYPE) view.setFloat64(at, value);
      else if (length === 6) {
        view.setInt16(at, Math.floor(value / 2 ** 32));
        view.setUint32(at + 2, value);
      } else for (let k = 0; k < length; k++) bytes[at + k] = value >> 8 * (length - 1 - k);
      at += length;
    }
  }

  #putLongRecord(at: number, headerBytes: number, size: number, local: number): void {
    this.#reserve(size);
    const { bytes } = this;
    const start = this.#spareEnd;
    this.#putRecord(start, headerBytes);
    bytes.copyWithin(at, start, start + local);
    this.#view.setUint32(at + local, this.#pageCount);
    this.#leafLinks.push(at + local);
    const share = this.#pageBytes - 4;
    for (let done = local; done < size; done += share) {
      // Each overflow page starts with the number of the next, or 0. Those four bytes are copied already.
      const from = start + done - 4;
      const isLast = done + share >= size;
      this.#view.setUint32(from, isLast ? 0 : this.#pageCount + 1);
      const offset = this.#addPage(bytes.subarray(from, from + this.#pageBytes));
      if (!isLast) this.#pages.links.push(offset);
    }
  }

  /** Returns its offset. */
  #addPage(page: Uint8Array): number {
    const pages = this.#pages;
    const offset = this.#pageCount++ * this.#pageBytes;
    if (offset + this.#pageBytes > pages.bytes.length) {
      const larger = new Uint8Array(2 * offset + this.#pageBytes);
      larger.set(pages.bytes.subarray(0, offset));
      pages.bytes = larger;
    }
    pages.bytes.set(page, offset);
    return offset;
  }

  #endLeaf(): void {
    const cells = this.#cells;
    putPageHeader(this.#view, 0, { type: LEAF_PAGE, cells, contentStart: this.#contentStart });
    this.#pages.leaves.push({ page: this.#pageCount, lastRowid: this.#rowid - 1 });
    const offset = this.#addPage(this.bytes.subarray(0, this.#pageBytes));
    for (const link of this.#leafLinks) this.#pages.links.push(offset + link);
    this.#leafLinks = [];
    this.#cells = 0;
    this.#contentStart = this.#pageBytes;
  }

  finish(): Pages {
    if (this.#cells > 0) this.#endLeaf();
    const { bytes } = this.#pages;
    return { ...this.#pages, bytes: bytes.subarray(0, this.#pageCount * this.#pageBytes) };
  }
}
