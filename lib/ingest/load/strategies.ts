/** Five ways from a file's blocks to its converted rows. They give the same rows in the same order. */
import { lateRecordEnd } from "../kernel.ts";
import type { StagedRows, StageTask } from "../stage/task.ts";
import { free, SharedBlocks } from "./buffers.ts";
import { type Conversion, convert, type Insertable } from "./convert.ts";
import { parseBlock, type Records } from "./parse.ts";
import { BLOCK_BYTES, type BlockReader } from "./reader.ts";
import {
  arraysOf,
  type ConvertTask,
  type LoadPool,
  type PackedRows,
  recordsOf,
  unpack,
} from "./task.ts";

/** How a file is loaded. */
export type Strategy = "all" | "buffered" | "pool" | "pipeline" | "staged";
export const STRATEGIES: readonly Strategy[] = ["all", "buffered", "pool", "pipeline", "staged"];

/** Larger than other blocks, since the last page of each stays partly empty. */
export const STAGED_BLOCK_BYTES = 2 ** 18;
const MAX_ROWID = 2 ** 30;
const BUFFERED_ROWS = 10_000;
/** Enough that no thread waits while the main one is writing. */
const BLOCKS_A_THREAD = 6;

/** `conversion` is asked for each block, since it drops its schema once that is known to be wrong. */
type StrategyRunner = (
  reader: BlockReader,
  conversion: () => Conversion,
  pool: LoadPool | undefined,
) => AsyncIterable<Insertable | StagedRows>;

function* regroup(parts: Iterable<Records>): Generator<Records> {
  let held: Records = { rows: [], lines: [], lineCount: 0 };
  for (const { rows, lines, lineCount, fatal } of parts) {
    for (let i = 0; i < rows.length; i++) {
      held.lines.push(held.lineCount + lines[i]);
      if (held.rows.push(rows[i]) < BUFFERED_ROWS) continue;
      yield held;
      held = { rows: [], lines: [], lineCount: 0 };
    }
    if (fatal) return yield { ...held, fatal: { ...fatal, line: held.lineCount + fatal.line } };
    held.lineCount += lineCount;
  }
  yield held;
}

async function* convertHere(
  parts: Iterable<Records>,
  conversion: () => Conversion,
): AsyncGenerator<Insertable> {
  for (const records of parts) {
    const { values, ...rest } = await convert(records, conversion());
    let next = 0;
    yield {
      ...rest,
      records: () => records,
      nextValues(target): void {
        for (let i = 0; i < target.length; i++) target[i] = values[next++];
      },
    };
  }
}

async function* convertOnThreads(
  tasks: IteratorObject<ConvertTask>,
  pool: LoadPool,
): AsyncGenerator<Insertable> {
  const sent: ConvertTask[] = [];
  const noted = tasks.map((task) => sent[sent.push(task) - 1]);
  for await (const result of pool.map(noted, { maxInFlight: BLOCKS_A_THREAD * pool.threads })) {
    const task = sent.shift()!;
    yield unpack(result as PackedRows, () => recordsOf(task));
    arraysOf(result as PackedRows).forEach(free);
  }
}

function parseHere(reader: BlockReader, conversion: () => Conversion): IteratorObject<Records> {
  return reader.blocks().map((block) => parseBlock(block, conversion().dialect));
}

export const STRATEGY_RUNNERS: Record<Strategy, StrategyRunner> = {
  async *all(reader, conversion) {
    yield* await Array.fromAsync(convertHere(parseHere(reader, conversion), conversion));
  },
  buffered: (reader, conversion) => convertHere(regroup(parseHere(reader, conversion)), conversion),
  pool: (reader, conversion, pool) =>
    convertOnThreads(
      parseHere(reader, conversion).map((records) => ({
        recordsJson: JSON.stringify(records),
        conversion: conversion(),
      })),
      pool!,
    ),
  async *pipeline(reader, conversion, pool) {
    const shared = new SharedBlocks(BLOCK_BYTES);
    const tasks = reader.blocks().map((block) => ({
      block: shared.lend(block),
      conversion: conversion(),
    }));
    for await (const converted of convertOnThreads(tasks, pool!)) {
      yield converted;
      shared.reclaimOldest();
    }
  },
  async *staged(reader, conversion, pool) {
    const inputs = new SharedBlocks(STAGED_BLOCK_BYTES);
    const outputs = new SharedBlocks(2 * STAGED_BLOCK_BYTES);
    let nextRowid = 1;
    const tasks = reader.blocks(STAGED_BLOCK_BYTES, lateRecordEnd).map((block): StageTask => {
      const firstRowid = nextRowid > MAX_ROWID ? 1 : nextRowid;
      // A block has no more rows than bytes.
      nextRowid = firstRowid + block.length;
      const room = outputs.lendRoom();
      return { block: inputs.lend(block), conversion: conversion(), firstRowid, room };
    });
    for await (const staged of pool!.map(tasks, { maxInFlight: BLOCKS_A_THREAD * pool!.threads })) {
      yield staged as StagedRows;
      inputs.reclaimOldest();
      outputs.reclaimOldest();
    }
  },
};
