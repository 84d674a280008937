/** Applies operations to the store: a lane of a span at a time, or one by one. */
import {
  HEAD_BODY_BYTES,
  HEAD_LENGTH,
  HEADER_CHARGED,
  LANES,
  OP_ADD,
  OP_BODY,
  OP_BODY_LENGTH,
  OP_BYTES,
  OP_HASH,
  OP_KEY,
  OP_KIND,
  OP_REMOVE,
  SLOT_BYTES,
  WORK_LANE_END,
  WORK_LANE_NEXT,
  WORK_ORDER,
} from "./layout";
import { chargeFor, freePost, storeTail, writeHead } from "./posts";
import { operationAt, operationCount } from "./scan/scan";
import {
  findSlot,
  hashOf,
  keyOf,
  linkPost,
  postIn,
  shardAt,
  shardNumberOf,
  slotAt,
  unlinkPost,
} from "./table";
import { workspace } from "./workspace";

/** Few enough operations that their pages stay in the first-level TLB until they are applied. */
const READ_AHEAD = 32;

/** The charge of the posts that this thread has removed since its last `refund`. */
let freed: i64 = 0;
/** Takes what was read ahead. It is exported so that no optimiser drops the reads. */
export let readAheadSum: u32 = 0;

export function charged(): f64 {
  return <f64> atomic.load<i64>(HEADER_CHARGED);
}

export function charge(bytes: f64): void {
  atomic.add<i64>(HEADER_CHARGED, <i64> bytes);
}

/** Gives back the charge of removed posts. One shared write for many spares its cache line. */
export function refund(): void {
  atomic.sub<i64>(HEADER_CHARGED, freed);
  freed = 0;
}

/** @inline */
function chargeOfOperation(op: usize): u32 {
  return select<u32>(chargeFor(load<u32>(op, OP_BODY_LENGTH)), 0, load<u32>(op, OP_KIND) == OP_ADD);
}

export function chargeOf(index: u32): u32 {
  return chargeOfOperation(operationAt(index));
}

/**
 * The address of the word that stands for an operation's lane, in a table of the workspace.
 * @inline
 */
function laneWord(table: usize, op: usize): usize {
  return workspace + table + 4 * (shardNumberOf(load<u32>(op, OP_HASH)) % LANES);
}

/** Sorts the span's operations by lane, keeping their order, and returns the charge of its ADDs. */
export function dealToLanes(): u32 {
  const end = operationAt(operationCount);
  let total: u32 = 0;
  for (let lane = 0; lane < LANES; lane++) store<u32>(workspace + 4 * lane, 0, WORK_LANE_END);
  for (let op = operationAt(0); op < end; op += OP_BYTES) {
    const size = laneWord(WORK_LANE_END, op);
    store<u32>(size, load<u32>(size) + 4);
    total += chargeOfOperation(op);
  }
  let start = workspace + WORK_ORDER;
  for (let lane = 0; lane < LANES; lane++) {
    const size = load<u32>(workspace + 4 * lane, WORK_LANE_END);
    store<u32>(workspace + 4 * lane, start, WORK_LANE_NEXT);
    store<u32>(workspace + 4 * lane, start, WORK_LANE_END);
    start += size;
  }
  for (let op = operationAt(0); op < end; op += OP_BYTES) {
    const laneEnd = laneWord(WORK_LANE_END, op);
    const entry = load<u32>(laneEnd);
    store<u32>(entry, op);
    store<u32>(laneEnd, entry + 4);
  }
  return total;
}

/** @inline */
function removeFrom(shard: usize, slot: usize): void {
  const post = postIn(slot);
  freed += chargeFor(load<u32>(post, HEAD_LENGTH));
  unlinkPost(shard, slot);
  freePost(post);
}

/** @inline */
function applyOperation(op: usize): void {
  const hash = load<u32>(op, OP_HASH);
  const key = load<u64>(op, OP_KEY);
  const kind = load<u32>(op, OP_KIND);
  const shard = shardAt(shardNumberOf(hash));
  const slot = findSlot(shard, hash, key);
  if (kind == OP_ADD) {
    const body = load<u32>(op, OP_BODY);
    const length = load<u32>(op, OP_BODY_LENGTH);
    const hasTail = length > <u32> HEAD_BODY_BYTES;
    const tail = hasTail ? storeTail(body + HEAD_BODY_BYTES, length - HEAD_BODY_BYTES) : 0;
    linkPost(shard, slot, key, writeHead(body, length, tail));
    store<u32>(op, true, OP_KIND);
    return;
  }
  const found = postIn(slot) != 0;
  store<u32>(op, found, OP_KIND);
  if (found && kind == OP_REMOVE) removeFrom(shard, slot);
}

/** @inline */
function homeOf(op: usize): usize {
  const hash = load<u32>(op, OP_HASH);
  return slotAt(shardAt(shardNumberOf(hash)), hash);
}

/**
 * Brings into the cache the slots and the removed posts of some entries of the order. WebAssembly has
 * no prefetch, but in loops with no branch, many misses overlap.
 */
function readAhead(first: usize, end: usize): void {
  let sum: u32 = 0;
  for (let entry = first; entry < end; entry += 4) {
    const home = homeOf(load<u32>(entry));
    sum += load<u32>(home) + load<u32>(home, 2 * SLOT_BYTES);
  }
  for (let entry = first; entry < end; entry += 4) {
    const op = load<u32>(entry);
    sum += load<u32>(select<usize>(postIn(homeOf(op)), 0, load<u32>(op, OP_KIND) == OP_REMOVE));
  }
  readAheadSum = sum;
}

/** Applies those operations of a lane that come before operation `limit` and are still to do. */
export function applyLane(lane: u32, limit: u32): void {
  const first = <usize> load<u32>(workspace + 4 * lane, WORK_LANE_NEXT);
  let end = <usize> load<u32>(workspace + 4 * lane, WORK_LANE_END);
  if (limit < operationCount) {
    const laneEnd = end;
    end = first;
    while (end < laneEnd && load<u32>(end) < operationAt(limit)) end += 4;
  }
  store<u32>(workspace + 4 * lane, end, WORK_LANE_NEXT);
  for (let batch = first; batch < end; batch += 4 * READ_AHEAD) {
    const batchEnd = min<usize>(batch + 4 * READ_AHEAD, end);
    readAhead(batch, batchEnd);
    for (let entry = batch; entry < batchEnd; entry += 4) applyOperation(load<u32>(entry));
  }
}

export function applyOne(index: u32): void {
  applyOperation(operationAt(index));
}

/** The newest post of a timestamp, or 0. */
export function newestPost(timestamp: f64): usize {
  const key = keyOf(timestamp);
  return postIn(findSlot(shardAt(shardNumberOf(hashOf(key))), hashOf(key), key));
}

/** Adds a post whose `tail` is stored already, and the start of whose body is at `body`. */
export function addPost(timestamp: f64, body: usize, length: u32, tail: usize): void {
  const key = keyOf(timestamp);
  const shard = shardAt(shardNumberOf(hashOf(key)));
  linkPost(shard, findSlot(shard, hashOf(key), key), key, writeHead(body, length, tail));
}

export function removePost(timestamp: f64): bool {
  const key = keyOf(timestamp);
  const shard = shardAt(shardNumberOf(hashOf(key)));
  const slot = findSlot(shard, hashOf(key), key);
  if (postIn(slot) == 0) return false;
  removeFrom(shard, slot);
  return true;
}
