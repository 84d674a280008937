/** A thread that runs a built script for as long as it is wanted, and the messages to and from it. */
import { hooks } from "../../core/hooks.ts";
import { unrefWorker } from "../../platform/internals.ts";
import { timedAsCopying } from "./port.ts";
import { LOAD_SCRIPT, newWorker } from "./start.ts";

export interface WorkerEvents {
  onMessage(message: unknown): void;
  /** The thread is gone, or its messages no longer arrive. `reason` completes "the thread ...". */
  onExit(reason: string): void;
}

export interface WorkerLink {
  post(message: unknown, transfer?: Transferable[]): void;
  terminate(): void;
}

const UNREADABLE = "sent a value that is nested too deeply to receive";

/** Users' code on the thread gets a `postMessage` that goes nowhere, so it cannot forge a report. */
const WEB_BOOTSTRAP = `self.onmessage = ({ data: { script, input } }) => {
  const post = self.postMessage.bind(self);
  self.onmessage = null;
  self.postMessage = () => {};
  ${LOAD_SCRIPT}(script).main(input, {
    post: (message, transfer = []) => post({ skein: message }, transfer),
    listen(onMessage, onUnreadable) {
      self.addEventListener("message", (event) => {
        event.stopImmediatePropagation();
        onMessage(event.data);
      });
      self.addEventListener("messageerror", onUnreadable);
    },
  });
};`;

/** Such a worker ends when it has no timer, even with a listener for messages. */
const NODE_BOOTSTRAP = `const { parentPort } = require("node:worker_threads");
parentPort.once("message", ({ script, input }) => {
  const post = parentPort.postMessage.bind(parentPort);
  globalThis.self ??= globalThis;
  setInterval(() => {}, 2 ** 31 - 1);
  Object.defineProperty(globalThis, "postMessage", { value: () => {}, writable: true });
  ${LOAD_SCRIPT}(script).main(input, {
    post: (message, transfer = []) => post({ skein: message }, transfer),
    listen(onMessage, onUnreadable) {
      parentPort.on("message", onMessage);
      parentPort.on("messageerror", onUnreadable);
    },
  });
});`;

function receive(data: { skein?: unknown } | undefined, events: WorkerEvents): void {
  if (data?.skein !== undefined) events.onMessage(data.skein);
}

function webLink(events: WorkerEvents): WorkerLink {
  const worker = newWorker(WEB_BOOTSTRAP);
  worker.onmessage = ({ data }) => receive(data, events);
  // Deno delivers no further message after one that it could not read.
  worker.onmessageerror = () => events.onExit(UNREADABLE);
  worker.onerror = (event) => {
    event.preventDefault();
    events.onExit(`crashed: ${event.message}`);
  };
  unrefWorker(worker);
  return {
    post: (message, transfer = []) => worker.postMessage(message, transfer),
    terminate: () => worker.terminate(),
  };
}

/** Three times as slow to start, but the only kind whose heap can run out without ending the process. */
function limitedLink(events: WorkerEvents, maxHeapBytes: number): WorkerLink {
  const { Worker } = globalThis.process.getBuiltinModule("node:worker_threads");
  const resourceLimits = { maxOldGenerationSizeMb: Math.ceil(maxHeapBytes / 2 ** 20) };
  const worker = new Worker(NODE_BOOTSTRAP, { eval: true, resourceLimits });
  worker.on("message", (data) => receive(data, events));
  worker.on("messageerror", () => events.onExit(UNREADABLE));
  worker.on("error", ({ code, message }: Error & { code?: string }) => {
    const isOutOfMemory = code === "ERR_WORKER_OUT_OF_MEMORY";
    events.onExit(
      isOutOfMemory ? `went over maxHeapBytes, ${maxHeapBytes}` : `crashed: ${message}`,
    );
  });
  worker.on("exit", () => events.onExit("ended"));
  worker.unref();
  return {
    post: (message, transfer = []) => worker.postMessage(message, transfer as never),
    terminate: () => void worker.terminate(),
  };
}

/**
 * Starts a thread, which never keeps the process alive. `terminate` ends it when it next returns to
 * its event loop: Deno interrupts no running code.
 */
export function startWorker(
  script: string,
  input: unknown,
  events: WorkerEvents,
  maxHeapBytes?: number,
): WorkerLink {
  const link = maxHeapBytes === undefined ? webLink(events) : limitedLink(events, maxHeapBytes);
  link.post({ script, input });
  if (hooks.spent === undefined) return link;
  return { ...link, post: timedAsCopying(link.post) };
}
