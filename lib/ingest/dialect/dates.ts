/** Which date is this? The order of its parts is never guessed: the user gives it. */
import { DATE, SHORT_DATE, TEXT } from "./kinds.ts";

/** The order of day, month and year in a file's dates. */
export type DateOrder = "dmy" | "mdy" | "ymd";
export const DATE_ORDERS: readonly DateOrder[] = ["dmy", "mdy", "ymd"];

/** Has the shape of a date, but is none in the order given. */
export const IMPOSSIBLE_DATE = -1;
/** As in POSIX, a year of two digits is one from 1969 to 2068. */
export const FIRST_SHORT_YEAR = 1969;

const MONTHS =
  "january february march april may june july august september october november december".split(
    " ",
  );
const TIME = String
  .raw`(?:(?:T|,? +)(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)? ?([ap]m)?(Z|[+-]\d\d:\d\d)?)?`;
const IN_DIGITS = new RegExp(String.raw`^(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})${TIME}$`, "i");
const WITH_NAME = new RegExp(
  String.raw`^(\d{1,4}|[a-z]{3,9})([-/ ])(\d\d?|[a-z]{3,9}),?\2(\d{1,4})${TIME}$`,
  "i",
);

interface Parts {
  year: string;
  month: number;
  day: number;
  time: (string | undefined)[];
}

function monthNamed(name: string): number {
  return MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;
}

function partsOf(cell: string, order: DateOrder): Parts | undefined {
  const text = cell.trim();
  const match = IN_DIGITS.exec(text) ?? WITH_NAME.exec(text);
  if (match === null) return undefined;
  const [, a, separator, b, c, ...time] = match;
  const named = [a, b].map(monthNamed);
  // A long year at the front, or the name of a month, shows the order by itself.
  const own = named[0] > 0
    ? "mdy"
    : a.length === 4
    ? "ymd"
    : named[1] > 0 && (order === "mdy" || c.length === 4)
    ? "dmy"
    : order === "ymd" && c.length === 4
    ? undefined
    : order;
  if (separator === " " && !named.some(Boolean)) return undefined;
  if (own === undefined) return { year: c, month: 0, day: 0, time };
  const part = (letter: string): string => [a, b, c][own.indexOf(letter)];
  const year = part("y");
  const month = named[own.indexOf("m")] || Number(part("m"));
  const day = Number(part("d"));
  if (Number.isNaN(month + day) || (year.length !== 4 && year.length !== 2)) return undefined;
  // 1.2.10 is more likely a version.
  if (year.length === 2 && separator === "." && a.length + b.length + c.length < 6) {
    return undefined;
  }
  return { year, month, day, time };
}

const twoDigits = (value: number): string => `${value}`.padStart(2, "0");

function isoTime(
  [hours, minutes, seconds = "", half, zone = ""]: Parts["time"],
): string | undefined {
  if (hours === undefined) return "";
  const hour = half ? Number(hours) % 12 + (/p/i.test(half) ? 12 : 0) : Number(hours);
  const isPossible = Number(hours) <= (half ? 12 : 23) && Number(minutes) < 60 &&
    Number(seconds.slice(1)) < 61;
  return isPossible ? ` ${twoDigits(hour)}:${minutes}${seconds}${zone}` : undefined;
}

function isoOf({ year: written, month, day, time }: Parts): string | undefined {
  const year = written.length === 4
    ? Number(written)
    : FIRST_SHORT_YEAR + (Number(written) + 100 - FIRST_SHORT_YEAR % 100) % 100;
  // The calendar repeats after 400 years, and `Date.UTC` takes a year under 100 for one after 1900.
  const days = new Date(Date.UTC(2000 + year % 400, month, 0)).getUTCDate();
  const clock = isoTime(time);
  if (month < 1 || month > 12 || day < 1 || day > days || clock === undefined) return undefined;
  return `${`${year}`.padStart(4, "0")}-${twoDigits(month)}-${twoDigits(day)}${clock}`;
}

/** The kind of a cell that is no number. */
export function dateKindOf(cell: string, order: DateOrder): number {
  const parts = partsOf(cell, order);
  if (parts === undefined) return TEXT;
  const isShort = parts.year.length === 2;
  if (isoOf(parts) === undefined) return isShort ? TEXT : IMPOSSIBLE_DATE;
  return isShort ? SHORT_DATE : DATE;
}

/** A cell whose kind is a date, in ISO 8601. One that is so already stays as it is written. */
export function isoDate(cell: string, order: DateOrder): string {
  const isIso = /^\d{4}-\d\d-\d\d([T ]\d\d:[\d:.Z+-]+)?$/.test(cell);
  return isIso ? cell : isoOf(partsOf(cell, order)!)!;
}

/** The kinds that a column converts. `12-03-24` might be a code, so it counts only among dates alone. */
export function dateKindsOf(evidence: number): number {
  return (evidence & ~(DATE | SHORT_DATE)) === 0 ? evidence : evidence & DATE;
}
