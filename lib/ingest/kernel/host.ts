/** What the kernel asks of `stage/kernel.ts`. */

/** Takes a full leaf. */
export declare function addLeaf(page: usize, lastRowid: u32): void;
/** Takes an overflow page, which starts with a page number if it `hasNext`. */
export declare function addOverflow(page: usize, hasNext: bool): void;
/** Notes that the open leaf has a page number at this offset. */
export declare function addLink(offset: u32): void;

/** The kind of a cell that has a rare shape. */
export declare function kindOf(cell: u32, start: usize, end: usize): i32;
/** Puts the value of such a cell, or says that the row is bad. */
export declare function putCell(column: u32, start: usize, end: usize, kind: i32): bool;
/** For a record that may repeat the header or have a stray quote. The offsets count from the input's start. */
export declare function isRow(start: u32, end: u32): bool;
