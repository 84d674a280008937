/**
 * An `AbortSignal` on another thread. The two sides share a buffer: an int32 state, the length of the
 * reason, and the reason's bytes. The sender writes the reason, then the state, and then notifies.
 */
import { sharedWords } from "../../core/memory.ts";
import { uniqueId } from "../../core/thread.ts";
import { describeError } from "../../support/errors.ts";
import { readClone } from "../codec/clone_reader.ts";
import { CloneWriter } from "../codec/clone_writer.ts";

export interface SharedSignal {
  readonly id: string;
  readonly words: Int32Array;
}

const STATE = 0;
const REASON_START_BYTE = 4;
const REASON_LIMITS = { maxBytes: 4092, maxDepth: 16, exact: false };

type SignalState = typeof WAITING | typeof ABORTED | typeof COLLECTED;
const WAITING = 0;
const ABORTED = 1;
/** The sender's signal is garbage, and will never abort. */
const COLLECTED = 2;

const sharedSignals = new WeakMap<AbortSignal, SharedSignal>();
/** Those that may still abort, by id, so that a signal which is sent again needs no further wait. */
const received = new Map<string, AbortSignal>();
/** A pending `waitAsync` is never collected, so the receivers must be told when to stop waiting. */
const collected = new FinalizationRegistry<Int32Array>((words) => finish(words, COLLECTED));

function finish(words: Int32Array, state: SignalState): void {
  Atomics.compareExchange(words, STATE, WAITING, state);
  Atomics.notify(words, STATE);
}

function reasonBytes(reason: unknown): Uint8Array {
  try {
    const writer = CloneWriter.write(reason, REASON_LIMITS);
    if (writer !== undefined) return writer.bytes.subarray(0, writer.length);
  } catch { /* Its description is sent instead. */ }
  return reasonBytes(new DOMException(describeError(reason).slice(0, 1000), "AbortError"));
}

export function shareSignal(signal: AbortSignal): SharedSignal {
  const known = sharedSignals.get(signal);
  if (known !== undefined) return known;
  const words = sharedWords((REASON_START_BYTE + REASON_LIMITS.maxBytes) / 4);
  const abort = (): void => {
    new Uint8Array(words.buffer).set(reasonBytes(signal.reason), REASON_START_BYTE);
    finish(words, ABORTED);
  };
  if (signal.aborted) abort();
  else signal.addEventListener("abort", abort, { once: true });
  collected.register(signal, words);
  sharedSignals.set(signal, { id: uniqueId(), words });
  return sharedSignals.get(signal)!;
}

export function receiveSignal(shared: SharedSignal): AbortSignal {
  const { id, words } = shared;
  if (received.has(id)) return received.get(id)!;
  const controller = new AbortController();
  const { signal } = controller;
  const poll = (): void => {
    if (Atomics.load(words, STATE) !== ABORTED || !received.delete(id)) return;
    controller.abort(readClone(new Uint8Array(words.buffer), REASON_START_BYTE));
  };
  // A thread that only computes never gets to the wait's callback, so each read polls too.
  for (const key of ["aborted", "reason", "throwIfAborted"]) {
    Object.defineProperty(signal, key, {
      get(): unknown {
        poll();
        return Reflect.get(AbortSignal.prototype, key, signal);
      },
    });
  }
  received.set(id, signal);
  sharedSignals.set(signal, shared);
  Promise.resolve(Atomics.waitAsync(words, STATE, WAITING).value).then(() => {
    poll();
    received.delete(id);
  });
  poll();
  return signal;
}
