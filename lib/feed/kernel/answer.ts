/**
 * Writes answers into the output buffer. `to` is where the next byte goes, and `limit` is the end of
 * the buffer, after which there is a margin. Each function returns the new `to`.
 */
import { flush } from "./host";
import { OP_BYTES, OP_ID, OP_ID_LENGTH, OP_KIND } from "./layout";
import { operationAt } from "./scan/scan";
import { copyBlocks } from "./text";

/** The length of `{"success":false,"id":`. With `true`, it is one less. */
const FAILURE_PREFIX_BYTES = 22;

function appendInPieces(start: usize, limit: usize, from: usize, length: u32): usize {
  let to = start;
  for (let done: u32 = 0; done < length;) {
    if (to >= limit) to = flush(to);
    const piece = min<u32>(length - done, limit - to);
    copyBlocks(to, from + done, piece);
    to += piece;
    done += piece;
  }
  return to;
}

/** @inline */
export function append(to: usize, limit: usize, from: usize, length: u32): usize {
  if (to + length > limit) return appendInPieces(to, limit, from, length);
  copyBlocks(to, from, length);
  return to + length;
}

/** Answers the applied operations from `first` up to `end`. */
export function answer(start: usize, limit: usize, first: u32, end: u32): usize {
  let to = start;
  for (let op = operationAt(first); op < operationAt(end); op += OP_BYTES) {
    if (to >= limit) to = flush(to);
    // Selects in place of a branch, which hits and misses in random order would defeat.
    const success = load<u32>(op, OP_KIND);
    store<u64>(to, packed('{"succes'));
    store<u64>(to, select<u64>(packed('s":true,'), packed('s":false'), success), 8);
    store<u64>(to, select<u64>(packed('"id":'), packed(',"id":'), success), 16);
    to += FAILURE_PREFIX_BYTES - success;
    to = append(to, limit, load<u32>(op, OP_ID), load<u32>(op, OP_ID_LENGTH));
    store<u16>(to, packed("}\n"));
    to += 2;
  }
  return to;
}
