/** A file's header and a table's interior pages, by SQLite's "Database File Format". The kernel makes the leaves. */

const INTERIOR_PAGE = 5;
const LEAF_HEADER_BYTES = 8;
const INTERIOR_HEADER_BYTES = 12;
const FILE_HEADER_BYTES = 100;

/** For values below 2 ** 31, as all sizes and rowids here are. */
function varintBytes(value: number): number {
  return value < 0x80 ? 1 : ((38 - Math.clz32(value)) / 7) | 0;
}

/** Returns the position after it. */
function putVarint(bytes: Uint8Array, at: number, value: number): number {
  for (let shift = 7 * (varintBytes(value) - 1); shift > 0; shift -= 7) {
    bytes[at++] = value >>> shift | 0x80;
  }
  bytes[at] = value & 0x7f;
  return at + 1;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Turns a leaf into page 1 of a database in UTF-8, by moving its header behind the file's. */
export function putFileHeader(page: Uint8Array, pageCount: number): void {
  const view = viewOf(page);
  page.copyWithin(FILE_HEADER_BYTES, 0, LEAF_HEADER_BYTES + 2 * view.getUint16(3));
  page.fill(0, 0, FILE_HEADER_BYTES);
  page.set(new TextEncoder().encode("SQLite format 3"));
  view.setUint16(16, page.length);
  // The versions to write and read, the reserved bytes, and the three fixed fractions.
  page.set([1, 1, 0, 64, 32, 32], 18);
  // The change counter, the size, the schema's cookie and format, the encoding, and the counter again.
  for (const [at, value] of [[24, 1], [28, pageCount], [40, 1], [44, 4], [56, 1], [92, 1]]) {
    view.setUint32(at, value);
  }
}

/** A page of a b-tree, and the highest rowid below it. */
export interface Child {
  page: number;
  lastRowid: number;
}

function interiorPage(children: Child[], pageBytes: number): Uint8Array {
  const page = new Uint8Array(pageBytes);
  const view = viewOf(page);
  const cells = children.length - 1;
  let contentStart = pageBytes;
  for (let i = 0; i < cells; i++) {
    contentStart -= 4 + varintBytes(children[i].lastRowid);
    view.setUint32(contentStart, children[i].page);
    putVarint(page, contentStart + 4, children[i].lastRowid);
    view.setUint16(INTERIOR_HEADER_BYTES + 2 * i, contentStart);
  }
  view.setUint8(0, INTERIOR_PAGE);
  view.setUint16(3, cells);
  view.setUint16(5, contentStart);
  view.setUint32(8, children[cells].page);
  return page;
}

/**
 * Builds the levels above two or more leaves, and returns the root's bytes.
 * `append` stores any other page, and returns its number.
 */
export function buildTree(
  children: Child[],
  pageBytes: number,
  append: (page: Uint8Array) => number,
): Uint8Array {
  // A cell takes a pointer of 2 bytes, a page number of 4, and a rowid of up to 5.
  const fanOut = Math.floor((pageBytes - INTERIOR_HEADER_BYTES) / 11);
  if (children.length <= fanOut) return interiorPage(children, pageBytes);
  // Even shares, since a page with one child would have no cell, which SQLite calls corrupt.
  const count = Math.ceil(children.length / fanOut);
  const boundary = (i: number): number => Math.floor(i * children.length / count);
  const parents = Array.from({ length: count }, (_, i): Child => {
    const group = children.slice(boundary(i), boundary(i + 1));
    return { page: append(interiorPage(group, pageBytes)), lastRowid: group.at(-1)!.lastRowid };
  });
  return buildTree(parents, pageBytes, append);
}
