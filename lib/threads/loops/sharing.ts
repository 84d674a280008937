/** The owner's side of `protocol.ts`: offering pieces of one loop, and taking the helpers' replies. */
import { ThreadError } from "../../core/errors.ts";
import { isSharedMemory, sharedWords } from "../../core/memory.ts";
import { isTypedArray } from "../../core/shared_array.ts";
import { thisThread } from "../../core/thread.ts";
import { AsyncCall } from "../../core/waiting/async_call.ts";
import { UNLIMITED } from "../../core/waiting/wait_options.ts";
import { deserialise, loadModules } from "../../send/values/deserialise.ts";
import { type Message, serialise } from "../../send/values/serialise.ts";
import type { State } from "../../send/values/write_guard.ts";
import { relay } from "../transport/protocol.ts";
import { Claims, MAX_PIECE_UNITS } from "./claims.ts";
import { loopCounts } from "./counts.ts";
import { KnownObjects, type LoopInputs } from "./inputs.ts";
import { noteShared, threadCount } from "./policy.ts";
import type { HelperLost, Range, Reply } from "./protocol.ts";
import type { LoopShape, LoopState } from "./ranges.ts";
import { sendToScheduler } from "./scheduler.ts";

interface OwnPiece extends Range {
  readonly claims: Claims;
  readonly known: KnownObjects;
  /** Held so that the classes in it can come back. */
  readonly message: Message | undefined;
}

/** A range that a helper has run. */
export interface HelpedRange extends Range {
  readonly reply: Reply;
  readonly index: number;
}

export interface ReplyValues {
  readonly results: unknown[];
  /** The helper's changes to items, as the originals and their new states. Empty once they are applied. */
  changes: [object, State][];
}

/** Items and results must cross whole. A function in one would lose the variables that it shares with others. */
export const EXACT = { isExact: true, refusesFunctions: true } as const;

/** The loops of this thread that have offered work. */
const sharings = new Set<Sharing>();
let loopCount = 0;

/** How many of this thread's loops have offered work that nobody has claimed. */
export function loopsOnOffer(): number {
  return sharings.values().filter((each) => each.unclaimed > 0).toArray().length;
}

export function sliceOf(input: ArrayLike<unknown>, from: number, to: number): ArrayLike<unknown> {
  if (!isTypedArray(input)) return Array.prototype.slice.call(input, from, to);
  // A plain view, since a `Buffer` has a `slice` that does not copy.
  const Class = Reflect.get(globalThis, input[Symbol.toStringTag]);
  const view = input.subarray(from, to);
  return isSharedMemory(view) ? view : new Class(view as never);
}

export class Sharing {
  /** The units from here on have been offered, or have been found to be unfit for that. */
  offeredFrom: number;
  /** What the helpers have spent. */
  computeMs = 0;
  copyMs = 0;
  hasUnsentReply = false;
  readonly #id = `${thisThread.id}.${loopCount++}.${performance.now()}`;
  readonly #stop = sharedWords(1);
  readonly #ports: MessagePort[] = [];
  /** From the back to the front. */
  readonly #pieces: OwnPiece[] = [];
  readonly #helped = new Map<number, HelpedRange>();
  readonly #values = new WeakMap<Reply, ReplyValues>();
  /** The units that were offered, and that neither the owner has claimed nor a helper has replied to. */
  #outstanding = 0;
  #failure: ThreadError | undefined;
  #wake: (() => void) | undefined;

  constructor(
    readonly shape: LoopShape,
    readonly inputs: LoopInputs,
    readonly state: LoopState,
    isLongWork: boolean,
  ) {
    const { units } = shape;
    this.offeredFrom = units;
    const sharedBytes = [state.input, ...inputs.shared].reduce<number>(
      (sum, each) => sum + (isSharedMemory(each) ? (each as ArrayBufferView).byteLength : 0),
      0,
    );
    const setup = {
      ...shape,
      ...inputs.snapshot(),
      id: this.#id,

      outputClass: isTypedArray(state.output) ? state.output[Symbol.toStringTag] : undefined,
      stop: this.#stop,
      isLongWork,
      sharedBytes,
    };
    const isBelowScheduler = relay.toParent !== undefined;
    // One port for each helper that could take part, and one for the scheduler.
    const ports = Array.from(
      { length: isBelowScheduler ? Math.min(threadCount(), units) + 1 : 0 },
      () => this.#newPort(),
    );
    sendToScheduler({
      type: "setup",
      setup,
      ports,
      deliver: isBelowScheduler ? undefined : this.#receive,
    }, ports);
    sharings.add(this);
    noteShared();
  }

  get unclaimed(): number {
    return this.#pieces.reduce((sum, { claims }) => sum + claims.unclaimed, 0);
  }

  /** Whether the items cost nothing to send, so that all can be offered at once. */
  get isFreeToOffer(): boolean {
    return this.state.input === undefined || isSharedMemory(this.state.input);
  }

  /** Offers the units from `from` up to the last piece, and returns whether their items could be sent. */
  offer(from: number): boolean {
    const to = this.offeredFrom;
    from = this.offeredFrom = Math.max(from, to - MAX_PIECE_UNITS);
    const { state: { input }, shape: { blockSize }, inputs: { known } } = this;
    let message: Message | undefined;
    try {
      message = input && serialise(sliceOf(input, from * blockSize, to * blockSize), {
        ...EXACT,
        name: "items",
        listsObjects: true,
        indexOfKnown: known.indexOf,
      });
      const claims = Claims.allocate(to - from);
      const piece = {
        loopId: this.#id,
        from,
        claims,
        items: message?.serialised,
        isShared: this.isFreeToOffer,
      };
      sendToScheduler({ type: "piece", piece }, []);
      this.#pieces.push({
        from,
        to,
        claims: new Claims(claims),
        known: new KnownObjects(message?.objects ?? [], known),
        message,
      });
    } catch {
      return false;
    }
    this.#outstanding += to - from;
    return true;
  }

  /** Claims up to `count` units from `next` on for the owner, and returns where they end. */
  claim(next: number, count: number): number {
    const piece = this.#pieces.findLast(({ to }) => to > next);
    if (piece === undefined || piece.from > next) {
      return Math.min(next + count, piece?.from ?? this.shape.units);
    }
    const { from, to } = piece.claims.claim("front", count);
    this.#outstanding -= to - from;
    return next + to - from;
  }

  /** Whether a unit is in a piece that was offered. */
  isOffered(unit: number): boolean {
    return this.#pieces.some(({ from, to }) => from <= unit && unit < to);
  }

  /** The range that starts at `next`, if a helper has replied with it. */
  takeHelped(next: number): HelpedRange | undefined {
    const range = this.#helped.get(next);
    this.#helped.delete(next);
    return range;
  }

  /** The values of a reply whose outcome is `"done"`, or what was thrown for one that `"threw"`. */
  async valuesOf(reply: Reply): Promise<ReplyValues> {
    const { outcome } = reply;
    if (this.#values.has(reply)) return this.#values.get(reply)!;
    const serialised = outcome.kind === "threw"
      ? outcome.error
      : (outcome as { values: Message["serialised"] }).values;
    await loadModules(serialised);
    const value = deserialise(
      serialised,
      { known: this.#pieces.find(({ from }) => from === reply.piece)!.known.at },
    );
    if (outcome.kind === "threw") throw value;
    this.#values.set(reply, value as ReplyValues);
    return value as ReplyValues;
  }

  /** Waits for the next reply, or for the owner's task to be cancelled. */
  async waitForReply(): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure;
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    // Helpers do not keep the process alive, so this record does.
    const call = new AsyncCall("the other threads of a loop", [], UNLIMITED, { resolve, reject });
    const wake = this.#wake = (): void => call.resolve(undefined);
    call.task?.onCancel(wake);
    loopCounts.computing--;
    loopCounts.waiting++;
    loopCounts.onWaiting?.();
    await promise;
    loopCounts.waiting--;
    loopCounts.computing++;
    call.task?.offCancel(wake);
  }

  /** Stops the helpers, and waits for those that are running a range, so that none outlives the loop. */
  async close(): Promise<void> {
    if (!sharings.delete(this)) return;
    for (const { claims } of this.#pieces) {
      const { from, to } = claims.claim("front", MAX_PIECE_UNITS);
      this.#outstanding -= to - from;
    }
    Atomics.store(this.#stop, 0, 1);
    sendToScheduler({ type: "end", loopId: this.#id }, []);
    while (this.#outstanding > 0 && this.#failure === undefined) await this.waitForReply();
    for (const port of this.#ports) port.close();
    noteShared();
  }

  #newPort(): MessagePort {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = ({ data }) => this.#receive(data);
    this.#ports.push(port1);
    return port2;
  }

  readonly #receive = (message: Reply | HelperLost): void => {
    if ("reason" in message) {
      this.#failure = new ThreadError(`a thread of the loop ${message.reason}`);
    } else {
      this.computeMs += message.computeMs;
      this.copyMs += message.copyMs;
      this.hasUnsentReply ||= message.outcome.kind === "not sent";
      message.ranges.forEach(({ from, to }, index) => {
        this.#helped.set(from, { from, to, reply: message, index });
        this.#outstanding -= to - from;
      });
    }
    this.#wake?.();
  };
}
