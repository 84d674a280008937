/** What the kernel asks of `../kernel.ts`. */

/** Takes a full leaf. */
export declare function addLeaf(page: usize, lastRowid: u32): void;
/** Takes an overflow page, which starts with a page number if it `hasNext`. */
export declare function addOverflow(page: usize, hasNext: bool): void;
/** Notes that the open leaf has a page number at this offset. */
export declare function addLink(offset: u32): void;

/** Fills an entry of the table in `doubles.ts`. */
export declare function putPowerOfTen(power: i32, entry: usize): void;
/** The digits among these bytes, times ten to the `power`, for a number that is hard to round. */
export declare function parseDigits(start: usize, end: usize, power: i32): f64;

/** Takes a cell whose kind is new in its column. The line counts from 0. */
export declare function addExample(cell: u32, start: usize, end: usize, kind: i32, line: u32): void;
/** Puts the value of a cell that its column may change, or says that the row is bad. */
export declare function putCell(column: u32, start: usize, end: usize, kind: i32): bool;
/** For a record that may repeat the header or have a stray quote. The offsets count from the input's start. */
export declare function isRow(start: u32, end: u32): bool;
