/** The numbers that the kernel and its host agree on. This file is both TypeScript and AssemblyScript. */

/** How a column stores a whole number: as a real, as an integer while it is small, or always so. */
export const AS_REAL = 0;
export const AS_COMPACT_REAL = 1;
export const AS_INTEGER = 2;

/** A column's plan, in words of 32 bits: its cell, the kinds that it converts, and how it stores them. */
export const COLUMN_SOURCE = 0;
export const COLUMN_KINDS = 1;
export const COLUMN_STORAGE = 2;
export const COLUMN_IS_KEY = 3;
export const COLUMN_MARK = 4;
export const COLUMN_DATES = 5;
/** Whether the host has to check what the column does not convert. */
export const COLUMN_CHECKS = 6;
export const COLUMN_WORDS = 7;

/** A cell of the present record, in words. The last three hold for the whole block. */
export const CELL_NUMBER = 0;
export const CELL_START = 2;
export const CELL_END = 3;
export const CELL_KIND = 4;
export const CELL_MAY_BE_NULL = 5;
export const CELL_EVIDENCE = 6;
export const CELL_DATE_ORDER = 7;
export const CELL_WORDS = 8;

/** Orders of dates. With 0, none is looked for. */
export const DMY = 1;
export const MDY = 2;
export const YMD = 3;

/** Anything longer is text. */
export const MAX_NUMBER_BYTES = 400;
export const POWER_BYTES = 24;

/** Flags of `scan`. */
export const HAS_QUOTES = 1;
export const DOUBTS_QUOTES = 2;
export const HAS_SHORT_ROWS = 4;
export const IS_SPACED = 8;

export const GIVE_UP = -1;
