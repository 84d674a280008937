/** What a thread does with one block of a staged load. */
import { type Conversion, convert, type RowsSummary } from "../load/convert.ts";
import { parseBlock } from "../load/parse.ts";
import { type CsvBlock, OVERSIZE } from "../load/reader.ts";
import type { Column } from "../load/schema.ts";
import { AS_COMPACT_REAL, AS_INTEGER, AS_REAL } from "../kernel/layout.ts";
import { type Pages, PageWriter } from "./pages.ts";
import { scanBlock } from "./scan.ts";

export interface StageTask {
  block: CsvBlock;
  conversion: Conversion;
  /** The rows get this one and those after it. They only keep the order within the stage. */
  firstRowid: number;
  /** Shared memory for the pages. */
  room: Uint8Array;
}

export interface StagedRows extends RowsSummary {
  pages: Pages;
}

/** How the `Inserter` and the table together would store a whole number. */
function storageOf({ type, coercesTo, isUntyped }: Column): number {
  if (coercesTo !== undefined) return coercesTo === "real" ? AS_COMPACT_REAL : AS_INTEGER;
  if (type === "INTEGER") return AS_INTEGER;
  return type === "REAL" && !isUntyped ? AS_COMPACT_REAL : AS_REAL;
}

export async function stageBlock(task: StageTask): Promise<StagedRows> {
  const { block, conversion, firstRowid, room } = task;
  const options = { storages: conversion.schema?.columns.map(storageOf) ?? [], firstRowid, room };
  const scanned = block === OVERSIZE ? undefined : scanBlock(block, conversion, options);
  if (scanned !== undefined) return scanned;
  const records = parseBlock(block, conversion.dialect);
  const { values, lines: _, ...summary } = await convert(records, conversion);
  return { ...summary, pages: new PageWriter(options).finish(values) };
}
