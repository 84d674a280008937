/** What the kernel asks of its host. Each of these is rare. */

/** The timestamp that a JSON number spells, or NaN if the protocol refuses it. */
export declare function parseNumber(start: usize, end: usize): f64;

/** Writes a number as JavaScript does, and returns the end. */
export declare function formatNumber(value: f64, to: usize): usize;

/** Writes out the output up to `end`, and returns the start of the emptied buffer. */
export declare function flush(end: usize): usize;

/** Stores the tail of a body in the annex, and returns its address, or 0 if the annex is full. */
export declare function annexWrite(from: usize, length: u32): usize;
export declare function annexRead(tail: usize, to: usize, length: u32): void;
export declare function annexFree(tail: usize): void;

/** Throws: a table or the cells have outgrown the room that the limit should have left them. */
export declare function outOfRoom(): void;
