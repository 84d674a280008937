/** How does a column write its numbers? Its own values decide, and the file's other columns only where they cannot. */
import { excerpt, FileError } from "../errors.ts";
import * as kind from "./kinds.ts";

/** What stands between the whole and the fractional part of a number. */
export type Decimal = "point" | "comma";
/** What stands between groups of digits. `" "` and `"'"` mean the same: any space, or an apostrophe. */
export type Thousands = "," | "." | " " | "'" | "none";
export const THOUSANDS: readonly Thousands[] = [",", ".", " ", "'", "none"];

/** A column with no values gets no type, so that later files can put anything in it. */
export type ColumnType = "INTEGER" | "REAL" | "TEXT" | "";

export interface Notation {
  /** The kinds that are numbers. */
  readonly kinds: number;
  /** The decimal mark's code unit. */
  readonly mark: number;
}

export interface NumberHints {
  readonly delimiter: string;
  readonly decimal?: Decimal;
  readonly thousands?: Thousands;
  /** For each column, whether the user has said that it holds numbers. */
  readonly demanded: readonly boolean[];
}

const INTEGERS = kind.INTEGER | kind.NEGATIVE;
const EXPONENTS = kind.EXPONENT | kind.BARE_EXPONENT;
const POINT_FRACTIONS = kind.POINT | kind.POINT_OR_GROUP | kind.PADDED | kind.EXPONENT;
const COMMA_FRACTIONS = kind.COMMA | kind.NO_LIST | kind.COMMA_OR_GROUP | kind.EXPONENT;
const GROUPED_BY_COMMA = kind.COMMA_GROUPS | kind.COMMA_OR_GROUP;
const GROUPED_BY_POINT = kind.POINT_GROUPS | kind.POINT_CODE | kind.POINT_OR_GROUP | kind.PADDED;
const GROUPED_BY_SPACE = kind.SPACE_GROUPS | kind.SPACE_CODE;
const SAYS_POINT = kind.POINT | kind.COMMA_GROUPS;
const SAYS_COMMA = kind.COMMA | kind.POINT_GROUPS;
const SURELY_COMMA = kind.NO_LIST | kind.POINT_GROUPS;
const IN_DOUBT = kind.POINT_OR_GROUP | kind.COMMA_OR_GROUP;
const CODES_ALONE = kind.PLUS | kind.PLUS_CODE | kind.BARE_EXPONENT;
/** What only `--type` makes a number. */
export const ON_REQUEST = kind.ZEROS | kind.MONEY | kind.LOSSY | kind.LONG_INTEGER;
export const NO_NUMBERS_AT_ALL = kind.TEXT | kind.DATE | kind.SHORT_DATE;
export const NOT_NUMBERS = NO_NUMBERS_AT_ALL | ON_REQUEST;

/** As JavaScript writes numbers, and so as a transform does. */
export const PLAIN: Notation = {
  kinds: INTEGERS | POINT_FRACTIONS,
  mark: kind.POINT_CODE_UNIT,
};

export function isNumberIn({ kinds }: Notation, cellKind: number): boolean {
  return (cellKind & ~kinds) === 0;
}

export function fractionsOf({ mark }: Notation): number {
  return EXPONENTS | (mark === kind.POINT_CODE_UNIT ? POINT_FRACTIONS : COMMA_FRACTIONS);
}

function widened({ kinds, mark }: Notation, own: number, isDemanded: boolean): Notation {
  return { kinds: kinds | (isDemanded ? ON_REQUEST | CODES_ALONE : vouchedFor(own)), mark };
}

/** The kinds that might be codes, and that a column's other values show to be numbers. */
function vouchedFor(own: number): number {
  if (own & (POINT_FRACTIONS | COMMA_FRACTIONS)) return own & CODES_ALONE;
  if (own & kind.NEGATIVE) return own & (kind.PLUS | kind.PLUS_CODE);
  return own & kind.INTEGER ? own & kind.PLUS : 0;
}

/** For a column that a transform makes. */
export function plainNotation(own: number, isDemanded: boolean): Notation {
  return widened(PLAIN, own, isDemanded);
}

export function typeOf(evidence: number, notation: Notation): ColumnType {
  if (evidence === 0) return "";
  if (!isNumberIn(notation, evidence)) return "TEXT";
  return evidence & fractionsOf(notation) ? "REAL" : "INTEGER";
}

function notationWith(decimal: Decimal, groups: number): Notation {
  return decimal === "point"
    ? { kinds: PLAIN.kinds | groups & ~GROUPED_BY_POINT, mark: kind.POINT_CODE_UNIT }
    : {
      kinds: INTEGERS | COMMA_FRACTIONS | groups & ~GROUPED_BY_COMMA,
      mark: kind.COMMA_CODE_UNIT,
    };
}

/** The kinds that count as grouped numbers in a column. */
function groupsOf(own: number, { decimal, thousands }: NumberHints): number {
  if (thousands === "none") return 0;
  if (thousands === ",") return GROUPED_BY_COMMA;
  if (thousands === ".") return GROUPED_BY_POINT;
  if (thousands !== undefined) return GROUPED_BY_SPACE;
  const codes = kind.SPACE_CODE | kind.POINT_CODE;
  // `--decimal point` alone keeps `1,234` as text.
  if ((own & ~codes) === 0 || (decimal === "point" && !(own & kind.COMMA_GROUPS))) {
    return kind.SPACE_GROUPS | (own & kind.SPACE_GROUPS ? kind.SPACE_CODE : 0);
  }
  return GROUPED_BY_COMMA | GROUPED_BY_POINT | GROUPED_BY_SPACE;
}

/** For a column whose only marks stand before three digits. */
function decimalInDoubt(own: number, others: number, hints: NumberHints): Decimal | undefined {
  if ((own & IN_DOUBT) === IN_DOUBT) return undefined;
  const hasCommas = (own & kind.COMMA_OR_GROUP) !== 0;
  const hasSemicolons = hints.delimiter === ";";
  // Where something else groups the digits, the mark is decimal.
  if (own & kind.SPACE_GROUPS || hints.thousands) return hasCommas ? "comma" : "point";
  const saysPoint = (others & SAYS_POINT) !== 0;
  const saysComma = (others & SAYS_COMMA) !== 0;
  if (saysPoint && saysComma) return undefined;
  // Another column's `0,12` may be a pair. Points group digits only if they do so elsewhere, or
  // this column has both 950 and 12.500.
  const isWhole = own & kind.INTEGER && own & kind.PADDED && hasSemicolons;
  if (others & kind.POINT_GROUPS) return "comma";
  if (!hasCommas && saysComma) return isWhole ? "comma" : undefined;
  if (others & SURELY_COMMA) return hints.delimiter === "," ? undefined : "comma";
  if (hasCommas) {
    // Semicolons suggest decimal commas, and another column's `1.5` might be a version.
    return saysPoint && (!hasSemicolons || others & kind.COMMA_GROUPS) ? "point" : undefined;
  }
  // Prices seldom have three decimals.
  if (hasSemicolons || own & kind.MONEY) return saysPoint ? "point" : undefined;
  // No way of writing fractions gives both 950 and 12.500.
  const isUneven = own & kind.INTEGER && (own & kind.PADDED || hints.delimiter !== ",");
  return isUneven && !saysPoint ? undefined : "point";
}

function decimalOf(own: number, others: number, hints: NumberHints): Decimal | undefined {
  const { decimal, thousands, delimiter } = hints;
  // A flag settles doubt, and there is none about a column of `2.25` and the like.
  if (own & kind.POINT && !(own & (COMMA_FRACTIONS & ~kind.EXPONENT | kind.POINT_GROUPS))) {
    return "point";
  }
  if (decimal !== undefined) return decimal;
  if (thousands === "," || thousands === ".") return thousands === "," ? "point" : "comma";
  if (own & SAYS_POINT) return own & SAYS_COMMA ? undefined : "point";
  if (own & SURELY_COMMA) return "comma";
  if (own & kind.COMMA) {
    const mightBeList = delimiter === "," || others & SAYS_POINT;
    return mightBeList && !(others & SURELY_COMMA) ? undefined : "comma";
  }
  if (own & kind.POINT_CODE) return "comma";
  return own & IN_DOUBT ? decimalInDoubt(own, others, hints) : "point";
}

/** Groups with no fraction and no small number among them may be part numbers, such as `10.200.300`. */
function mightBeCodes(kinds: number): boolean {
  return (kinds & (kind.INTEGER | kind.POINT | kind.COMMA)) === 0;
}

function doubtAbout(name: string, own: number, isDemanded: boolean): FileError {
  const column = `column ${excerpt(name)}`;
  if (own & (kind.COMMA | kind.COMMA_OR_GROUP)) {
    const ways = [
      "--decimal comma if they are",
      ...own & kind.COMMA ? [] : ["--thousands , if they group digits"],
      ...isDemanded ? [] : ["--decimal point to keep them as text"],
    ];
    const advice = ways.map((way, i) => i > 0 && i === ways.length - 1 ? `or ${way}` : way).join(
      ", ",
    );
    return new FileError(`the commas in ${column} may or may not be decimal; use ${advice}`);
  }
  return new FileError(
    `the points in ${column} may or may not be decimal; use --decimal point if they are, ` +
      "or --thousands . if they group digits",
  );
}

/** The notation of each column. One that holds any text has no say, and no doubt is raised about it. */
export function notationsOf(
  names: readonly string[],
  evidence: readonly number[],
  hints: NumberHints,
): Notation[] | FileError {
  const numeric = evidence.map((kinds, i) =>
    kinds & (hints.demanded[i] ? NO_NUMBERS_AT_ALL : NOT_NUMBERS) ? 0 : kinds
  );
  // A column in doubt has none of the kinds that are looked for in the others.
  const all = numeric.reduce((a, b) => a | b, 0);
  const sure = numeric.reduce((a, b) => mightBeCodes(b) ? a : a | b, 0);
  const notations = [];
  for (const [i, own] of numeric.entries()) {
    const isDemanded = hints.demanded[i];
    // Where a column must hold numbers, `--decimal point` cannot mean that it is to stay text.
    const free = isDemanded && own & SURELY_COMMA ? { ...hints, decimal: undefined } : hints;
    const decimal = decimalOf(own, all, free);
    const restsOnCodes = decimal !== decimalOf(own, sure, free);
    if (decimal === undefined || restsOnCodes) return doubtAbout(names[i], own, isDemanded);
    const groups = groupsOf(isDemanded ? own | kind.COMMA_GROUPS : own, hints);
    notations.push(widened(notationWith(decimal, groups), own, isDemanded));
  }
  return notations;
}
