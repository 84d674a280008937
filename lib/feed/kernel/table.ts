/**
 * The posts by timestamp: a hash table with linear probing for each shard. There is no lock here.
 * Threads may work at once on different shards, and callers see to that.
 *
 * A hash's high bits pick the shard and its low bits the slot. Its seed is random, and no answer
 * depends on it. Each shard has address space for its largest size, and grows and shrinks in place.
 * Older posts of a timestamp hang from the newest.
 */
import { outOfRoom } from "./host";
import {
  CACHE_LINE_BYTES,
  DIRECTORY,
  HEAD_OLDER,
  HEADER_MAX_SLOTS,
  HEADER_SEED,
  HEADER_TABLE_STRIDE,
  HEADER_TABLES,
  SHARD_BITS,
  SHARD_KEYS,
  SHARD_MASK,
  SHARD_POSTS,
  SHARD_TABLE,
  SHARDS,
  SLOT_BYTES,
  SLOT_KEY,
  SLOT_POST,
} from "./layout";
import { BLOCK } from "./text";

const MIN_SLOTS: u32 = 16;
/** The multipliers of MurmurHash3's finaliser. */
const MIX_1: u64 = 0xff51afd7ed558ccd;
const MIX_2: u64 = 0xc4ceb9fe1a85ec53;

/**
 * Adding 0 turns -0 into 0.
 * @inline
 */
export function keyOf(timestamp: f64): u64 {
  return reinterpret<u64>(timestamp + 0.0);
}

/** @inline */
export function hashOf(key: u64): u32 {
  let bits = key ^ load<u64>(HEADER_SEED);
  bits = (bits ^ bits >> 33) * MIX_1;
  bits = (bits ^ bits >> 33) * MIX_2;
  return <u32> (bits >> 32);
}

/** @inline */
export function shardNumberOf(hash: u32): u32 {
  return hash >> 32 - SHARD_BITS;
}

/** @inline */
export function shardAt(number: u32): usize {
  return DIRECTORY + number * CACHE_LINE_BYTES;
}

/** @inline */
export function slotAt(shard: usize, index: u32): usize {
  return load<u32>(shard, SHARD_TABLE) + (index & load<u32>(shard, SHARD_MASK)) * SLOT_BYTES;
}

/** @inline */
export function postIn(slot: usize): usize {
  return load<u32>(slot, SLOT_POST);
}

/** @inline */
function addTo(field: usize, amount: i32): u32 {
  const sum = load<u32>(field) + amount;
  store<u32>(field, sum);
  return sum;
}

/** @inline */
function moveSlot(to: usize, from: usize): void {
  const post = postIn(from);
  store<u32>(from, 0, SLOT_POST);
  store<u64>(to, load<u64>(from, SLOT_KEY), SLOT_KEY);
  store<u32>(to, post, SLOT_POST);
}

function clearSlots(first: usize, count: u32): void {
  for (let at = first; at < first + count * SLOT_BYTES; at += BLOCK) v128.store(at, i8x16.splat(0));
}

export function clearTables(): void {
  for (let number: u32 = 0; number < <u32> SHARDS; number++) {
    const shard = shardAt(number);
    const table = load<u32>(HEADER_TABLES) + number * load<u32>(HEADER_TABLE_STRIDE);
    store<u32>(shard, table, SHARD_TABLE);
    store<u32>(shard, MIN_SLOTS - 1, SHARD_MASK);
    store<u32>(shard, 0, SHARD_KEYS);
    store<u32>(shard, 0, SHARD_POSTS);
    clearSlots(table, MIN_SLOTS);
  }
}

/**
 * The slot that holds the key, or else the empty one where it would go.
 * @inline
 */
export function findSlot(shard: usize, hash: u32, key: u64): usize {
  let index = hash;
  let slot = slotAt(shard, index);
  while (postIn(slot) != 0 && load<u64>(slot, SLOT_KEY) != key) slot = slotAt(shard, ++index);
  return slot;
}

/** @inline */
function rehash(shard: usize, slot: usize): void {
  const key = load<u64>(slot, SLOT_KEY);
  moveSlot(findSlot(shard, hashOf(key), key), slot);
}

function grow(shard: usize): void {
  const slots = load<u32>(shard, SHARD_MASK) + 1;
  if (slots == load<u32>(HEADER_MAX_SLOTS)) outOfRoom();
  const table = <usize> load<u32>(shard, SHARD_TABLE);
  const oldEnd = table + slots * SLOT_BYTES;
  clearSlots(oldEnd, slots);
  store<u32>(shard, 2 * slots - 1, SHARD_MASK);
  let slot = table;
  for (; slot < oldEnd; slot += SLOT_BYTES) {
    if (postIn(slot) != 0) rehash(shard, slot);
  }
  // Keys that had wrapped round were moved first, to just past the old end. Gaps may have opened
  // before them since.
  for (; postIn(slot) != 0; slot += SLOT_BYTES) rehash(shard, slot);
}

/** The few keys gather at the top of the half that is given up, and are hashed in from there. */
function shrink(shard: usize): void {
  const slots = load<u32>(shard, SHARD_MASK) + 1;
  const table = <usize> load<u32>(shard, SHARD_TABLE);
  const end = table + slots * SLOT_BYTES;
  let gathered = end;
  for (let slot = end; slot > table;) {
    slot -= SLOT_BYTES;
    if (postIn(slot) == 0) continue;
    gathered -= SLOT_BYTES;
    moveSlot(gathered, slot);
  }
  store<u32>(shard, slots / 2 - 1, SHARD_MASK);
  for (; gathered < end; gathered += SLOT_BYTES) rehash(shard, gathered);
}

/** Moves later keys back over an emptied slot, so that the table needs no tombstones. */
function closeGap(shard: usize, emptied: usize): void {
  const mask = load<u32>(shard, SHARD_MASK);
  let gap = <u32> (emptied - load<u32>(shard, SHARD_TABLE)) / SLOT_BYTES;
  for (let index = gap + 1; postIn(slotAt(shard, index)) != 0; index++) {
    const slot = slotAt(shard, index);
    const home = hashOf(load<u64>(slot, SLOT_KEY));
    if ((index - home & mask) < index - gap) continue;
    moveSlot(slotAt(shard, gap), slot);
    gap = index;
  }
  // Shrinking is what keeps a listing as cheap as the posts that are left.
  if (addTo(shard + SHARD_KEYS, -1) < mask / 16 && mask >= MIN_SLOTS) shrink(shard);
}

/**
 * Makes `post` the newest of `key`, whose slot `findSlot` gave.
 * @inline
 */
export function linkPost(shard: usize, slot: usize, key: u64, post: usize): void {
  const older = postIn(slot);
  store<u32>(post, older, HEAD_OLDER);
  store<u64>(slot, key, SLOT_KEY);
  store<u32>(slot, post, SLOT_POST);
  addTo(shard + SHARD_POSTS, 1);
  const mask = load<u32>(shard, SHARD_MASK);
  if (addTo(shard + SHARD_KEYS, <i32> (older == 0)) > mask - mask / 4) grow(shard);
}

/**
 * Takes the newest post out of a slot that has one.
 * @inline
 */
export function unlinkPost(shard: usize, slot: usize): void {
  const older = load<u32>(postIn(slot), HEAD_OLDER);
  store<u32>(slot, older, SLOT_POST);
  addTo(shard + SHARD_POSTS, -1);
  if (older == 0) closeGap(shard, slot);
}
