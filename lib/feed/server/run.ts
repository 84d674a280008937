/** What the threads of one run of a server share, and where its buffers lie in the store. */
import { CACHE_LINE_BYTES, MARGIN, SPAN_BYTES } from "../kernel/layout.ts";
import { type InputBuffer, LONG_BUFFER_BYTES } from "../protocol/splitter.ts";
import type { StoreState } from "../store/store.ts";

/** A server's input and output. Each thread has its own, on the same streams. */
export interface Streams {
  /** Returns `null` at the end of the input. */
  readSync(buffer: Uint8Array): number | null;
  /** Writes all of `bytes`. */
  write(bytes: Uint8Array): void;
}

export interface ServerRun {
  readonly store: StoreState;
  /** The most requests that a thread parses at a time. */
  readonly block: number;
  readonly reader: { readonly words: SharedArrayBuffer; readonly splitter: SharedArrayBuffer };
  readonly statistics: SharedArrayBuffer;
}

export interface Region {
  readonly start: number;
  readonly end: number;
}

export interface Buffers {
  /** Shared, for the thread that is reading: a long request, and whole ones not yet handed out. */
  readonly long: InputBuffer;
  readonly backlog: number;
  /** The thread's own. */
  readonly input: InputBuffer;
  readonly output: Region;
  readonly snapshots: Region;
}

const LONG_ROOM = LONG_BUFFER_BYTES + MARGIN;
const SPAN_ROOM = SPAN_BYTES + MARGIN;
const SHARED_BYTES = MARGIN + 2 * LONG_ROOM + SPAN_ROOM;
const MAX_OUTPUT_BYTES = 2 << 20;
const MAX_SNAPSHOT_BYTES = 96 << 20;

/** What a server asks of its store. With many threads at the largest limit, each gets less. */
export function wantedHostBytes(threads: number): number {
  return SHARED_BYTES + threads * (2 * SPAN_ROOM + MAX_OUTPUT_BYTES + MAX_SNAPSHOT_BYTES);
}

export function buffersOf({ hostStart, hostBytes, threads }: StoreState, thread: number): Buffers {
  const long = hostStart + MARGIN;
  const share = Math.floor((hostBytes - SHARED_BYTES) / threads / CACHE_LINE_BYTES) *
    CACHE_LINE_BYTES;
  const input = hostStart + SHARED_BYTES + thread * share;
  const end = input + share - MARGIN;
  const output = input + 2 * SPAN_ROOM;
  const outputEnd = Math.min(output + MAX_OUTPUT_BYTES, end - MARGIN);
  return {
    long: { start: long, rewrites: long + LONG_ROOM },
    backlog: long + 2 * LONG_ROOM,
    input: { start: input, rewrites: input + SPAN_ROOM },
    output: { start: output, end: outputEnd },
    snapshots: { start: outputEnd + MARGIN, end },
  };
}
