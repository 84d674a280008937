/**
 * What the loader's threads run. A block's values go back as one text and one array of doubles,
 * since cloning them one by one would cost the writing thread as much as parsing them did.
 */
import type { WorkerPool } from "../../threads/pool/worker_pool.ts";
import { withTransfer } from "../../send/values/transfer.ts";
import { stageBlock, type StagedRows, type StageTask } from "../stage/task.ts";
import { type Conversion, convert, type Insertable, type RowsSummary } from "./convert.ts";
import { parseBlock, type Records } from "./parse.ts";
import type { CsvBlock } from "./reader.ts";
import type { Value } from "./transform.ts";

/** In a bundle this is the bundle, whose own default export must then lead here. */
export const TASK_MODULE: string = import.meta.url;

/** Records go as JSON, which is quicker than cloning an array for each row. */
export type ConvertTask =
  & { conversion: Conversion }
  & ({ block: CsvBlock } | { recordsJson: string });

/** The loader's threads. A `StageTask` gives `StagedRows`, and any other `PackedRows`. */
export type LoadPool = WorkerPool<ConvertTask | StageTask, PackedRows | StagedRows>;

export interface PackedRows extends RowsSummary {
  /** For each value: -1 for a number, -2 for null, or else the length of its text. */
  shapes: Int32Array;
  numbers: Float64Array;
  /** All the texts in UTF-8. Unlike a string, this can be freed as soon as it is used. */
  utf8: Uint8Array;
  lines: Int32Array;
}

const NUMBER = -1;
const NULL = -2;
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const encoder = new TextEncoder();

export function arraysOf({ shapes, numbers, utf8, lines }: PackedRows): ArrayBufferView[] {
  return [shapes, numbers, utf8, lines];
}

/** Values are made only as they are bound. A block's worth at once would keep the collector busy. */
export function unpack(
  { shapes, numbers, utf8, ...rest }: PackedRows,
  records: () => Records,
): Insertable {
  const text = decoder.decode(utf8);
  let next = 0;
  let number = 0;
  let at = 0;
  const nextValues = (target: Value[]): void => {
    for (let i = 0; i < target.length; i++) {
      const shape = shapes[next++];
      target[i] = shape === NUMBER
        ? numbers[number++]
        : shape === NULL
        ? null
        : text.slice(at, at += shape);
    }
  };
  return { ...rest, records, nextValues };
}

export function recordsOf(task: ConvertTask): Records {
  return "recordsJson" in task
    ? JSON.parse(task.recordsJson)
    : parseBlock(task.block, task.conversion.dialect);
}

export default async function run(
  task: ConvertTask | StageTask,
): Promise<PackedRows | StagedRows> {
  if ("room" in task) return await stageBlock(task);
  const { values, ...rest } = await convert(recordsOf(task), task.conversion);
  const shapes = new Int32Array(values.length);
  const numbers: number[] = [];
  const texts: string[] = [];
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    shapes[i] = value === null ? NULL : typeof value === "number" ? NUMBER : value.length;
    if (typeof value === "number") numbers.push(value);
    else if (value !== null) texts.push(value);
  }
  const packed = {
    ...rest,
    shapes,
    numbers: new Float64Array(numbers),
    utf8: encoder.encode(texts.join("")),
    lines: new Int32Array(rest.lines),
  };
  return withTransfer(packed, arraysOf(packed).map(({ buffer }) => buffer as ArrayBuffer));
}
