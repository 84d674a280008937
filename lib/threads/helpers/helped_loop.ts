/** One loop as a helper sees it: its copy of the world, and the running of a chunk. */
import { hooks } from "../../core/hooks.ts";
import { afterUnhandledRejections } from "../transport/strays.ts";
import { runAsTask, Task } from "../../core/task.ts";
import { withInspector } from "../../platform/inspector.ts";
import { Capture } from "../../send/snapshot/capture.ts";
import { asDoubt, cannotCopyResult, ITEM_CHANGE_IS_HIDDEN } from "../../send/snapshot/doubt.ts";
import { Uncopyable } from "../../send/snapshot/kinds.ts";
import { forgetLayers, loadLayers, LoadsDifferently } from "../../send/snapshot/load.ts";
import { loadImports, Replica } from "../../send/snapshot/replica.ts";
import type { Change, Snapshot } from "../../send/snapshot/snapshot.ts";
import { findChangeIn } from "../../send/snapshot/world.ts";
import { checkEnvironment, preload } from "../../send/state/environment.ts";
import { runSetUpsOfLoop } from "../../send/state/loop_set_ups.ts";
import { groupsAlike, isAssociative, NOT_ASSOCIATIVE } from "./associativity.ts";
import { newOutput, sliceOf, type Work, workFrom } from "../chain/chain.ts";
import { Claims, type Range } from "./claims.ts";
import { NO_TOTAL } from "../chain/inner_loop.ts";
import { hasParts, ItemSnapshot } from "./items.ts";
import { type JobName, JOBS } from "./jobs.ts";
import { intervalMs, nextRangeSize, RANGE_MS, SLICE_MS } from "../loops/policy.ts";
import type { Chunk, RangeOutcome, Reply, Setup, Trouble } from "./protocol.ts";
import { Runner } from "../chain/runner.ts";

interface OpenChunk {
  readonly chunk: Chunk;
  readonly items: ArrayLike<unknown> | undefined;
  readonly objects: ItemSnapshot | undefined;
}

/** A range that has been run, and is still to be sent. */
interface Done {
  readonly outcome: RangeOutcome;
  /** Its outputs, its total and its error. */
  readonly values: unknown[];
  readonly changes: Change[];
}

/** A shorter range of a reduction is like the samples, and its items are too slow for twelve further calls. */
const MIN_TRIED_RANGE = 8;

const runners = new WeakMap<Task, Runner>();

/** Makes an uncaught error the failure of the range that it came from. Returns false if that has ended. */
export function failItem(task: Task, error: unknown): boolean {
  const runner = runners.get(task.outermost);
  if (runner === undefined) return false;
  runner.failure ??= { error };
  runner.wake();
  return true;
}

function troubleOf(error: unknown): Trouble {
  if (error instanceof LoadsDifferently) return { loadsDifferently: error.change };
  return { doubt: error instanceof Uncopyable ? cannotCopyResult(error.what) : asDoubt(error) };
}

/** The engine throws these where something is missing, which it may be only on this thread. */
function mayBeThisThreads(error: unknown): boolean {
  return error instanceof TypeError || error instanceof ReferenceError ||
    (error instanceof RangeError && error.message.includes("call stack"));
}

export class HelpedLoop {
  #world!: Snapshot;
  #work!: Work;
  #trouble: Trouble | undefined;
  #lastChunk: Promise<void> = Promise.resolve();
  #wake = (): void => {};
  #rangeSize: number;
  #hasWaited: boolean;
  /** A range of fewer items would be mostly overhead. */
  #leastSize = 1;
  #checkMs = 0;
  #replyMs = 0;
  #computeMs = 0;
  readonly #metExpectations = new Set<string>();

  constructor(readonly setup: Setup, readonly post: (reply: Reply) => void) {
    this.#hasWaited = setup.hasWaited;
    this.#rangeSize = Math.max(1, setup.rangeSize);
  }

  /** Resolves when the last reply has been sent. */
  end(): Promise<void> {
    this.#wake();
    return this.#lastChunk;
  }

  /** Never rejects. Chunks run one at a time, so that each range starts from a world that has been checked. */
  run(chunk: Chunk): Promise<void> {
    return this.#lastChunk = this.#lastChunk.then(() => this.#runChunk(chunk));
  }

  readonly #combine = (a: unknown, b: unknown): unknown =>
    this.#work.functions[0](a, b, ...this.#work.args);

  get #isStopped(): boolean {
    return this.#trouble !== undefined || this.setup.stop[0] !== 0;
  }

  async #runChunk(chunk: Chunk): Promise<void> {
    const { chain, limit } = this.setup;
    const claims = chunk.claims && new Claims(chunk.claims, chain.blockSize);
    const isWanted = (): boolean =>
      !this.#isStopped && chunk.from < limit[0] && claims?.unclaimed !== 0;
    if (!isWanted()) return;
    let open: OpenChunk;
    try {
      if (this.#work === undefined) await this.#load();
      open = await this.#open(chunk);
    } catch (error) {
      this.#trouble = troubleOf(error);
      return this.#reply({ chunk, items: undefined, objects: undefined }, []);
    }
    let batch: Done[] = [];
    let batchBegan = performance.now();
    while (isWanted()) {
      const range = claims === undefined ? chunk : this.#claim(claims, chunk);
      if (range.from === range.to) break;
      batch.push(await this.#runRange(open, range));
      if (claims === undefined) break;
      // The first reply goes at once, since a result that cannot be sent must be known early.
      const isDue = this.#replyMs === 0 || batch.at(-1)!.outcome.ending !== "returned" ||
        performance.now() - batchBegan > SLICE_MS / 2;
      if (!isDue) continue;
      this.#reply(open, batch);
      [batch, batchBegan] = [[], performance.now()];
    }
    if (batch.length > 0) this.#reply(open, batch);
  }

  async #load(): Promise<void> {
    const { environment, setUps, layers, isLongWork, job, argCount } = this.setup;
    await preload(environment.preloads);
    this.#world = await loadLayers(layers, await runSetUpsOfLoop(setUps), isLongWork);
    if (job === undefined) checkEnvironment(environment, this.#metExpectations);
    const work = workFrom(this.#world.roots, argCount);
    this.#work = job === undefined ? work : { ...work, functions: [JOBS[job as JobName]] };
  }

  async #open(chunk: Chunk): Promise<OpenChunk> {
    let { items } = chunk;
    let objects: ItemSnapshot | undefined;
    if (items !== undefined && "packed" in items) {
      await preload(items.environment?.preloads ?? []);
      await loadImports(items.packed);
      if (items.environment) checkEnvironment(items.environment, this.#metExpectations);
      objects = new ItemSnapshot(new Replica(this.#world, items.packed).build(), items, chunk.from);
      items = objects.snapshot.roots;
    }
    const open = { chunk, items, objects };
    if (this.setup.chain.end === "reduce") {
      const isFit = await isAssociative(items!, this.#combine).catch(() => false);
      if (!isFit || objects?.changesIn(chunk).length) throw NOT_ASSOCIATIVE;
    }
    return open;
  }

  #claim(claims: Claims, { from, isNearEnd }: Chunk): Range {
    const { isBackground, isVerified, concurrency, maxHelpers } = this.setup;
    const { unclaimed } = claims;
    // Items that wait overlap only within a range, and their time is less well known.
    const wanted = Math.max(
      this.#rangeSize,
      this.#hasWaited && concurrency > 1 ? 4 * concurrency : 1,
    );
    const fairShare = Math.ceil(unclaimed / (maxHelpers + 1) * (this.#hasWaited ? 0.8 : 1));
    const size = isNearEnd
      ? Math.max(Math.min(wanted, fairShare), this.#leastSize)
      : wanted > unclaimed / 2
      ? unclaimed
      : wanted;
    const claimed = claims.claim(isBackground ? "front" : "back", isVerified ? 1 : size);
    return { from: from + claimed.from, to: from + claimed.to };
  }

  async #runRange({ chunk, items, objects }: OpenChunk, range: Range): Promise<Done> {
    const { chain, limit, stop, count } = this.setup;
    const { from, to } = range;
    const outcome: RangeOutcome = { from, to, ending: "unknown", patches: [] };
    const done: Done = { outcome, values: [], changes: [] };
    const overlap = objects?.findOverlap(range);
    if (overlap !== undefined) this.#trouble = { change: overlap };
    if (overlap !== undefined || from >= limit[0]) return done;
    // The loop's end cancels the task, so an item that blocks in one of Skein's calls ends too.
    const task = new Task(stop);
    task.hasSignal = this.setup.hasSignal;
    const output = newOutput(chain, to - from);
    const runner = runAsTask(
      task,
      () => new Runner(chain, this.#work, output, NO_TOTAL, () => this.#wake()),
    );
    Object.assign(runner.state, { items, start: chunk.from });
    const { awaitedId: id } = this.setup;
    if (id !== undefined) runner.awaitedLoop = { id, functions: this.#work.functions };
    runners.set(task, runner);
    const began = performance.now();
    await runAsTask(task, () => this.#runItems(runner, range));
    const ended = performance.now();
    runner.cancelUnfinished();
    if (this.setup.job === undefined && !hooks.isSimulated?.()) await afterUnhandledRejections();
    runners.delete(task);
    task.end(task.isCancelled ? "cancelled" : "finished");
    if (task.isCancelled) return done;
    const { failure, state } = runner;
    if (runner.isOver) limit[0] = Math.min(limit[0], to);
    const outputs = state.count === state.output.length
      ? state.output
      : sliceOf(state.output, 0, state.count);
    done.values.push(outputs, state.total === NO_TOTAL ? [] : [state.total], failure?.error);
    if (failure === undefined) outcome.ending = "returned";
    else if (this.setup.isVerified || !mayBeThisThreads(failure.error)) outcome.ending = "threw";
    if (chain.end === "reduce" && failure === undefined && to - from > MIN_TRIED_RANGE) {
      const isFit = await groupsAlike(items![from - chunk.from], state.total, this.#combine).catch(
        () => false,
      );
      if (!isFit) this.#trouble = outcome.trouble = { doubt: NOT_ASSOCIATIVE };
    }
    if (this.setup.job === undefined) this.#check(done, objects);
    this.#computeMs += ended - began;
    this.#hasWaited ||= runner.hasWaited;
    const hasTotal = chain.end === "fold" || chain.end === "reduce";
    const overheadMs = this.#checkMs + (hasTotal ? Math.max(this.#replyMs, RANGE_MS) : 0);
    if (!runner.hasWaited) {
      this.#leastSize = Math.min(
        this.#rangeSize,
        Math.ceil(3 * overheadMs * (to - from) / (ended - began)),
      );
    }
    const size = nextRangeSize(to - from, ended - began, overheadMs, count);
    // A short range at a chunk's end says nothing against the size so far.
    this.#rangeSize = size === 4 * (to - from) ? Math.max(size, this.#rangeSize) : size;
    return done;
  }

  async #runItems(runner: Runner, { from, to }: Range): Promise<void> {
    const { chain, stop, concurrency } = this.setup;
    const { functions, args } = this.#work;
    runner.limit = concurrency;
    try {
      if (chain.end === "fold") runner.state.total = await functions.at(-1)!(...args);
    } catch (error) {
      runner.failure = { error };
    }
    // A long range goes in steps, between which the loop's end stops it.
    const step = Math.ceil(
      (to - from) * RANGE_MS / intervalMs(RANGE_MS, this.#checkMs + this.#replyMs),
    );
    for (
      let next = from;
      !runner.isOver && stop[0] === 0 && (next < to || runner.unfinished > 0);
    ) {
      if (next < to && runner.canStart) next = runner.run(next, Math.min(to, next + step));
      else await new Promise<void>((resolve) => this.#wake = resolve);
    }
    runner.closeBlock();
  }

  /** Finds what a range has changed. Only the objects that one item alone reaches may have changed. */
  #check({ outcome, changes }: Done, objects: ItemSnapshot | undefined): void {
    const began = performance.now();
    const change = findChangeIn(this.#world, this.setup.rigour) ??
      withInspector(() => objects?.findSharedChange());
    this.#checkMs = performance.now() - began;
    for (const each of withInspector(() => objects?.changesIn(outcome)) ?? []) changes.push(each);
    const hidden = changes.find(({ number }) => {
      const { shapes, base } = objects!.snapshot;
      return ["function", "part", "platform"].includes(shapes[number - base].kind);
    });
    if (hidden !== undefined) this.#trouble = outcome.trouble = { doubt: ITEM_CHANGE_IS_HIDDEN };
    if (change === undefined) return;
    this.#trouble = outcome.trouble = { change };
    forgetLayers();
  }

  #pack({ objects }: OpenChunk, batch: Done[]): Reply["packed"] {
    const { readsBuffers } = this.setup;
    let capture: Capture | undefined;
    for (const { outcome, values, changes } of batch) {
      if (outcome.ending === "unknown") continue;
      const [outputs, total] = values as ArrayLike<unknown>[];
      if (!hasParts(outputs)) [outcome.outputs, values[0]] = [outputs, undefined];
      if (outcome.outputs && total.length + changes.length === 0 && outcome.ending === "returned") {
        continue;
      }
      capture ??= new Capture(objects?.snapshot ?? this.#world, { purpose: "reply", readsBuffers });
      outcome.root = capture.roots.length;
      for (const value of values) capture.addRoot(value);
      outcome.patches = changes.map(({ number }) => capture!.addPatch(number));
    }
    return capture?.pack();
  }

  #reply(open: OpenChunk, batch: Done[]): void {
    const began = performance.now();
    const reply = { loopId: this.setup.id, chunk: open.chunk.from, computeMs: this.#computeMs };
    this.#computeMs = 0;
    const ranges = batch.map(({ outcome }) => outcome);
    try {
      const packed = withInspector(() => this.#pack(open, batch));
      this.post({ ...reply, ranges, packed, trouble: this.#trouble });
    } catch (error) {
      const unknown = ranges.map(({ from, to }) => ({
        from,
        to,
        ending: "unknown" as const,
        patches: [],
      }));
      this.post({ ...reply, ranges: unknown, trouble: this.#trouble ??= troubleOf(error) });
    }
    this.#replyMs = performance.now() - began;
  }
}
