/**
 * Answers a FEED without stopping other threads. While a thread has a lane, it copies that lane's
 * posts out as text. It sorts and writes the copies after it has let the lanes go.
 */
import { append } from "./answer";
import {
  ENTRY_BYTES,
  ENTRY_KEY,
  ENTRY_LENGTH,
  ENTRY_TEXT,
  HEAD_OLDER,
  LANES,
  SHARD_KEYS,
  SHARD_TABLE,
  SHARDS,
  SLOT_BYTES,
  SLOT_KEY,
  SORT_DIGITS,
  WORK_COUNTS,
} from "./layout";
import { writeNumber } from "./scan/numbers";
import { readBody } from "./posts";
import { postIn, shardAt } from "./table";
import { workspace } from "./workspace";

const SIGN_BIT: u64 = <u64> 1 << 63;
const DIGIT_BITS = 8;

/** Where the text of the next post goes. */
let textAt: usize = 0;

export function beginSnapshots(text: usize): void {
  textAt = text;
}

/**
 * A number that rises as the timestamp falls.
 * @inline
 */
function descendingKey(key: u64): u64 {
  return select<u64>(key, key ^ ~SIGN_BIT, (key & SIGN_BIT) != 0);
}

/**
 * Writes `,{"body":"...","timestamp":...}`, and returns its end.
 * @inline
 */
function writePost(start: usize, post: usize, timestamp: f64): usize {
  store<u64>(start, packed(',{"body"'));
  store<u16>(start, packed(':"'), 8);
  const bodyEnd = readBody(post, start + 10);
  store<u64>(bodyEnd, packed('","times'));
  store<u64>(bodyEnd, packed('tamp":'), 8);
  const end = writeNumber(bodyEnd + 14, timestamp);
  store<u8>(end, code("}"));
  return end + 1;
}

/** Puts each key of a shard in an entry, with its newest post in the place of the text. */
function collectKeys(shard: usize, entries: usize): usize {
  const end = entries + load<u32>(shard, SHARD_KEYS) * ENTRY_BYTES;
  // An empty slot's entry is overwritten by the next, which saves a branch that cannot be foreseen.
  let slot = load<u32>(shard, SHARD_TABLE);
  for (let entry = entries; entry < end; slot += SLOT_BYTES) {
    store<u64>(entry, load<u64>(slot, SLOT_KEY), ENTRY_KEY);
    store<u32>(entry, postIn(slot), ENTRY_TEXT);
    entry += select<usize>(ENTRY_BYTES, 0, postIn(slot) != 0);
  }
  return end;
}

/** Copies the posts of a lane, with an entry for each timestamp, and returns the end of the entries. */
export function snapshotLane(lane: u32, entries: usize): usize {
  let end = entries;
  for (let number = lane; number < <u32> SHARDS; number += LANES) {
    end = collectKeys(shardAt(number), end);
  }
  let to = textAt;
  for (let entry = entries; entry < end; entry += ENTRY_BYTES) {
    const key = load<u64>(entry, ENTRY_KEY);
    const start = to;
    for (let post = load<u32>(entry, ENTRY_TEXT); post != 0; post = load<u32>(post, HEAD_OLDER)) {
      to = writePost(to, post, reinterpret<f64>(key));
    }
    store<u64>(entry, descendingKey(key), ENTRY_KEY);
    store<u32>(entry, start, ENTRY_TEXT);
    store<u32>(entry, to - start, ENTRY_LENGTH);
  }
  textAt = to;
  return end;
}

/** @inline */
function counterOf(entry: usize, shift: u64): usize {
  return workspace + WORK_COUNTS +
    4 * (<usize> (load<u64>(entry, ENTRY_KEY) >> shift) % SORT_DIGITS);
}

/** One pass of a radix sort. */
function sortByDigit(from: usize, to: usize, bytes: usize, shift: u64): void {
  const counters = workspace + WORK_COUNTS;
  for (let digit = 0; digit < SORT_DIGITS; digit++) store<u32>(counters + 4 * digit, 0);
  for (let entry = from; entry < from + bytes; entry += ENTRY_BYTES) {
    const counter = counterOf(entry, shift);
    store<u32>(counter, load<u32>(counter) + ENTRY_BYTES);
  }
  let start = to;
  for (let digit = 0; digit < SORT_DIGITS; digit++) {
    const size = load<u32>(counters + 4 * digit);
    store<u32>(counters + 4 * digit, start);
    start += size;
  }
  for (let entry = from; entry < from + bytes; entry += ENTRY_BYTES) {
    const counter = counterOf(entry, shift);
    const place = load<u32>(counter);
    v128.store(place, v128.load(entry));
    store<u32>(counter, place + ENTRY_BYTES);
  }
}

/** Sorts by the bits in which the keys differ, and returns where the entries then are. */
function sortEntries(entries: usize, bytes: usize, spare: usize): usize {
  let differing: u64 = 0;
  for (let entry = entries; entry < entries + bytes; entry += ENTRY_BYTES) {
    differing |= load<u64>(entry, ENTRY_KEY) ^ load<u64>(entries, ENTRY_KEY);
  }
  let from = entries;
  let to = spare;
  while (differing != 0) {
    const shift = ctz(differing);
    sortByDigit(from, to, bytes, shift);
    differing = differing >> shift >> DIGIT_BITS << DIGIT_BITS << shift;
    const sorted = to;
    to = from;
    from = sorted;
  }
  return from;
}

/** Writes the posts of a snapshot to the output, as `answer` does. `spare` has room for its entries. */
export function listSnapshot(
  start: usize,
  limit: usize,
  entries: usize,
  end: usize,
  spare: usize,
): usize {
  const bytes = end - entries;
  const sorted = sortEntries(entries, bytes, spare);
  let to = start;
  for (let entry = sorted; entry < sorted + bytes; entry += ENTRY_BYTES) {
    const comma = <u32> (entry == sorted);
    const text = load<u32>(entry, ENTRY_TEXT) + comma;
    to = append(to, limit, text, load<u32>(entry, ENTRY_LENGTH) - comma);
  }
  return to;
}
