/**
 * Turns rows into the leaves and overflow pages of a table, by SQLite's "Database File Format".
 *
 * A row's values are put one after another: the serial type of each goes to `types`, and its bytes to
 * `body`, which lies at the top of memory and may grow. `endRow` sets the header before the body, and
 * copies the record to the open leaf. Pages are numbered from 0 in the order in which the host gets them.
 */
import { addLeaf, addLink, addOverflow } from "./host";
import { AS_COMPACT_REAL, AS_INTEGER } from "./layout";
import { allocate, ensure, top } from "./memory";

const LEAF_PAGE: u8 = 13;
const LEAF_HEADER_BYTES: u32 = 8;
const FLOAT_TYPE: u32 = 7;
const ZERO_TYPE: u32 = 8;
const TEXT_TYPE: u32 = 13;
const MAX_VARINT_BYTES: u32 = 5;

let pageBytes: u32 = 0;
let leaf: usize = 0;
let overflow: usize = 0;
let types: usize = 0;
let typesEnd: usize = 0;
let body: usize = 0;
let bodyEnd: usize = 0;
let rowid: u32 = 0;
let cells: u32 = 0;
let contentStart: u32 = 0;
let pageCount: u32 = 0;
/** Memory is known to reach this far. */
let limit: usize = 0;

/** Nothing may be allocated after this. */
export function beginPages(bytesInPage: u32, columns: u32, firstRowid: u32): void {
  contentStart = pageBytes = bytesInPage;
  leaf = allocate(pageBytes);
  overflow = allocate(pageBytes);
  typesEnd = types = allocate(MAX_VARINT_BYTES * columns);
  // Room for the header, below the body.
  allocate(MAX_VARINT_BYTES * (columns + 1));
  limit = bodyEnd = body = top;
  rowid = firstRowid;
  cells = pageCount = 0;
}

/** @inline */
function varintBytes(value: u32): u32 {
  return value < 0x80 ? 1 : (38 - clz(value)) / 7;
}

/** @inline */
function putVarint(start: usize, value: u32): usize {
  let at = start;
  for (let shift = 7 * (varintBytes(value) - 1); shift > 0; shift -= 7) {
    store<u8>(at++, value >> shift | 0x80);
  }
  store<u8>(at, value & 0x7f);
  return at + 1;
}

/** `memory.copy` is a call into the engine, which costs more than a short copy. @inline */
function copy(to: usize, from: usize, length: u32): void {
  if (length < 16 || length > 256) memory.copy(to, from, length);
  else {
    for (let i: u32 = 0; i + 16 < length; i += 16) v128.store(to + i, v128.load(from + i));
    v128.store(to + length - 16, v128.load(from + length - 16));
  }
}

/** Returns where the next value's bytes go. @inline */
export function reserve(bytes: u32): usize {
  if (bodyEnd + bytes > limit) ensure(limit = bodyEnd + bytes + 0x4000);
  return bodyEnd;
}

/** @inline */
export function putNull(): void {
  store<u8>(typesEnd++, 0);
}

/** For a text that has been written to where `reserve` said. @inline */
export function endText(length: u32): void {
  typesEnd = putVarint(typesEnd, TEXT_TYPE + 2 * length);
  bodyEnd += length;
}

/** @inline */
export function putText(start: usize, length: u32): void {
  const to = reserve(length);
  if (length <= 16) v128.store(to, v128.load(start));
  else copy(to, start, length);
  endText(length);
}

/** In the shortest serial type. @inline */
export function putInteger(value: i64): void {
  if (<u64> value <= 1) {
    store<u8>(typesEnd++, ZERO_TYPE + <u32> value);
    return;
  }
  const needed = <u32> (72 - clz(value ^ value >> 63)) >> 3;
  const bytes: u32 = needed <= 4 ? needed : needed <= 6 ? 6 : 8;
  store<u8>(typesEnd++, needed <= 4 ? needed : needed <= 6 ? 5 : 6);
  store<i64>(reserve(8), bswap<i64>(value << <i64> (64 - 8 * bytes)));
  bodyEnd += bytes;
}

/** SQLite copies records as they are, so this does what the column's affinity would. @inline */
export function putNumber(value: f64, storage: i32): void {
  // A REAL column keeps whole numbers of up to 47 bits as integers, and reads them back as reals.
  const bound: f64 = storage === AS_INTEGER
    ? 9223372036854775808.0
    : storage === AS_COMPACT_REAL
    ? 140737488355328.0
    : 0;
  if (floor(value) === value && abs(value) < bound) putInteger(<i64> value);
  else {
    store<u8>(typesEnd++, FLOAT_TYPE);
    store<u64>(reserve(8), bswap<u64>(reinterpret<u64>(value)));
    bodyEnd += 8;
  }
}

/** How much of a record stays on its leaf. The rest goes to overflow pages. @inline */
function localBytes(size: u32): u32 {
  const most = pageBytes - 35;
  if (size <= most) return size;
  const least = (pageBytes - 12) * 32 / 255 - 23;
  const fitting = least + (size - least) % (pageBytes - 4);
  return fitting <= most ? fitting : least;
}

export function endLeaf(): void {
  if (cells === 0) return;
  // No free blocks, and no fragments.
  store<u64>(leaf, LEAF_PAGE);
  store<u16>(leaf + 3, bswap<u16>(<u16> cells));
  store<u16>(leaf + 5, bswap<u16>(<u16> contentStart));
  addLeaf(leaf, rowid - 1);
  pageCount++;
  cells = 0;
  contentStart = pageBytes;
}

function putOverflow(link: usize, from: usize): void {
  store<u32>(link, bswap<u32>(pageCount));
  addLink(link - leaf);
  const share = pageBytes - 4;
  for (let at = from; at < bodyEnd; at += share) {
    const hasNext = at + share < bodyEnd;
    pageCount++;
    store<u32>(overflow, hasNext ? bswap<u32>(pageCount) : 0);
    memory.copy(overflow + 4, at, min<u32>(share, bodyEnd - at));
    addOverflow(overflow, hasNext);
  }
}

export function endRow(): void {
  const typeBytes: u32 = typesEnd - types;
  // The header's size counts its own varint.
  const headerBytes = typeBytes + varintBytes(typeBytes + varintBytes(typeBytes));
  const record = body - headerBytes;
  const typesAt = putVarint(record, headerBytes);
  for (let i: u32 = 0; i < typeBytes; i++) store<u8>(typesAt + i, load<u8>(types + i));
  const size: u32 = bodyEnd - record;
  const local = localBytes(size);
  const cellBytes = varintBytes(size) + varintBytes(rowid) + (local < size ? local + 4 : size);
  if (LEAF_HEADER_BYTES + 2 * (cells + 1) + cellBytes > contentStart) endLeaf();
  contentStart -= cellBytes;
  store<u16>(leaf + LEAF_HEADER_BYTES + 2 * cells++, bswap<u16>(<u16> contentStart));
  const at = putVarint(putVarint(leaf + contentStart, size), rowid++);
  copy(at, record, local);
  if (local < size) putOverflow(at + local, record + local);
  typesEnd = types;
  bodyEnd = body;
}
