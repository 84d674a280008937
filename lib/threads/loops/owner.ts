/** Runs one loop on the thread that called it, in the order of its units. `protocol.ts` has the design. */
import { hooks } from "../../core/hooks.ts";
import { isSharedMemory } from "../../core/memory.ts";
import { isTypedArray } from "../../core/shared_array.ts";
import { checkCancelled } from "../../core/task.ts";
import { labelOf, textOf } from "../../send/functions/source.ts";
import { mapStack } from "../../send/functions/stack.ts";
import { applyState, canApplyState, WriteGuard } from "../../send/values/write_guard.ts";
import { realNow } from "../../support/clock.ts";
import { nextTurn } from "../../support/event_loop.ts";
import { loopCounts } from "./counts.ts";
import type { LoopInputs } from "./inputs.ts";
import { Planner } from "./planner.ts";
import { loopSeam, threadCount } from "./policy.ts";
import { type LoopShape, type LoopState, RangeRunner, RangeSizer } from "./ranges.ts";
import { type HelpedRange, sliceOf } from "./sharing.ts";

export interface LoopOptions {
  /** Why it must not be shared, if so. */
  readonly staysBecause?: string;
  /** Whether the items are a copy already, which the caller's code cannot change. */
  readonly ownsItems?: boolean;
  /** Whether its units are known to be slow enough for helpers. */
  readonly isHeavy?: boolean;
  /** Whether it goes on to its end without a pause, even if its task is cancelled. */
  readonly isUninterruptible?: boolean;
}

const RANGE_MS = 0.25;
const RANGES_A_THREAD = 128;
/** The loops of a thread together compute this long, before timers and I/O get a turn. */
const SLICE_MS = 8;

let busyMs = 0;
let turn: Promise<void> | undefined;

function eventLoopTurn(): Promise<void> {
  return turn ??= new Promise<void>(nextTurn).then(() => {
    turn = undefined;
    busyMs = 0;
  });
}

/** The objects that more than one item leads to. */
function objectsInSeveral(items: ArrayLike<unknown>): Set<object> {
  const seen = new Set<object>();
  const repeated = new WriteGuard();
  for (let i = 0; i < items.length; i++) {
    const own = new WriteGuard((object) => seen.has(object) && (repeated.watch(object), true));
    own.watch(items[i]);
    for (const object of own.objects) seen.add(object);
  }
  return new Set(repeated.objects);
}

export class LoopOwner {
  readonly #planner: Planner;
  #runner!: RangeRunner;
  #next = 0;
  /** The last reading of the clock, which costs as much as a cheap item. */
  #clock = 0;
  /** The owner runs the units up to here without claiming them: a helper's work on them was of no use. */
  #redoUntil = 0;
  #hasWaited = false;
  #hasCheckedArguments = false;
  #inSeveralItems: Set<object> | undefined;

  constructor(
    readonly shape: LoopShape,
    readonly inputs: LoopInputs,
    readonly state: LoopState,
    readonly options: LoopOptions = {},
  ) {
    this.#planner = new Planner(shape, inputs, state);
    if (options.staysBecause) this.#planner.decline(options.staysBecause);
  }

  async run(): Promise<void> {
    checkCancelled();
    const explored = hooks.runLoop?.(this as never);
    if (explored !== undefined) return explored;
    loopCounts.computing++;
    const began = hooks.spent && realNow();
    try {
      this.#runner = new RangeRunner(this.shape, this.inputs.functions, this.inputs.args);
      this.#planner.begin(this.options.isHeavy ?? false);
      const sizer = new RangeSizer(this.shape.units, threadCount() * RANGES_A_THREAD, RANGE_MS);
      this.#clock = performance.now();
      while (this.#next < this.shape.units) {
        const pending = this.#step(sizer);
        if (pending !== undefined) await pending;
        const { isAboutToShare } = this.#planner;
        if ((busyMs > SLICE_MS || isAboutToShare) && !this.options.isUninterruptible) {
          await this.#wait(eventLoopTurn());
        }
        if (isAboutToShare) this.#planner.share(this.#next);
        // Offering and taking results hold up the event loop too, but are no part of the next range's time.
        if (this.#planner.sharing !== undefined) this.#lap();
        if (!this.options.isUninterruptible) checkCancelled();
      }
      this.#planner.end();
      this.inputs.checkCaptures();
    } catch (error) {
      // The owner may have run a compiled form of the function.
      if (error instanceof Error && error.stack) Reflect.set(error, "stack", mapStack(error.stack));
      throw error;
    } finally {
      if (this.#planner.sharing !== undefined) await this.#planner.sharing.close();
      loopCounts.computing--;
      hooks.loopEnded?.(
        labelOf(textOf(this.inputs.functions[0])),
        began!,
        this.#planner.staysBecause,
      );
    }
  }

  /** Runs the next range, or takes it from a helper, or waits for the helper that has it. */
  #step(sizer: RangeSizer): Promise<void> | undefined {
    const from = this.#next;
    const to = this.#claim(from, sizer.size);
    if (to === from) {
      const sharing = this.#planner.sharing!;
      const helped = sharing.takeHelped(from);
      return helped ? this.#take(helped) : this.#wait(sharing.waitForReply());
    }
    const pending = this.#runner.run(from, to, this.state);
    const tookMs = this.#lap();
    if (pending === undefined) return void this.#advance(to, tookMs, sizer);
    const began = this.#clock;
    return this.#wait(pending, "the body").then(() =>
      this.#advance(to, tookMs + this.#clock - began, sizer)
    );
  }

  #advance(to: number, tookMs: number, sizer: RangeSizer): void {
    sizer.note(tookMs);
    this.#planner.note(to - this.#next, tookMs, to);
    this.#next = to;
  }

  /** Returns the time since the last reading, and counts it as time in which the event loop had no turn. */
  #lap(): number {
    const began = this.#clock;
    this.#clock = performance.now();
    busyMs += this.#clock - began;
    return this.#clock - began;
  }

  #claim(next: number, count: number): number {
    const { sharing } = this.#planner;
    if (next < this.#redoUntil) return Math.min(next + count, this.#redoUntil);
    if (sharing === undefined) return Math.min(next + count, this.shape.units);
    return loopSeam.splitAt !== undefined && sharing.isOffered(next)
      ? next
      : sharing.claim(next, count);
  }

  async #wait(pending: Promise<unknown>, waitsFor?: "the body"): Promise<void> {
    await (this.#hasWaited ? pending : this.#waitFirstTime(pending, waitsFor));
    this.#clock = performance.now();
  }

  /** At the first wait the caller's code goes on, so what the loop still needs of its values is copied then. */
  async #waitFirstTime(pending: Promise<unknown>, waitsFor?: "the body"): Promise<void> {
    this.#hasWaited = true;
    const { state, inputs } = this;
    if (state.input !== undefined && !this.options.ownsItems && !isSharedMemory(state.input)) {
      state.input = sliceOf(state.input, 0, state.input.length);
    }
    // While the body runs, a change to a captured value may be its own, which must stay an error.
    if (waitsFor === "the body") return void await pending;
    await inputs.keepValuesDuring(pending);
    this.#runner = new RangeRunner(this.shape, inputs.functions, inputs.args);
  }

  async #take({ from, to, reply, index }: HelpedRange): Promise<void> {
    const { state, inputs } = this;
    const { outcome } = reply;
    if (outcome.kind === "not sent") return void (this.#redoUntil = to);
    const values = await this.#planner.sharing!.valuesOf(reply);
    // A change to an argument makes each item depend on those before it. Running them again would repeat
    // their writes to shared memory, so there the argument is taken to be scratch space.
    const changedArguments = (outcome.kind === "done" && outcome.changedArguments) ||
      (!this.#hasCheckedArguments && inputs.hasChangedArguments);
    this.#hasCheckedArguments = true;
    if (changedArguments && inputs.shared.length === 0) {
      return this.#finishAlone("its function changes an argument");
    }
    if (values.changes.length > 0) {
      const inSeveral = this.#inSeveralItems ??= objectsInSeveral(state.input!);
      if (values.changes.some(([object]) => inSeveral.has(object) || !canApplyState(object))) {
        return this.#finishAlone("its function changes an object that several items share");
      }
      for (const [object, changed] of values.changes.splice(0)) applyState(object, changed);
    }
    const results = values.results[index] as unknown[];
    if (this.shape.kind === "fold") {
      state.total = await inputs.functions[2](state.total, results, ...inputs.args);
    } else if (isTypedArray(state.output)) state.output.set(results as never, from);
    else for (let i = from; i < to && state.output; i++) state.output[i] = results[i - from];
    this.#next = to;
  }

  async #finishAlone(reason: string): Promise<void> {
    this.#planner.decline(reason);
    this.#redoUntil = this.shape.units;
    await this.#planner.sharing!.close();
  }
}
