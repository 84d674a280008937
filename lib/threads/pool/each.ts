/** The calls of `pool.each`. Every thread makes them all, in order, before it takes further tasks. */
import { type Message, snapshotOf } from "../../send/values/serialise.ts";
import { describeError } from "../../support/errors.ts";
import { CALL } from "../transport/protocol.ts";
import { serialiseRequest, type Thread } from "../transport/thread.ts";
import { ResultStream } from "./stream.ts";
import { PoolTask } from "./task.ts";

interface Call {
  readonly name: string;
  readonly message: Message;
  /** Until its promise has settled. */
  caller: PromiseWithResolvers<unknown[]> | undefined;
  readonly results: Map<Thread<PoolTask>, unknown>;
  /** A call that has failed is not made again. */
  hasFailed: boolean;
}

export class EachCalls {
  /** The calls whose promises have not settled. */
  readonly open: Set<Call> = new Set();
  readonly #calls: Call[] = [];
  /** How many of the calls each thread has been sent. */
  readonly #sent = new WeakMap<Thread<PoolTask>, number>();

  /** `request` is the name of an export, and then its arguments, which are copied now. */
  add(request: unknown[]): Promise<unknown[]> {
    const message = serialiseRequest(new PoolTask(CALL, request, () => {}, () => {}));
    if (message.transfer.length > 0) {
      throw new TypeError("pool.each cannot transfer a value, since every thread needs it");
    }
    const caller = Promise.withResolvers<unknown[]>();
    const name = `${request[0]}`;
    const call = {
      name,
      message: snapshotOf(message),
      caller,
      results: new Map(),
      hasFailed: false,
    };
    this.#calls.push(call);
    this.open.add(call);
    return caller.promise;
  }

  isOwedBy(thread: Thread<PoolTask>): boolean {
    return this.#calls.length > 0 && (this.#sent.get(thread) ?? 0) < this.#calls.length;
  }

  /** The task for the next call that a thread owes, unless that one has failed. */
  nextTask(thread: Thread<PoolTask>): PoolTask | undefined {
    const index = this.#sent.get(thread) ?? 0;
    const call = this.#calls[index];
    this.#sent.set(thread, index + 1);
    if (call.hasFailed) return undefined;
    const task = new PoolTask(CALL, undefined, (value) => {
      if (value instanceof ResultStream) {
        value.return();
        this.#fail(call, new TypeError(`pool.each cannot call the generator ${call.name}`));
      } else if (call.caller) call.results.set(thread, value);
    }, (error) => {
      // A replacement whose call throws lives on. One that the call has killed must not be followed by more.
      if (call.caller || thread.state === "retired") this.#fail(call, error);
      else logReplayFailure(call, error);
    });
    task.message = call.message;
    return task;
  }

  /** Resolves the calls that all of `threads` have made. */
  resolveFinished(threads: readonly Thread<PoolTask>[]): void {
    for (const call of this.open) {
      if (threads.length === 0 || !threads.every((thread) => call.results.has(thread))) continue;
      call.caller!.resolve(threads.map((thread) => call.results.get(thread)));
      this.#close(call);
    }
  }

  rejectOpen(reason: unknown): void {
    for (const call of this.open) this.#fail(call, reason);
  }

  #fail(call: Call, error: unknown): void {
    if (call.caller) call.caller.reject(error);
    else if (!call.hasFailed) logReplayFailure(call, error);
    call.hasFailed = true;
    this.#close(call);
  }

  #close(call: Call): void {
    call.caller = undefined;
    call.results.clear();
    this.open.delete(call);
  }
}

function logReplayFailure({ name, hasFailed }: Call, error: unknown): void {
  if (hasFailed || Object(error).name === "AbortError") return;
  console.error(`pool.each.${name}() failed on a replacement thread: ${describeError(error)}`);
}
