/** A post in cells. Bodies are moved in whole cells, so their buffers need a margin. */
import { freeChain, takeCell } from "./cells";
import { annexFree, annexRead, annexWrite, outOfRoom } from "./host";
import {
  CELL_BYTES,
  CELL_NEXT,
  HEAD_BODY,
  HEAD_BODY_BYTES,
  HEAD_LENGTH,
  HEADER_FRESH_CELLS,
  HEADER_SPILL_ABOVE,
  IN_ANNEX,
  SLOT_CHARGE,
  TAIL_BODY,
  TAIL_BODY_BYTES,
} from "./layout";
import { BLOCK } from "./text";

/**
 * What a post counts against the limit. It depends on the post alone, never on the threads.
 * @inline
 */
export function chargeFor(length: u32): u32 {
  const tailCells = (length + (TAIL_BODY_BYTES - 1 - HEAD_BODY_BYTES)) / TAIL_BODY_BYTES;
  return SLOT_CHARGE + CELL_BYTES * (1 + tailCells);
}

/**
 * Copies from 16 to 32 bytes, as two blocks that overlap.
 * @inline
 */
function copyPart(to: usize, from: usize, length: u32): void {
  v128.store(to, v128.load(from));
  v128.store(to + length - BLOCK, v128.load(from + length - BLOCK));
}

/**
 * Stores at least one byte in a chain of cells that leads on to `rest`, and returns its first cell. If
 * the memory is full, it keeps nothing, and returns 0.
 */
export function writeTail(from: usize, length: u32, rest: usize): usize {
  const first = takeCell();
  let cell = first;
  for (let done: u32 = 0; cell != 0;) {
    copyPart(cell + TAIL_BODY, from + done, TAIL_BODY_BYTES);
    done += TAIL_BODY_BYTES;
    if (done >= length) {
      store<u32>(cell, rest, CELL_NEXT);
      return first;
    }
    const next = takeCell();
    store<u32>(cell, next, CELL_NEXT);
    cell = next;
  }
  freeChain(first);
  return 0;
}

/** Copies `length` bytes out of a chain, and returns the cell after the last one read. */
export function readTail(first: usize, to: usize, length: u32): usize {
  let cell = first;
  for (let done: u32 = 0; done < length; done += TAIL_BODY_BYTES) {
    copyPart(to + done, cell + TAIL_BODY, TAIL_BODY_BYTES);
    cell = load<u32>(cell, CELL_NEXT);
  }
  return cell;
}

/** Whether new tails belong in the annex. */
export function isSpilling(): bool {
  return atomic.load<u32>(HEADER_FRESH_CELLS) > load<u32>(HEADER_SPILL_ABOVE);
}

export function storeTail(from: usize, length: u32): usize {
  let tail = isSpilling() ? annexWrite(from, length) : 0;
  if (tail == 0) tail = writeTail(from, length, 0);
  if (tail == 0) outOfRoom();
  return tail;
}

/**
 * Makes a post of the start of a body, and of a `tail` that holds the rest.
 * @inline
 */
export function writeHead(body: usize, length: u32, tail: usize): usize {
  const post = takeCell();
  if (post == 0) outOfRoom();
  store<u32>(post, tail, CELL_NEXT);
  store<u32>(post, length, HEAD_LENGTH);
  copyPart(post + HEAD_BODY, body, HEAD_BODY_BYTES);
  return post;
}

/**
 * Copies a post's body out, and returns its end.
 * @inline
 */
export function readBody(post: usize, to: usize): usize {
  const length = load<u32>(post, HEAD_LENGTH);
  const tail = load<u32>(post, CELL_NEXT);
  copyPart(to, post + HEAD_BODY, HEAD_BODY_BYTES);
  if (tail & IN_ANNEX) annexRead(tail, to + HEAD_BODY_BYTES, length - HEAD_BODY_BYTES);
  else if (tail != 0) readTail(tail, to + HEAD_BODY_BYTES, length - HEAD_BODY_BYTES);
  return to + length;
}

/** @inline */
export function freePost(post: usize): void {
  const tail = load<u32>(post, CELL_NEXT);
  if (tail & IN_ANNEX) {
    annexFree(tail);
    store<u32>(post, 0, CELL_NEXT);
  }
  freeChain(post);
}
