import { CELL_BYTES, ENTRY_BYTES, MARGIN, SLOT_CHARGE } from "../kernel/layout.ts";
import type { Kernel } from "../store/kernel.ts";
import type { Output } from "./output.ts";
import type { Region } from "./run.ts";

/** A post's text is at most 50 bytes longer than its body, so 70 for the smallest charge of 64. */
const TEXT_PER_CHARGE = 70 / 64;
/** Snapshots that a thread holds at once stay about this small, to stay in its cache. */
const GROUP_BYTES = 1 << 20;
const MAX_GROUP_SIZE = 1024;

/** How many FEEDs to snapshot at once, when posts are charged `charged` bytes. */
export function groupSize(charged: number): number {
  return Math.max(1, Math.min(Math.floor(GROUP_BYTES / (charged + 1)), MAX_GROUP_SIZE));
}

/**
 * A thread's copies of the feed, one for each FEED in a group. Its area holds the entries of each,
 * spare entries for sorting, and then the text of all.
 */
export class Snapshots {
  readonly #kernel: Kernel;
  readonly #area: Region;
  #entryBytes = 0;
  /** For each snapshot, the end of its entries so far. */
  #ends: number[] = [];

  constructor(kernel: Kernel, area: Region) {
    this.#kernel = kernel;
    this.#area = area;
  }

  /** How many snapshots to take at once of a feed that is charged at most `charged`. It may be 0. */
  capacity(charged: number): number {
    const room = this.#area.end - this.#area.start - entryBytesFor(charged) - MARGIN;
    const fitting = Math.floor(room / (entryBytesFor(charged) + TEXT_PER_CHARGE * charged));
    return Math.max(0, Math.min(fitting, groupSize(charged)));
  }

  begin(count: number, charged: number): void {
    this.#entryBytes = entryBytesFor(charged);
    this.#ends = Array.from({ length: count }, (_, index) => this.#startOf(index));
    this.#kernel.beginSnapshots(this.#startOf(count + 1));
  }

  /** Copies the posts of a lane, which no other thread may be changing, to snapshot `index`. */
  copyLane(index: number, lane: number): void {
    this.#ends[index] = this.#kernel.snapshotLane(lane, this.#ends[index]);
  }

  list(index: number, id: string, output: Output): void {
    const entries = { start: this.#startOf(index), end: this.#ends[index] };
    output.listSnapshot(id, entries, this.#startOf(this.#ends.length));
  }

  #startOf(index: number): number {
    return this.#area.start + index * this.#entryBytes;
  }
}

function entryBytesFor(charged: number): number {
  return ENTRY_BYTES * (Math.floor(charged / (SLOT_CHARGE + CELL_BYTES)) + 1);
}
