/** Starts threads from source text, which needs no permission. */

/** The real script comes by message, which spares it Deno's analysis of every module it loads. */
export const BOOTSTRAP = `self.onmessage = async ({ data }) => {
  try {
    self.postMessage({ value: await new Function(data.script)()(data.input) });
  } catch (error) {
    self.postMessage({ failure: String(error), stack: error?.stack });
  }
};`;

export function bootWorker(): Worker {
  return new Worker(`data:text/javascript,${encodeURIComponent(BOOTSTRAP)}`, { type: "module" });
}

/** A thread crashed, closed itself, or could not load its module. */
export class ThreadError extends Error {
  /** Always `"ThreadError"`. */
  override name = "ThreadError";
}

/** A running thread. */
export interface Thread<Result> {
  /** What the entry function returned, or a {@linkcode ThreadError} if the thread failed. */
  readonly result: Promise<Result>;
  /** Ends the thread when it next returns to its event loop: Deno interrupts no running code. */
  terminate(): void;
}

/**
 * Runs the function named `entry`, which `source` declares, on a new thread.
 *
 * The caller is blocked while Deno builds the isolate, some tens of milliseconds. `result` settles
 * through the caller's event loop, so a caller that blocks must be told in shared memory as well.
 */
export function spawnThread<Result>(source: string, entry: string, input: unknown): Thread<Result> {
  const worker = bootWorker();
  const result = new Promise<Result>((resolve, reject) => {
    worker.onmessage = ({ data }) => {
      if ("failure" in data) reject(new ThreadError(data.failure, { cause: data.stack }));
      else resolve(data.value);
    };
    worker.onerror = (event) => {
      event.preventDefault();
      reject(new ThreadError(event.message));
    };
  }).finally(() => worker.terminate());
  try {
    const script = `"use strict";${source}\nreturn ${entry};\n//# sourceURL=skein-thread.js`;
    worker.postMessage({ script, input });
  } catch (error) {
    worker.terminate();
    throw error;
  }
  return { result, terminate: () => worker.terminate() };
}
