/** The loader's kernel, in AssemblyScript: from CSV bytes to SQLite pages. `../kernel.ts` hosts it. */
export { CELL, dateKindOfCell, ISO_DATE, kindOfCell, numberOfCell } from "./cell";
export { isoBytes } from "./dates";
export { allocate, reset } from "./memory";
export {
  beginPages,
  endLeaf,
  endRow,
  endText,
  putInteger,
  putNull,
  putNumber,
  reserve,
} from "./pages";
export { lineCount, plan, scan } from "./scan";
export { lastRecordEnd } from "./split";
