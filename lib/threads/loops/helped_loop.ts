/** One loop as a helper sees it: its copy of the functions and the arguments, and the running of a piece. */
import { isTypedArray } from "../../core/shared_array.ts";
import { runAsTask, Task } from "../../core/task.ts";
import { deserialise, loadModules } from "../../send/values/deserialise.ts";
import { serialise, serialiseThrown } from "../../send/values/serialise.ts";
import { canApplyState, WriteGuard } from "../../send/values/write_guard.ts";
import type { AnyFunction } from "../../support/check.ts";
import { Claims, MAX_PIECE_UNITS } from "./claims.ts";
import { KnownObjects } from "./inputs.ts";
import { type JobName, JOBS } from "./jobs.ts";
import { threadCount } from "./policy.ts";
import type { Outcome, Piece, Range, Reply, Setup } from "./protocol.ts";
import { type LoopState, newState, RangeRunner, RangeSizer } from "./ranges.ts";
import { sendToScheduler } from "./scheduler.ts";
import { EXACT } from "./sharing.ts";

const RANGE_MS = 0.5;
/** Claiming one costs under a microsecond. */
const RANGES_A_THREAD = 512;
/** A reply goes this often, unless checking the guards would then take over a tenth of the time. */
const REPLY_MS = 10;
const MAX_FOLD_RANGES = 128;

/** The ranges of one piece that have been run since the last reply. */
class Batch {
  readonly ranges: Range[] = [];
  readonly results: unknown[] = [];
  readonly began = performance.now();
  readonly itemGuard: WriteGuard;
  computeMs = 0;

  constructor(readonly piece: Piece, readonly known: KnownObjects) {
    this.itemGuard = new WriteGuard((object) => known.earlier!.indexOf(object) !== undefined);
  }
}

export class HelpedLoop {
  readonly #port: MessagePort | undefined;
  readonly #captureGuard = new WriteGuard();
  readonly #argumentGuard = new WriteGuard();
  /** Each wakes a piece that is waiting for an async item, when the loop ends. */
  readonly #onEnd = new Set<() => void>();
  #loading: Promise<{ runner: RangeRunner; known: KnownObjects }> | undefined;
  #sizer: RangeSizer | undefined;
  #checkMs = 0;
  #running = 0;
  #hasClaimed = false;
  #hasEnded = false;

  constructor(readonly setup: Setup, port: MessagePort | undefined) {
    this.#port = port;
  }

  end(): void {
    this.#hasEnded = true;
    for (const wake of this.#onEnd) wake();
    if (this.#running === 0) this.#port?.close();
  }

  /** Never rejects. If the loop cannot be loaded here, nothing is claimed, and the owner does the work. */
  async run(piece: Piece): Promise<void> {
    const claims = new Claims(piece.claims);
    if (claims.unclaimed === 0) return;
    this.#running++;
    try {
      const { runner, known } = await (this.#loading ??= this.#load());
      if (piece.items) await loadModules(piece.items);
      const items = piece.items &&
        deserialise(piece.items, { known: known.at }) as ArrayLike<unknown>;
      const state = {
        ...newState(items, undefined),
        inputStart: piece.from * this.setup.blockSize,
      };
      const ownKnown = new KnownObjects(piece.items?.objects ?? [], known);
      while (claims.unclaimed > 0) {
        await this.#runBatch(new Batch(piece, ownKnown), claims, runner, state);
      }
    } catch (error) {
      console.error(
        `A thread could not help with a parallel loop, which goes on without it: ${error}`,
      );
    }
    if (--this.#running === 0 && this.#hasEnded) this.#port?.close();
  }

  async #load(): Promise<{ runner: RangeRunner; known: KnownObjects }> {
    const { setup } = this;
    const { functions, args } = setup;
    const options = { guard: this.#captureGuard, isLongWork: setup.isLongWork };
    const isJob = typeof functions === "string";
    await Promise.all([isJob || loadModules(functions), loadModules(args)]);
    const bodies = isJob
      ? [JOBS[functions as JobName]]
      : deserialise(functions, options) as AnyFunction[];
    const ownArgs = deserialise(args, options) as unknown[];
    if (!isJob) this.#argumentGuard.watch(ownArgs);
    return {
      runner: new RangeRunner(setup, bodies, ownArgs),
      known: new KnownObjects(isJob ? [] : functions.objects),
    };
  }

  /** Every range that this claims is replied to, whatever happens, since the owner waits for it. */
  async #runBatch(
    batch: Batch,
    claims: Claims,
    runner: RangeRunner,
    state: LoopState,
  ): Promise<void> {
    const sizer = this.#sizer ??= new RangeSizer(
      this.setup.units,
      threadCount() * RANGES_A_THREAD,
      RANGE_MS,
    );
    const start = batch.piece.from;
    do {
      const claimed = claims.claim(
        "back",
        this.#unitsToClaim(claims, sizer),
      );
      if (claimed.from === claimed.to) break;
      const range = { from: start + claimed.from, to: start + claimed.to };
      try {
        this.#prepare(batch, range, state);
        const began = performance.now();
        const pending = this.#runRange(runner, range, state);
        if (pending !== undefined) await this.#untilEnd(pending);
        sizer.note(performance.now() - began);
        batch.computeMs += performance.now() - began;
        batch.ranges.push(range);
        batch.results.push(this.setup.kind === "fold" ? state.total : state.output);
      } catch (error) {
        this.#reply(batch, [range], { kind: "threw", error: serialiseThrown(error) });
      }
    } while (performance.now() - batch.began < Math.max(REPLY_MS, 10 * this.#checkMs));
    if (batch.ranges.length === 0) return;
    try {
      this.#reply(batch, batch.ranges, this.#outcomeOf(batch));
    } catch {
      this.#reply(batch, batch.ranges, { kind: "not sent" });
    }
  }

  /** Each range of a fold has a total to merge. So the first is a whole piece, and later ones halve what is left. */
  #unitsToClaim({ unclaimed }: Claims, { size }: RangeSizer): number {
    if (this.setup.kind !== "fold") return size;
    const isFirst = !this.#hasClaimed;
    this.#hasClaimed = true;
    return isFirst
      ? MAX_PIECE_UNITS
      : Math.max(Math.ceil(unclaimed / 2), Math.ceil(this.setup.units / MAX_FOLD_RANGES));
  }

  #prepare({ itemGuard }: Batch, { from, to }: Range, state: LoopState): void {
    const { kind, blockSize, outputClass } = this.setup;
    const Output = outputClass === undefined ? Array : Reflect.get(globalThis, outputClass);
    state.output = kind === "for" || kind === "fold" ? undefined : new Output(to - from);
    state.outputStart = from;
    const { input, inputStart } = state;
    if (input === undefined || isTypedArray(input)) return;
    for (let i = from * blockSize - inputStart; i < to * blockSize - inputStart; i++) {
      if (typeof input[i] === "object") itemGuard.watch(input[i]);
    }
  }

  /** As a task that the loop's end cancels, so that an item which blocks in one of Skein's calls ends too. */
  #runRange(runner: RangeRunner, { from, to }: Range, state: LoopState): Promise<void> | undefined {
    return runAsTask(
      new Task(this.setup.stop),
      () =>
        this.setup.kind === "fold"
          ? runner.runFold(from, to, state, () => this.setup.stop[0] !== 0)
          : runner.run(from, to, state),
    );
  }

  #untilEnd(pending: Promise<void>): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    this.#onEnd.add(resolve);
    pending.then(resolve, reject);
    return promise.finally(() => this.#onEnd.delete(resolve));
  }

  /** Throws if the results cannot be sent whole. */
  #outcomeOf({ results, itemGuard, known }: Batch): Outcome {
    const began = performance.now();
    try {
      this.#captureGuard.check();
    } catch (error) {
      return { kind: "threw", error: serialiseThrown(error) };
    }
    const changedArguments = this.#argumentGuard.changes().length > 0;
    this.#checkMs = performance.now() - began;
    const options = { ...EXACT, name: "results", isResult: true, indexOfKnown: known.indexOf };
    const changes = itemGuard.changes();
    if (!changes.every(([object]) => canApplyState(object))) return { kind: "not sent" };
    return {
      kind: "done",
      values: serialise({ results, changes }, options).serialised,
      changedArguments,
    };
  }

  #reply({ piece, computeMs, began }: Batch, ranges: Range[], outcome: Outcome): void {
    const copyMs = performance.now() - began - computeMs;
    const reply: Reply = {
      loopId: piece.loopId,
      piece: piece.from,
      ranges,
      outcome,
      computeMs,
      copyMs,
    };
    if (this.#port === undefined) sendToScheduler({ type: "reply", reply }, []);
    else this.#port.postMessage(reply);
  }
}
