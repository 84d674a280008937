/**
 * Where things lie in the kernel's memory, in bytes. Both the kernel and its host compile this file.
 *
 * The memory holds, in this order: the header, a directory of the shards, a workspace for each
 * thread, the host's buffers, the shards' tables, and the cells of posts.
 */

/** Words that different threads write are kept this far apart. */
export const CACHE_LINE_BYTES = 64;

/**
 * The header's first line is written once, by the host. Its first 16 bytes stay 0, so that address 0
 * reads as the end of a span. The seed of the hash is a u64.
 */
export const HEADER_SEED = 16;
export const HEADER_TABLES = 24;
/** The distance from one shard's table to the next, and the slots that there is room for. */
export const HEADER_TABLE_STRIDE = 28;
export const HEADER_MAX_SLOTS = 32;
export const HEADER_CELLS_END = 36;
/** Once fresh cells come from above this address, the tails of bodies go to the annex. */
export const HEADER_SPILL_ABOVE = 40;
/** The first cell that was never used. */
export const HEADER_FRESH_CELLS = CACHE_LINE_BYTES;
/** A u64: the top of the stack of full free lists, under a count of the changes to it. */
export const HEADER_FULL_LISTS = CACHE_LINE_BYTES + 8;
/** An i64: what the posts count against the limit, with those that are admitted and not yet added. */
export const HEADER_CHARGED = 2 * CACHE_LINE_BYTES;

export const SHARD_BITS = 6;
export const SHARDS = 1 << SHARD_BITS;
/** Shards are dealt out to lanes, and one thread at a time works in a lane. */
export const LANES = 16;

/** A line for each shard: its table, its slots less one, its timestamps and its posts. */
export const DIRECTORY = 3 * CACHE_LINE_BYTES;
export const SHARD_TABLE = 0;
export const SHARD_MASK = 4;
export const SHARD_KEYS = 8;
export const SHARD_POSTS = 12;
export const DIRECTORY_END = DIRECTORY + SHARDS * CACHE_LINE_BYTES;

/** A slot: a timestamp as a double, and its newest post, or 0 if the slot is empty. */
export const SLOT_KEY = 0;
export const SLOT_POST = 8;
export const SLOT_BYTES = 12;

/** A post is a head cell, and for a longer body a chain of tail cells. */
export const CELL_BYTES = 32;
export const CELL_NEXT = 0;
export const HEAD_OLDER = 4;
export const HEAD_LENGTH = 8;
export const HEAD_BODY = 12;
export const HEAD_BODY_BYTES = CELL_BYTES - HEAD_BODY;
export const TAIL_BODY = 4;
export const TAIL_BODY_BYTES = CELL_BYTES - TAIL_BODY;
/** Set in the address of a tail that lies in the annex. Cells are aligned, so the bit is free. */
export const IN_ANNEX = 1;
/** Free cells move between threads in lists of this many. */
export const LIST_CELLS = 512;
/** What a post is charged, beside its cells, for its part of a table. */
export const SLOT_CHARGE = 32;

/** The commands, in the order of their names in the protocol. */
export const OP_ADD = 1;
export const OP_REMOVE = 2;
export const OP_CONTAINS = 3;

/** An operation: a parsed request. Applying it replaces its kind with 1 for success, or 0. */
export const OP_KEY = 0;
export const OP_HASH = 8;
export const OP_KIND = 12;
export const OP_ID = 16;
export const OP_ID_LENGTH = 20;
export const OP_BODY = 24;
export const OP_BODY_LENGTH = 28;
export const OP_BYTES = 32;

export const REQUEST_LIMIT = 16 << 20;
/** The most input that is read at once. */
export const SPAN_BYTES = 256 << 10;
/** The length of `{"command":"REMOVE","id":0,"timestamp":0}`. */
export const MIN_OPERATION_BYTES = 41;
/** More than `SPAN_BYTES / MIN_OPERATION_BYTES`, and one for a request begun in an earlier read. */
export const MAX_OPERATIONS = 6400;
/** Spare bytes on each side of a buffer, so that 16 bytes at a time can be moved at its edges. */
export const MARGIN = 64;

/** A workspace starts with its thread's free cells: a list, its length, and a spare full list. */
export const FREE_HEAD = 0;
export const FREE_COUNT = 4;
export const FREE_SPARE = 8;
/** For each lane, the next entry of `WORK_ORDER` to apply, and the end of its entries. */
export const WORK_LANE_NEXT = CACHE_LINE_BYTES;
export const WORK_LANE_END = WORK_LANE_NEXT + 4 * LANES;
/** A u32 for each value of a digit of the radix sort. */
export const SORT_DIGITS = 256;
export const WORK_COUNTS = WORK_LANE_END + 4 * LANES;
/** The addresses of the operations, lane by lane. */
export const WORK_ORDER = WORK_COUNTS + 4 * SORT_DIGITS;
export const WORK_OPERATIONS = WORK_ORDER + 4 * MAX_OPERATIONS;
export const WORK_END = WORK_OPERATIONS + OP_BYTES * MAX_OPERATIONS;

/** An entry of a snapshot: a key that sorts as the FEED lists, and the text of its posts. */
export const ENTRY_KEY = 0;
export const ENTRY_TEXT = 8;
export const ENTRY_LENGTH = 12;
export const ENTRY_BYTES = 16;
