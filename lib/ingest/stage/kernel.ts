/** This thread's instance of the kernel, made on first use. It does one job at a time, from `reset` on. */
import { lastRecordEnd, type Separators } from "../../support/csv/records.ts";
import { KERNEL_BASE64 } from "./kernel.gen.ts";

/** See `kernel/host.ts`. */
export interface PageHost {
  addLeaf(page: number, lastRowid: number): void;
  addOverflow(page: number, hasNext: number): void;
  addLink(offset: number): void;
}

export interface CellHost {
  kindOf(cell: number, start: number, end: number): number;
  putCell(column: number, start: number, end: number, kind: number): boolean;
  isRow(start: number, end: number): boolean;
}

export interface Kernel {
  readonly memory: WebAssembly.Memory;
  reset(): void;
  allocate(bytes: number): number;
  beginPages(pageBytes: number, columns: number, firstRowid: number): void;
  putNull(): void;
  putInteger(value: bigint): void;
  putNumber(value: number, storage: number): void;
  reserve(bytes: number): number;
  endText(length: number): void;
  endRow(): void;
  endLeaf(): void;
  plan(
    cells: number,
    width: number,
    columns: number,
    columnCount: number,
    nulls: number,
    secondNames: number,
  ): void;
  scan(input: number, length: number, delimiter: number, flags: number): number;
  readonly lineCount: { value: number };
  readonly lastStart: { value: number };
  readonly lastEnd: { value: number };
  lastRecordEnd(start: number, length: number, delimiter: number, quote: number): number;
}

/** Whom the kernel calls in its present job. */
export const hosts: { pages?: PageHost; cells?: CellHost } = {};
let instance: Kernel | undefined;
let bytes: Uint8Array = new Uint8Array(0);

function instantiate(): Kernel {
  const host: PageHost & CellHost = {
    addLeaf: (page, lastRowid) => hosts.pages!.addLeaf(page, lastRowid),
    addOverflow: (page, hasNext) => hosts.pages!.addOverflow(page, hasNext),
    addLink: (offset) => hosts.pages!.addLink(offset),
    kindOf: (cell, start, end) => hosts.cells!.kindOf(cell, start, end),
    putCell: (column, start, end, kind) => hosts.cells!.putCell(column, start, end, kind),
    isRow: (start, end) => hosts.cells!.isRow(start, end),
  };
  const module = new WebAssembly.Module(Uint8Array.fromBase64(KERNEL_BASE64));
  return new WebAssembly.Instance(module, { host: { ...host } }).exports as unknown as Kernel;
}

/** Starts a job. */
export function freshKernel(): Kernel {
  (instance ??= instantiate()).reset();
  return instance;
}

/** The kernel's memory. A call of the kernel may grow it, which empties older views. */
export function kernelBytes(): Uint8Array {
  return bytes.length > 0 ? bytes : bytes = new Uint8Array(instance!.memory.buffer);
}

/** Returns the address of a copy. */
export function copyIn(kernel: Kernel, data: ArrayBufferView): number {
  const address = kernel.allocate(data.byteLength);
  kernelBytes().set(new Uint8Array(data.buffer, data.byteOffset, data.byteLength), address);
  return address;
}

/** The end of the last record or of one near it, or 0. It is several times as fast as `lastRecordEnd`. */
export function lateRecordEnd(block: Uint8Array, separators: Separators): number {
  const { delimiter, spaced, unquoted, backslash } = separators;
  if (spaced || unquoted || backslash) return lastRecordEnd(block, separators);
  const kernel = freshKernel();
  const start = copyIn(kernel, block);
  return kernel.lastRecordEnd(start, block.length, delimiter.charCodeAt(0), 0x22) ||
    lastRecordEnd(block, separators);
}
