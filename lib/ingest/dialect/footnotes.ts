/** Which records at the end of a file are notes below the table? */
import { nextRecordEnd, parseRecords } from "../../support/csv/records.ts";
import type { Dialect } from "./dialect.ts";

/** Only so many records at the end are looked at. */
const MAX_RECORDS = 100;
const LABEL =
  /^((data )?sources?|(foot)?notes?|quellen?|anmerkung(en)?|fuentes?|notas?|fonte|bron)\b[^:]{0,12}:|^(\*+|[†‡©#]|\(\w\)|\[\w+\])\s*\S+\s/i;
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

interface Ending {
  start: number;
  /** Its cells that are not empty. */
  filled: string[];
  /** Whether only its first cell is filled. */
  isLone: boolean;
}

/**
 * `bytes` are whole records, up to the file's end. Notes have text in their first cell alone, below rows
 * that all have more. They start with a label such as `Source:`, or with a sentence after a blank line.
 */
export function findFootnotes(
  bytes: Uint8Array,
  dialect: Dialect,
): { start: number; texts: string[] } | undefined {
  if (dialect.names.length < 2) return undefined;
  const starts = [];
  for (let at = 0; at < bytes.length; at = nextRecordEnd(bytes, at, dialect)) starts.push(at);
  const records = starts.slice(-MAX_RECORDS).map((start, i, all): Ending => {
    const text = decoder.decode(bytes.subarray(start, all[i + 1]));
    const { rows: [cells = []], badQuoteAt } = parseRecords(text, dialect);
    const filled = cells.map((cell) => cell.trim()).filter(Boolean);
    const isLone = filled.length === 1 && cells[0].trim() !== "" && badQuoteAt === undefined;
    return { start, filled, isLone };
  });
  const tableEnd = records.findLastIndex(({ filled, isLone }) => filled.length > 0 && !isLone) + 1;
  const first = records.findIndex(({ isLone }, i) => isLone && i >= tableEnd);
  if (tableEnd === 0 || first < 0) return undefined;
  const { start, filled: [text] } = records[first];
  const isSparse = records.slice(0, tableEnd).some(({ isLone }) => isLone);
  const isSentence = (text.match(/\p{L}+/gu) ?? []).length >= 3;
  const signs = [LABEL.test(text), isSentence && first > tableEnd].filter(Boolean).length;
  if (signs < (isSparse ? 2 : 1)) return undefined;
  return { start, texts: records.slice(first).flatMap(({ filled }) => filled) };
}
