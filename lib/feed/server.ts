/** What every server takes and gives. */

/** The streams of a server. A read gives `null` at the end of the input. */
export interface Streams {
  read(buffer: Uint8Array): Promise<number | null>;
  readSync(buffer: Uint8Array): number | null;
  /** Writes all of `bytes`. */
  write(bytes: Uint8Array): void;
}

export interface ServerOptions {
  /** How many threads serve, the calling one included. */
  threads: number;
  /** The most requests that a thread takes at a time. */
  block: number;
  /** The feed's memory limit. */
  maxBytes: number;
}

export interface ThreadStats {
  requests: number;
  blocks: number;
}

export interface Outcome {
  /** An entry for each thread that started. */
  threads: ThreadStats[];
  badRequests: number;
  firstError: string | undefined;
  /** Time spent, by all threads, on work that any number of them can do at once. */
  parallelMs: number;
}
