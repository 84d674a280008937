/** Starts threads from built scripts, which needs no permission. */

/**
 * Source that turns a script into its exports. `deno task build` makes each script the body of a
 * function that fills in `module.exports`. One that starts threads of its own kind requires itself.
 */
export const LOAD_SCRIPT = `((script) => {
  const module = {}, body = '"use strict";' + script + "\\n//# sourceURL=skein-thread.js";
  new Function("module", "require", body)(module, () => ({ SCRIPT: script }));
  return module.exports;
})`;

/** The real script comes by message, which spares it Deno's analysis of every module that it loads. */
export function newWorker(bootstrap: string): Worker {
  return new Worker(`data:text/javascript,${encodeURIComponent(bootstrap)}`, { type: "module" });
}

const BOOTSTRAP = `self.onmessage = async ({ data }) => {
  try {
    self.postMessage({ value: await ${LOAD_SCRIPT}(data.script).main(data.input) });
  } catch (error) {
    self.postMessage({ failure: String(error), name: error?.name, stack: error?.stack });
  }
};`;

/**
 * Runs the `main` of a script on a new thread, and returns what it returns.
 *
 * The caller is blocked while Deno builds the isolate, some tens of milliseconds. The promise settles
 * through the caller's event loop, so a caller that blocks must be told in shared memory as well.
 */
export function runOnNewThread<Result>(script: string, input: unknown): Promise<Result> {
  const worker = newWorker(BOOTSTRAP);
  return new Promise<Result>((resolve, reject) => {
    worker.onmessage = ({ data }) => {
      if (!("failure" in data)) resolve(data.value);
      else if (data.name === "BrokenPipe") reject(new Deno.errors.BrokenPipe(data.failure));
      else reject(new Error(data.failure.replace(/^Error: /, ""), { cause: data.stack }));
    };
    worker.onerror = (event) => {
      event.preventDefault();
      reject(new Error(event.message));
    };
    worker.postMessage({ script, input });
  }).finally(() => worker.terminate());
}
