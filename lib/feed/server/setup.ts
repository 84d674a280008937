/** What the tuned server needs before its first thread starts. */
import { allocateStore } from "../store/allocate.ts";
import type { StoreState } from "../store/store.ts";
import { SpanReader } from "./reader.ts";
import { type ServerRun, wantedHostBytes } from "./run.ts";
import { Statistics } from "./statistics.ts";

export interface ServerOptions {
  /** An empty store from `allocateServerStore`, for at least `threads` threads. */
  store: StoreState;
  threads: number;
  /** The most requests that a thread parses at a time. */
  block: number;
  /** Runs a script's `main` on another thread, which has the same streams. */
  startThread(script: string, input: { run: ServerRun; thread: number }): Promise<unknown>;
}

export function allocateServerStore(maxBytes: number, threads: number): StoreState {
  return allocateStore({ maxBytes, threads, hostBytes: wantedHostBytes(threads) });
}

export function createRun({ store, threads, block }: ServerOptions): ServerRun {
  return { store, block, reader: SpanReader.allocate(), statistics: Statistics.allocate(threads) };
}
