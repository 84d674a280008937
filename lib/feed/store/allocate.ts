/** Lays out a store's memory. It is all address space: only pages that are touched cost anything. */
import {
  CACHE_LINE_BYTES,
  CELL_BYTES,
  DIRECTORY_END,
  HEADER_CELLS_END,
  HEADER_FRESH_CELLS,
  HEADER_MAX_SLOTS,
  HEADER_SEED,
  HEADER_SPILL_ABOVE,
  HEADER_TABLE_STRIDE,
  HEADER_TABLES,
  LIST_CELLS,
  SHARDS,
  SLOT_BYTES,
  SLOT_CHARGE,
} from "../kernel/layout.ts";
import { KERNEL_BASE64 } from "./kernel.gen.ts";
import { type Arena, Store, type StoreState, WORKSPACE_BYTES, workspaceOf } from "./store.ts";

export const DEFAULT_FEED_BYTES = 2 ** 30;
export const MAX_FEED_BYTES = 2 ** 32;

const PAGE_BYTES = 2 ** 16;
/** All that 32 bits address, less a page, so that the end of the memory is itself an address. */
const MEMORY_BYTES = 2 ** 32 - PAGE_BYTES;
/** The host's buffers stay below 2 GiB, where an address is the same signed or not. */
const MAX_HOST_BYTES = 2 ** 30;
/** Up to this limit, the tables and all cells fit one memory. */
const ONE_MEMORY_BYTES = 2 ** 31;
/** An odd number of pages and of lines, or all shards would compete for a few cache and TLB sets. */
const TABLE_STAGGER = 3 * 4096 + 5 * CACHE_LINE_BYTES;

export interface StoreOptions {
  /** The limit for posts. */
  maxBytes: number;
  /** How many threads may change it at once. */
  threads: number;
  /** The bytes that the host wants for buffers of its own. It may get fewer. */
  hostBytes: number;
  /** The cells that may be in use before tails go to an annex. */
  spillAfterBytes?: number;
}

let compiled: WebAssembly.Module | undefined;

function roundUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

/** A shard's fair share at three quarters full, and more than chance will ever add to it. */
function maxSlots(maxBytes: number): number {
  const fairShare = maxBytes / (SLOT_CHARGE + CELL_BYTES) / SHARDS;
  return 2 ** Math.ceil(Math.log2(1.75 * fairShare + 512));
}

/** The system would not reserve a store's address space, as under `ulimit -v` or `ulimit -d`. */
export class ReservationError extends RangeError {}

function reserve(pages: number): WebAssembly.Memory {
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
  } catch (cause) {
    const megabytes = Math.ceil(pages * PAGE_BYTES / 2 ** 20);
    throw new ReservationError(`the system would not reserve ${megabytes} MiB for the feed`, {
      cause,
    });
  }
}

function createArena(cells: number, cellsEnd: number, spillAbove: number): Arena {
  const pages = Math.ceil(cellsEnd / PAGE_BYTES);
  const memory = reserve(pages);
  const header = new DataView(memory.buffer);
  header.setUint32(HEADER_FRESH_CELLS, cells, true);
  header.setUint32(HEADER_CELLS_END, cellsEnd, true);
  header.setUint32(HEADER_SPILL_ABOVE, spillAbove, true);
  return { memory, cells };
}

export function allocateStore(options: StoreOptions): StoreState {
  const { maxBytes, threads } = options;
  const { spillAfterBytes = maxBytes > ONE_MEMORY_BYTES ? 2 ** 27 : Infinity } = options;
  const spills = spillAfterBytes < Infinity;
  // Each thread may keep two lists of free cells to itself.
  const slack = (2 * threads + 1) * LIST_CELLS * CELL_BYTES;
  // Heads never go to the annex, and a head is half of what the smallest post is charged.
  const cellBytes = Math.ceil(spills ? maxBytes / 2 + spillAfterBytes : maxBytes) + slack;
  const slots = maxSlots(maxBytes);
  const stride = slots * SLOT_BYTES + TABLE_STAGGER;

  const hostStart = workspaceOf(threads);
  const spare = MEMORY_BYTES - PAGE_BYTES - hostStart - SHARDS * stride - cellBytes;
  const hostBytes = Math.min(options.hostBytes, spare, MAX_HOST_BYTES);
  const tables = roundUp(hostStart + hostBytes, CACHE_LINE_BYTES);
  const cells = tables + SHARDS * stride;
  const near = createArena(
    cells,
    cells + cellBytes,
    Math.min(cells + spillAfterBytes, MEMORY_BYTES),
  );
  const annexEnd = Math.min(hostStart + maxBytes + slack, MEMORY_BYTES);
  const annex = spills ? createArena(hostStart, annexEnd, MEMORY_BYTES) : undefined;

  const header = new DataView(near.memory.buffer);
  // Not `crypto`, whose first use takes milliseconds. Nothing that a client sees reveals the seed.
  header.setUint32(HEADER_SEED, Math.random() * 2 ** 32, true);
  header.setUint32(HEADER_SEED + 4, Math.random() * 2 ** 32, true);
  header.setUint32(HEADER_TABLES, tables, true);
  header.setUint32(HEADER_TABLE_STRIDE, stride, true);
  header.setUint32(HEADER_MAX_SLOTS, slots, true);

  compiled ??= new WebAssembly.Module(Uint8Array.fromBase64(KERNEL_BASE64));
  const state = { module: compiled, near, annex, maxBytes, threads, hostStart, hostBytes };
  new Store(state, 0).kernel.clearTables();
  return state;
}

/** Empties a store that no thread is using, and keeps its pages. */
export function clearStore(state: StoreState): void {
  for (const { memory, cells } of state.annex ? [state.near, state.annex] : [state.near]) {
    const bytes = new Uint8Array(memory.buffer);
    bytes.fill(0, HEADER_FRESH_CELLS, DIRECTORY_END);
    new DataView(memory.buffer).setUint32(HEADER_FRESH_CELLS, cells, true);
    for (let start = workspaceOf(0); start < state.hostStart; start += WORKSPACE_BYTES) {
      bytes.fill(0, start, start + CACHE_LINE_BYTES);
    }
  }
  new Store(state, 0).kernel.clearTables();
}
