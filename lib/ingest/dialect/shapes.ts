/** What a cell looks like, as far as that tells a row of data from a header or a note. */
import { kindOf, TEXT } from "./kinds.ts";

/** A "figure" is a date, a time, a share or Fortran's `1.5D+00`. A "code" has letters and digits, and no space. */
export type Shape = "number" | "figure" | "range" | "address" | "code" | "words" | "missing";

const FIGURE =
  /^\P{L}*\d\P{L}*$|^\d{4}-\d\d-\d\dT|^(\d\d?[-/ ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[-/ ]?\d\P{L}*$|^\d\P{L}*([ap]m|utc|gmt)$|^[-+]?\d*\.\d+d[-+]\d+$/iu;
const RANGE = /^([<>≤≥]=? ?\d+|\d{1,3} ?[-–] ?\d{1,3}|\d+\+|\d{4}[-–/]\d\d(\d\d)?)$/;
const ADDRESS = /^(https?:\/\/\S+|[^\s@]+@[^\s@]+\.\w+)$/;
const MISSING = /^(|#?n\/?a|n\.a\.|null|none|nan|-?inf|unknown|[-–—.?*:…_=]+|\\N)$/i;
const MAX_FIGURE_LENGTH = 200;

export function shapeOf(cell = ""): Shape {
  if (kindOf(cell) & ~TEXT) return "number";
  if (cell.length > MAX_FIGURE_LENGTH) return "words";
  if (MISSING.test(cell)) return "missing";
  if (RANGE.test(cell)) return "range";
  if (FIGURE.test(cell)) return "figure";
  return ADDRESS.test(cell) ? "address" : /\d/.test(cell) && !/\s/.test(cell) ? "code" : "words";
}

/** Whether a header would stand out above it. */
export function isValue(shape: Shape | undefined): boolean {
  return shape === "number" || shape === "figure" || shape === "range" || shape === "address";
}

export function isText(shape: Shape | undefined): boolean {
  return shape === "words" || shape === "code";
}
