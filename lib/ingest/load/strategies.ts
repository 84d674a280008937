/** Four ways from a file's blocks to its converted rows. They give the same rows in the same order. */
import type { WorkerPool } from "../../pool/worker_pool.ts";
import { free, SharedBlocks } from "./buffers.ts";
import { type Conversion, convert, type Insertable } from "./convert.ts";
import { parseBlock, type Records } from "./parse.ts";
import type { CsvBlock } from "./reader.ts";
import { arraysOf, type ConvertTask, type PackedRows, unpack } from "./task.ts";

/** How a file is loaded. */
export type Strategy = "all" | "buffered" | "pool" | "pipeline";
export const STRATEGIES: readonly Strategy[] = ["all", "buffered", "pool", "pipeline"];

const BUFFERED_ROWS = 10_000;
/** Enough that no thread waits while the main one is writing. */
const BLOCKS_A_THREAD = 6;

/** `conversion` is asked for each block, since it drops its schema once that is known to be wrong. */
type StrategyRunner = (
  blocks: IteratorObject<CsvBlock>,
  conversion: () => Conversion,
  pool: WorkerPool<ConvertTask, PackedRows> | undefined,
) => AsyncIterable<Insertable>;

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
      nextValues(target): void {
        for (let i = 0; i < target.length; i++) target[i] = values[next++];
      },
    };
  }
}

async function* convertOnThreads(
  tasks: Iterable<ConvertTask>,
  pool: WorkerPool<ConvertTask, PackedRows>,
): AsyncGenerator<Insertable> {
  for await (const packed of pool.map(tasks, { maxInFlight: BLOCKS_A_THREAD * pool.threads })) {
    yield unpack(packed);
    arraysOf(packed).forEach(free);
  }
}

function parseHere(
  blocks: IteratorObject<CsvBlock>,
  conversion: () => Conversion,
): IteratorObject<Records> {
  return blocks.map((block) => parseBlock(block, conversion().dialect));
}

export const STRATEGY_RUNNERS: Record<Strategy, StrategyRunner> = {
  async *all(blocks, conversion) {
    yield* await Array.fromAsync(convertHere(parseHere(blocks, conversion), conversion));
  },
  buffered: (blocks, conversion) => convertHere(regroup(parseHere(blocks, conversion)), conversion),
  pool: (blocks, conversion, pool) =>
    convertOnThreads(
      parseHere(blocks, conversion).map((records) => ({
        recordsJson: JSON.stringify(records),
        conversion: conversion(),
      })),
      pool!,
    ),
  async *pipeline(blocks, conversion, pool) {
    const shared = new SharedBlocks();
    const tasks = blocks.map((block) => ({ block: shared.lend(block), conversion: conversion() }));
    for await (const converted of convertOnThreads(tasks, pool!)) {
      shared.reclaimOldest();
      yield converted;
    }
  },
};
