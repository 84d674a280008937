/** Entries as the script takes and returns them: see `script.ts`. */
import { Buffer } from "node:buffer";

const WORD = 4;

export interface QueueEntry {
  /** How many deliveries of it have failed. */
  readonly tries: number;
  readonly item: Uint8Array;
}

/** Items as entries that have had no tries. */
export function packItems(items: Uint8Array[]): Buffer {
  const bytes = Buffer.alloc(items.reduce((size, { length }) => size + 2 * WORD + length, 0));
  let at = 0;
  for (const item of items) {
    bytes.writeUInt32LE(WORD + item.length, at);
    bytes.set(item, at + 2 * WORD);
    at += 2 * WORD + item.length;
  }
  return bytes;
}

export function* stringsIn(bytes: Buffer): Generator<Buffer> {
  let end;
  for (let at = 0; at < bytes.length; at = end) {
    end = at + WORD + bytes.readUInt32LE(at);
    yield bytes.subarray(at + WORD, end);
  }
}

export function readEntry(entry: Buffer): QueueEntry {
  // A plain array, since a Buffer's `slice` does not copy.
  const item = new Uint8Array(entry.buffer, entry.byteOffset + WORD, entry.length - WORD);
  return { tries: entry.readUInt32LE(0), item };
}

export function readDeadEntry(entry: Buffer): QueueEntry & { reason: string } {
  const end = WORD + entry.readUInt32LE(0);
  return { reason: entry.toString("utf8", WORD, end), ...readEntry(entry.subarray(end)) };
}
