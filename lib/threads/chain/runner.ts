/**
 * Runs items through a chain, alike on the calling thread and on helpers.
 *
 * It uses the compiled loop until a function returns a promise. From then on each item goes through the steps by
 * itself, so that several can be pending. Their values and errors still take effect in the order of the items.
 */
import {
  type AwaitedLoop,
  currentTask,
  enterTask,
  leaveTask,
  runAsTask,
  Task,
} from "../../core/task.ts";
import { peekPromise } from "../../platform/internals.ts";
import { hasTransfer } from "../../send/values/transfer.ts";
import { isObject } from "../../support/check.ts";
import { Deque } from "../../support/deque.ts";
import { addsUp, type Chain, isOneToOne, type Output, type Work } from "./chain.ts";
import {
  callingLoop,
  inliningLoop,
  type InnerLoop,
  isPending,
  type LoopState,
  newState,
  NO_TOTAL,
} from "./inner_loop.ts";

/** An item that has been started, and has not taken effect. */
interface Started {
  readonly index: number;
  readonly task: Task;
  /** What has come out of its last step. */
  readonly values: unknown[];
  taken: number;
  isSettled: boolean;
  isHole: boolean;
  failure: { error: unknown } | undefined;
}

type Rest = Promise<unknown> | undefined;

/** A range of fewer items than this is one of slow items, since ranges are sized by time. */
const INLINE_FROM = 512;
/** Items that have finished behind a slow one take memory. This many for each pending one may wait. */
const FINISHED_A_PENDING = 16;

/** Calls `next` with a function's result: at once if that is known, and otherwise when it has been awaited. */
function withResult(result: unknown, next: (value: unknown) => Rest): Rest {
  if (typeof result !== "object" || result === null || !isPending(result)) return next(result);
  if (hasTransfer(result)) return next(result.value);
  const known = peekPromise(result);
  if (known !== undefined) return withResult(known.value, next);
  return Promise.resolve(result).then((value) => withResult(value, next));
}

export class Runner {
  readonly state: LoopState;
  /** The most items that may be pending. */
  limit = 1;
  pending = 0;
  awaitedLoop: AwaitedLoop | undefined;
  /** Whether a signal or a timeout can end the loop. */
  hasSignal: boolean = currentTask()?.mayBeAborted ?? false;
  /** Whether an item has had to be waited for. */
  hasWaited = false;
  /** That of the first item that failed, once all before it have taken effect. */
  failure: { error: unknown } | undefined;
  #isDoomed = false;
  #isAdding = false;
  #isCancelled = false;
  readonly #parent = currentTask();
  #isCompiled: boolean;
  #quickLoop: InnerLoop | undefined;
  #slowLoop: InnerLoop | undefined;
  readonly #started = new Deque<Started>();
  /** The steps before the one that adds up. */
  readonly #stepCount: number;

  /** `wake` is called when a pending item has settled. */
  constructor(
    readonly chain: Chain,
    readonly work: Work,
    output: Output,
    total: unknown,
    readonly wake: () => void,
  ) {
    this.state = newState(output, total, chain.blockSize);
    this.#isCompiled = chain.steps.every(({ kind }) => kind !== "flatMap");
    this.#stepCount = chain.steps.length - Number(addsUp(chain));
  }

  /** How many items have been started, and have not taken effect. */
  get unfinished(): number {
    return this.#started.length;
  }

  /** Whether no later item matters. */
  get isOver(): boolean {
    return this.failure !== undefined || (this.chain.end === "first" && this.state.count > 0);
  }

  get canStart(): boolean {
    const maxUnfinished = this.limit === 1 ? 1 : FINISHED_A_PENDING * this.limit;
    return this.pending < this.limit && this.unfinished < maxUnfinished && !this.#isDoomed &&
      !this.isOver;
  }

  /** Starts as many of a range's items as it may, and returns the index of the first that it has not. */
  run(from: number, to: number): number {
    let index = from;
    const { state, chain, work } = this;
    if (this.#isCompiled) {
      const loop = to - from < INLINE_FROM
        ? this.#slowLoop ??= callingLoop(chain, work)
        : this.#quickLoop ??= inliningLoop(chain, work);
      const task = this.#newTask();
      const outer = enterTask(task);
      try {
        index = loop(from, to, state, work);
      } catch (error) {
        this.failure = { error };
      }
      leaveTask(outer);
      if (state.stalled === undefined) {
        task.end("finished");
        return index;
      }
      this.#isCompiled = false;
      this.#start(index++, task);
    }
    while (index < to && this.canStart) {
      this.#start(index++, this.#newTask());
    }
    return index;
  }

  /** For a loop that ends early: the items under way throw from their waits, and take nothing more. */
  cancelUnfinished(): void {
    this.#isCancelled = true;
    for (let item; (item = this.#started.shift()) !== undefined;) item.task.end("cancelled");
  }

  /** Outputs the total of the block that is open, if one is. */
  closeBlock(): void {
    const { state } = this;
    if (this.chain.end !== "blocks" || state.total === NO_TOTAL) return;
    state.output[state.count++] = state.total;
    state.total = NO_TOTAL;
    state.blockEnd = 0;
  }

  #newTask(): Task {
    const task = Task.within(this.#parent, this.awaitedLoop);
    task.hasSignal = this.hasSignal;
    return task;
  }

  #start(index: number, task: Task): void {
    const { state, chain } = this;
    const { items, start, stalled } = state;
    state.stalled = undefined;
    const value = items === undefined ? index : items[index - start];
    const isHole = chain.skipsHoles && value === undefined && !(index - start in items!);
    const item: Started = {
      index,
      task,
      values: [],
      taken: 0,
      isSettled: true,
      isHole,
      failure: undefined,
    };
    this.#started.push(item);
    const fail = (error: unknown): void => {
      item.failure = { error };
      this.#isDoomed = true;
    };
    const outer = enterTask(task);
    try {
      if (stalled?.step === this.#stepCount) this.#setTotal(stalled.result);
      else if (!isHole) {
        const rest = stalled === undefined
          ? this.#enter(0, value, item)
          : withResult(stalled.result, (result) =>
            this.#leave(stalled.step, stalled.value, result, item));
        if (rest !== undefined) this.#await(item, rest.catch(fail));
      }
    } catch (error) {
      fail(error);
    }
    leaveTask(outer);
    this.#commit();
  }

  #await(item: Started, rest: Promise<unknown>): void {
    item.isSettled = false;
    this.hasWaited = true;
    this.pending++;
    rest.then(() => {
      item.isSettled = true;
      this.pending--;
      this.#commit();
      this.wake();
    });
  }

  #call(step: number, index: number, ...values: unknown[]): unknown {
    const { functions: { [step]: fn }, args, array } = this.work;
    const { passes } = this.chain.steps[step];
    if (passes === "nothing") return fn(...values, ...args);
    return passes === "index"
      ? fn(...values, ...args, index)
      : fn(...values, ...args, index, array);
  }

  #enter(step: number, value: unknown, item: Started): Rest {
    if (this.#isCancelled) return;
    if (step < this.#stepCount) {
      return withResult(
        this.#call(step, item.index, value),
        (result) => this.#leave(step, value, result, item),
      );
    }
    item.values.push(value);
    this.#isDoomed ||= this.chain.end === "first";
  }

  #leave(step: number, value: unknown, result: unknown, item: Started): Rest {
    const { kind } = this.chain.steps[step];
    if (kind === "each") return undefined;
    if (kind === "filter" || kind === "reject") {
      return !result === (kind === "reject") ? this.#enter(step + 1, value, item) : undefined;
    }
    const isIterator = kind === "flatMap" && isObject(result) && result instanceof Iterator;
    if (kind === "map" || !(isIterator || Array.isArray(result))) {
      return this.#enter(step + 1, result, item);
    }
    // `flat` leaves out the holes.
    return this.#enterEach(
      step + 1,
      isIterator ? result : (result as unknown[]).flat(0).values(),
      item,
    );
  }

  #enterEach(step: number, values: Iterator<unknown>, item: Started): Rest {
    for (let next = values.next(); !next.done; next = values.next()) {
      const rest = this.#enter(step, next.value, item);
      if (rest !== undefined) return rest.then(() => this.#enterEach(step, values, item));
      if (this.chain.end === "first" && item.values.length > 0) return void values.return?.();
    }
  }

  /** Lets the settled items at the front take effect. */
  #commit(): void {
    const { state, chain } = this;
    while (!this.#isAdding && !this.isOver) {
      const item = this.#started.first;
      if (item === undefined || !item.isSettled) return;
      if (item.taken < item.values.length) {
        const value = item.values[item.taken++];
        if (addsUp(chain)) runAsTask(item.task, () => this.#add(value, item.index));
        else state.output[state.count++] = value;
        continue;
      }
      if (item.isHole && isOneToOne(chain)) state.count++;
      this.failure = item.failure;
      item.task.end(item.failure === undefined ? "finished" : "failed");
      this.#started.shift();
    }
  }

  #add(value: unknown, index: number): void {
    const { state, chain: { end, blockSize }, work: { functions, args } } = this;
    try {
      if (end === "blocks" && index >= state.blockEnd) {
        this.closeBlock();
        state.total = functions.at(-1)!(...args);
        state.blockEnd = index - index % blockSize + blockSize;
      }
      if (state.total === NO_TOTAL) state.total = value;
      else this.#setTotal(this.#call(this.#stepCount, index, state.total, value));
    } catch (error) {
      this.failure = { error };
    }
  }

  #setTotal(result: unknown): void {
    const rest = withResult(result, (total) => void (this.state.total = total));
    if (rest === undefined) return;
    this.#isAdding = this.hasWaited = true;
    rest.catch((error) => this.failure = { error }).then(() => {
      this.#isAdding = false;
      this.#commit();
      this.wake();
    });
  }
}
