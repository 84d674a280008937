/** What a thread does with one block of a staged load. */
import { type Conversion, convert, type RowsSummary } from "../load/convert.ts";
import { parseBlock } from "../load/parse.ts";
import { type CsvBlock, OVERSIZE } from "../load/reader.ts";
import type { Column } from "../load/schema.ts";
import type { Affinity } from "../sqlite/table.ts";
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

/** The affinity that stores a value as the `Inserter` and the table together would. */
function storageOf({ type, coercesTo, isUntyped }: Column): Affinity {
  if (coercesTo !== undefined) return coercesTo === "real" ? "real" : "numeric";
  if (type === "INTEGER") return "numeric";
  return type === "REAL" && !isUntyped ? "real" : "none";
}

export async function stageBlock(task: StageTask): Promise<StagedRows> {
  const { block, conversion, firstRowid, room } = task;
  const affinities = conversion.schema?.columns.map(storageOf) ?? [];
  if (block !== OVERSIZE) {
    const writer = new PageWriter({ affinities, firstRowid, room, input: block });
    const summary = scanBlock(block, conversion, writer);
    if (summary !== undefined) return { ...summary, pages: writer.finish() };
  }
  const records = parseBlock(block, conversion.dialect);
  const { values, lines: _, ...summary } = await convert(records, conversion);
  // Only after the last await, since the writers of a thread share their buffer.
  const writer = new PageWriter({ affinities, firstRowid, room });
  for (let at = 0; at < values.length; writer.endRow()) {
    for (let i = 0; i < affinities.length; i++) writer.set(i, values[at++]);
  }
  return { ...summary, pages: writer.finish() };
}
