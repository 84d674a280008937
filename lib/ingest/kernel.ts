/** This thread's instance of the kernel, made on first use. It does one job at a time, from `reset` on. */
import { lastRecordEnd, type Separators } from "../support/csv/records.ts";
import { KERNEL_BASE64 } from "./kernel.gen.ts";

/** See `kernel/host.ts`. */
export interface PageHost {
  addLeaf(page: number, lastRowid: number): void;
  addOverflow(page: number, hasNext: number): void;
  addLink(offset: number): void;
}

export interface CellHost {
  addExample(cell: number, start: number, end: number, kind: number, line: number): void;
  putCell(column: number, start: number, end: number, kind: number): boolean;
  isRow(start: number, end: number): boolean;
}

export interface Kernel {
  readonly memory: WebAssembly.Memory;
  readonly CELL: { value: number };
  kindOfCell(length: number): number;
  numberOfCell(length: number, decimalMark: number): number;
  dateKindOfCell(length: number, order: number): number;
  readonly ISO_DATE: { value: number };
  readonly isoBytes: { value: number };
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
  lastRecordEnd(start: number, length: number, delimiter: number, quote: number): number;
}

/** Up to this length, a loop encodes faster than a call. */
const SHORT_TEXT = 32;
const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Whom the kernel calls in its present job. */
export const hosts: { pages?: PageHost; cells?: CellHost } = {};
let instance: Kernel | undefined;
let bytes: Uint8Array = new Uint8Array(0);

function putPowerOfTen(power: number, entry: number): void {
  // So many bits more leave 128 after the division by the largest power.
  const extra = 1300;
  const scale = 10n ** BigInt(Math.abs(power));
  const scaled = power < 0 ? (1n << BigInt(extra)) / scale : scale << BigInt(extra);
  const length = scaled.toString(2).length;
  const top = scaled >> BigInt(length - 128);
  const view = new DataView(instance!.memory.buffer, entry);
  view.setBigUint64(0, top, true);
  view.setBigUint64(8, top >> 64n, true);
  view.setInt32(16, length - 1 - extra, true);
}

function parseDigits(start: number, end: number, power: number): number {
  return Number(`${kernelText(start, end).replace(/\D/g, "")}e${power}`);
}

function instantiate(): Kernel {
  const host: PageHost & CellHost = {
    addLeaf: (page, lastRowid) => hosts.pages!.addLeaf(page, lastRowid),
    addOverflow: (page, hasNext) => hosts.pages!.addOverflow(page, hasNext),
    addLink: (offset) => hosts.pages!.addLink(offset),
    addExample: (cell, start, end, kind, line) =>
      hosts.cells!.addExample(cell, start, end, kind, line),
    putCell: (column, start, end, kind) => hosts.cells!.putCell(column, start, end, kind),
    isRow: (start, end) => hosts.cells!.isRow(start, end),
  };
  const module = new WebAssembly.Module(Uint8Array.fromBase64(KERNEL_BASE64));
  return new WebAssembly.Instance(module, { host: { ...host, putPowerOfTen, parseDigits } })
    .exports as unknown as Kernel;
}

/** For the parsers of one cell, which disturb no job. */
export function theKernel(): Kernel {
  return instance ??= instantiate();
}

/** Starts a job. */
export function freshKernel(): Kernel {
  theKernel().reset();
  return theKernel();
}

/** The kernel's memory. A call of the kernel may grow it, which empties older views. */
export function kernelBytes(): Uint8Array {
  return bytes.length > 0 ? bytes : bytes = new Uint8Array(instance!.memory.buffer);
}

/** A call of the decoder costs several times as much as a number's few characters do. */
export function kernelText(start: number, end: number): string {
  const part = kernelBytes().subarray(start, end);
  let all = part.length > 32 ? 0x80 : 0;
  for (let i = 0; i < part.length && all < 0x80; i++) all |= part[i];
  return all < 0x80 ? Reflect.apply(String.fromCharCode, null, part) : decoder.decode(part);
}

/** Writes a string where there is room for three bytes a character, and returns its length in bytes. */
export function writeText(text: string, start: number): number {
  const memory = kernelBytes();
  let length = 0;
  if (text.length <= SHORT_TEXT) {
    for (; length < text.length && text.charCodeAt(length) < 0x80; length++) {
      memory[start + length] = text.charCodeAt(length);
    }
  }
  return length < text.length ? encoder.encodeInto(text, memory.subarray(start)).written : length;
}

/** Whether the kernel can split records that are written so. */
export function isCommon({ backslash, singleQuoted, aligned, comment }: Separators): boolean {
  return !backslash && !singleQuoted && !aligned && comment === undefined;
}

/** Returns the address of a copy. */
export function copyIn(kernel: Kernel, data: ArrayBufferView): number {
  const address = kernel.allocate(data.byteLength);
  kernelBytes().set(new Uint8Array(data.buffer, data.byteOffset, data.byteLength), address);
  return address;
}

/** The end of the last record or of one near it, or 0. It is several times as fast as `lastRecordEnd`. */
export function lateRecordEnd(block: Uint8Array, separators: Separators): number {
  const { delimiter, spaced, unquoted } = separators;
  if (spaced || unquoted || !isCommon(separators)) return lastRecordEnd(block, separators);
  const kernel = freshKernel();
  const start = copyIn(kernel, block);
  return kernel.lastRecordEnd(start, block.length, delimiter.charCodeAt(0), 0x22) ||
    lastRecordEnd(block, separators);
}
