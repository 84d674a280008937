/** What a value can look like, one bit each. This file is both TypeScript and AssemblyScript. */

export const INTEGER = 1 << 0;
export const TEXT = 1 << 1;
/** `1.5`. */
export const POINT = 1 << 2;
/** `1.234`, whose point might group thousands. With a zero at its end, it has `PADDED` too. */
export const POINT_OR_GROUP = 1 << 3;
export const PADDED = 1 << 4;
/** `1,5`, which might be a list. `0,5`, `-1,5` and `1,05` hardly are, and have `NO_LIST` too. */
export const COMMA = 1 << 5;
export const NO_LIST = 1 << 6;
/** `1,234`. */
export const COMMA_OR_GROUP = 1 << 7;
/** Grouping that leaves no doubt: `1,234,567`, `1.234,5`, and `1 234` or `1'234`. */
export const COMMA_GROUPS = 1 << 8;
export const POINT_GROUPS = 1 << 9;
export const SPACE_GROUPS = 1 << 10;
/** Grouped, but with the shape of a telephone number, `612 345 678`, or an address, `192.168.100.200`. */
export const SPACE_CODE = 1 << 11;
export const POINT_CODE = 1 << 12;
/** A real with no say on the decimal mark: `1e+21` or `12.`. */
export const EXPONENT = 1 << 13;
/** An integer that 64 bits hold and a double does not. */
export const LONG_INTEGER = 1 << 14;
/** Only with an order for dates: a date whose year has four digits, and one whose year has two. */
export const DATE = 1 << 15;
export const SHORT_DATE = 1 << 16;

/** Beside `INTEGER`: it is below zero. */
export const NEGATIVE = 1 << 17;
/** Numbers only among others that show it: `+44`, `+441234` and `12E3`. */
export const PLUS = 1 << 18;
export const PLUS_CODE = 1 << 19;
export const BARE_EXPONENT = 1 << 20;
/** Numbers only if the user says so: `007`; `$5`, `(5)` or `5-`; and one with digits that a double loses. */
export const ZEROS = 1 << 21;
export const MONEY = 1 << 22;
export const LOSSY = 1 << 23;
/** In place of a kind: it has the shape of a date, but is none in the order given. */
export const IMPOSSIBLE_DATE = -1;

export const POINT_CODE_UNIT = 0x2e;
export const COMMA_CODE_UNIT = 0x2c;
/** As in POSIX, a year of two digits is one from 1969 to 2068. */
export const FIRST_SHORT_YEAR = 1969;
