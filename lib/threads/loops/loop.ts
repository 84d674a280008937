/**
 * One loop on the thread that called it. That thread runs the items in order from the front, as the plain loop does.
 * Where helpers pay, it offers them items further on, and takes their outcomes as it reaches them, if `judge.ts` lets it.
 */
import { hooks } from "../../core/hooks.ts";
import { isTypedArray } from "../../core/shared_array.ts";
import { checkCancelled, currentTask } from "../../core/task.ts";
import { IS_REPL, turnForInspector, withInspector } from "../../platform/inspector.ts";
import { isShared } from "../../send/classify.ts";
import { labelOf } from "../../send/functions/source.ts";
import { type Capture, OUT_OF_TIME } from "../../send/snapshot/capture.ts";
import { asDoubt, type Doubt, ITEMS_SHARE_A_CHANGE } from "../../send/snapshot/doubt.ts";
import { isObject } from "../../support/check.ts";
import { realNow } from "../../support/clock.ts";
import { warnOnce } from "../../support/errors.ts";
import { describeSite, type LoopCall } from "./call.ts";
import { newOutput, sliceOf } from "../chain/chain.ts";
import { loopCounts } from "../helpers/counts.ts";
import { Evidence } from "./evidence.ts";
import { Feed } from "../chain/feed.ts";
import { type LoopState, NO_TOTAL } from "../chain/inner_loop.ts";
import { Judge, type Outcome, outcomeOf } from "./judge.ts";
import { LOOK_MS, Overlap } from "./overlap.ts";
import { Pacer } from "./pacer.ts";
import { Planner } from "./planner.ts";
import {
  COPY_MS_A_VALUE,
  intervalMs,
  nextRangeSize,
  RANGE_MS,
  SLICE_MS,
  START_MS,
} from "./policy.ts";
import { Runner } from "../chain/runner.ts";
import { type Helped, Sharing } from "./sharing.ts";
import { verify } from "./verify.ts";

type Wait = Promise<unknown> | undefined;

type Phase =
  | { readonly kind: "timing" }
  /** The world has been captured. The caller runs a few more items, to see whether they change it, or the last item. */
  | {
    readonly kind: "trial";
    readonly from: number;
    readonly outputsFrom: number;
    readonly lastItem?: Capture;
  }
  | { readonly kind: "shared" }
  | { readonly kind: "alone"; readonly because: string };

const TIMING: Phase = { kind: "timing" };
const COPYING_COSTS_MORE = "copying its items and results would cost more than threads save";
const TRIAL_ITEMS = 16;
/** Of a stream's quick items, one in this many is timed. */
const TIMED_EVERY = 16;

class Loop {
  readonly #feed: Feed;
  readonly #runner: Runner;
  readonly #planner: Planner;
  readonly #pacer: Pacer;
  #phase: Phase = TIMING;
  #judge: Judge | undefined;
  #sharing: Sharing | undefined;
  #overlap: Overlap | undefined;
  /** The first item that has not been started. The caller runs those below `#ownUntil` itself. */
  #next = 0;
  #ownUntil = 0;
  #rangeSize = 1;
  /** A doubt that has not been reported. */
  #doubt: Doubt | undefined;
  #readAt = -Infinity;
  #isOver = false;

  constructor(readonly call: LoopCall) {
    const { chain, work, options, source, take } = call;
    const feed = this.#feed = new Feed(source);
    this.#pacer = new Pacer(options);
    const output = newOutput(
      chain,
      feed.isStream || take ? undefined : feed.end,
      call.sharesOutput,
    );
    this.#runner = new Runner(
      chain,
      work,
      output,
      "total" in call ? call.total : NO_TOTAL,
      this.#pacer.wake,
    );
    const planner = this.#planner = new Planner(call, feed, this.#runner);
    if (planner.threads === 1 && planner.fixed === undefined) {
      this.#phase = { kind: "alone", because: "it may use only one thread" };
    }
  }

  async run(): Promise<LoopState> {
    const [feed, runner, pacer] = [this.#feed, this.#runner, this.#pacer];
    const { take, options: { signal }, job } = this.call;
    const began = hooks.spent && realNow();
    let hasFailed = false;
    loopCounts.computing++;
    pacer.lap();
    try {
      while (true) {
        signal?.throwIfAborted();
        if (!job?.isUninterruptible) checkCancelled();
        const isDone = runner.isOver ||
          (feed.isComplete && this.#next === feed.end && runner.unfinished === 0);
        if (isDone) runner.closeBlock();
        else if (this.#sharing?.failure) throw this.#sharing.failure;
        if (isDone && !(take && runner.state.count > 0)) break;
        const inRepl = IS_REPL && (this.#judge || this.#isDueToShare())
          ? turnForInspector()
          : undefined;
        if (inRepl !== undefined) await inRepl;
        const wait = take && runner.state.count > 0 ? this.#handOver() : this.#step();
        if (wait !== undefined) await wait;
        pacer.report(this.#done, feed.isStream ? undefined : feed.end, false);
      }
      const failure = runner.failure ?? (runner.isOver ? undefined : feed.failure);
      if (failure !== undefined) throw failure.error;
      this.#reportDoubt();
      this.#warnIfMostlyWaiting();
      pacer.report(this.#next, feed.isStream ? undefined : feed.end, true);
      return runner.state;
    } catch (error) {
      hasFailed = true;
      throw error;
    } finally {
      this.#isOver = true;
      if (this.#sharing !== undefined) await this.#stopHelpers(this.#sharing);
      loopCounts.computing--;
      this.#planner.end(this.#next, this.#sharing !== undefined, this.#judge?.doubt !== undefined);
      hooks.loopEnded?.(labelOf(this.#planner.habits[0].source), began!, this.#staysBecause());
      // As in `for of`, an error in closing does not hide the loop's own.
      if (!feed.isComplete) await (hasFailed ? feed.close().catch(() => {}) : feed.close());
    }
  }

  get #done(): number {
    return this.#next - this.#runner.pending + (this.#sharing?.replied ?? 0);
  }

  /** Whether the caller runs items that it could leave to helpers. */
  get #callerClaims(): boolean {
    return this.#phase.kind !== "shared" ||
      (this.#planner.fixed?.callerClaims !== false && !this.#judge!.isOvertaken);
  }

  /** Does the next thing: plans, runs a range, takes one from a helper, or waits. */
  #step(): Wait {
    const [feed, runner, pacer] = [this.#feed, this.#runner, this.#pacer];
    if (runner.hasWaited) this.#watchOverlap();
    this.#plan();
    const sharing = this.#sharing;
    const helped = sharing?.helpedAt(this.#next);
    if (helped !== undefined) {
      return runner.unfinished > 0 ? this.#sleep("the program") : this.#take(helped);
    }
    if (this.#isTurnDue()) return this.#pause(() => pacer.giveTurn());
    if (feed.isStream && this.#phase.kind === "shared" && this.#isReadDue()) {
      return this.#readAhead();
    }
    if (!runner.canStart) {
      const mayGrow = runner.limit < this.#maxPending &&
        !(feed.isComplete && this.#next === feed.end);
      return this.#sleep("the program", mayGrow ? LOOK_MS : undefined);
    }
    if (this.#next === feed.end) {
      return feed.isComplete || feed.isReading ? this.#sleep("the program") : this.#readAndRun();
    }
    if (this.#next >= this.#ownUntil) this.#claim();
    if (this.#next < this.#ownUntil) return void this.#runOwn();
    // An offer may be due first, if the caller has only now stopped claiming.
    return sharing!.outstanding > 0 ? this.#sleep("helpers") : undefined;
  }

  #claim(): void {
    const [next, { fixed }, sharing] = [this.#next, this.#planner, this.#sharing];
    let count = Math.min(this.#runner.hasWaited ? 1 : this.#rangeSize, this.#feed.end - next);
    if (this.#phase.kind === "trial") count = Math.min(count, TRIAL_ITEMS);
    if (fixed !== undefined && next < fixed.after) count = Math.min(count, fixed.after - next);
    if (sharing === undefined) return void (this.#ownUntil = next + count);
    const { blockSize } = this.call.chain;
    // Helpers get only whole blocks.
    const kept = Math.ceil(Math.max(next, fixed?.keeps ?? 0) / blockSize) * blockSize - next;
    if (this.#callerClaims && !hooks.isSimulated?.() && sharing.isClaimable(next)) {
      this.#judge!.beforeRunning();
    }
    this.#ownUntil = sharing.claim(next, this.#callerClaims ? count : Math.min(count, kept));
  }

  #runOwn(): void {
    const [feed, runner, from] = [this.#feed, this.#runner, this.#next];
    runner.state.items = feed.items;
    runner.state.start = feed.start;
    this.#judge?.noteRun();
    this.#next = runner.run(from, Math.min(this.#ownUntil, from + this.#rangeSize));
    const tookMs = this.#pacer.lap();
    if (runner.hasWaited || this.#next === from) return;
    this.#planner.record(this.#next - from, tookMs);
    this.#rangeSize = nextRangeSize(
      this.#next - from,
      tookMs,
      0,
      feed.isStream ? 2 ** 20 : feed.end,
    );
  }

  /** Until a stream is shared, each item runs before the next is read, as in the plain loop. */
  #readAndRun(): Wait {
    const [feed, runner, planner] = [this.#feed, this.#runner, this.#planner];
    const { state } = runner;
    const most = this.#phase.kind === "trial" || planner.fixed ? 1 : 64 * TIMED_EVERY;
    const [first, workMs] = [this.#next, planner.workMs];
    const timesAll = first < 4 * TIMED_EVERY || planner.itemMs * TIMED_EVERY > RANGE_MS;
    feed.release(first);
    this.#judge?.noteRun();
    feed.read(() => {
      const index = this.#next;
      if (this.#isOver || this.#phase.kind === "shared" || !runner.canStart) return false;
      state.items = feed.items;
      state.start = feed.start;
      const began = timesAll || index % TIMED_EVERY === 0 ? performance.now() : 0;
      this.#next = runner.run(index, index + 1);
      const weight = timesAll ? 1 : TIMED_EVERY;
      if (began > 0 && !runner.hasWaited) {
        planner.record(weight, weight * (performance.now() - began));
      }
      const goesOn = index + 1 - first < most && planner.workMs - workMs < SLICE_MS / 8 &&
        runner.canStart &&
        !(this.call.take && state.count > 0 && this.call.chain.end !== "blocks");
      if (goesOn) feed.release(index + 1);
      return goesOn;
    }, this.#pacer.wake);
    if (!feed.isReading) return void this.#pacer.lap();
    const before = planner.workMs;
    return this.#sleep("the program").then(() => this.#pacer.noteBusy(planner.workMs - before));
  }

  #isReadDue(): boolean {
    const feed = this.#feed;
    if (feed.isComplete || feed.isReading) return false;
    const { chunkSize } = this.#planner;
    const isLow = feed.end - this.#next <= this.#sharing!.windowFor(chunkSize) - chunkSize;
    return this.#next === feed.end ||
      (isLow && (this.#pacer.clock - this.#readAt > RANGE_MS || !this.#callerClaims));
  }

  /** Fills the window, but waits only a moment for a slow source. */
  #readAhead(): Wait {
    const [feed, pacer] = [this.#feed, this.#pacer];
    const end = this.#next + this.#sharing!.windowFor(this.#planner.chunkSize);
    const deadline = performance.now() + SLICE_MS / 2;
    const every = end - this.#next > 64 * TIMED_EVERY ? TIMED_EVERY : 1;
    let isWaiting = true;
    feed.release(this.#next);
    this.#judge!.noteRun();
    feed.read(
      () => isWaiting && feed.end < end && (feed.end % every > 0 || performance.now() < deadline),
      pacer.wake,
    );
    const done = (): undefined => {
      isWaiting = false;
      pacer.lap();
      this.#readAt = pacer.clock;
    };
    return feed.isReading ? this.#sleep("the program", SLICE_MS / 2).then(done) : done();
  }

  #isDueToShare(): boolean {
    const [next, planner] = [this.#next, this.#planner];
    if (this.#phase !== TIMING || (this.#feed.isComplete && next === this.#feed.end)) return false;
    if (planner.fixed !== undefined) return next >= planner.fixed.after;
    return next === 0 && planner.isEager(this.#feed.end) || planner.shouldShare(next);
  }

  #plan(): void {
    const [phase, planner] = [this.#phase, this.#planner];
    if (phase === TIMING && !this.#isDueToShare()) return;
    if (phase.kind === "alone") return this.#reportDoubt();
    try {
      if (phase === TIMING) this.#captureWorld();
      else if (phase.kind === "trial" && this.#next > phase.from) this.#endTrial(phase);
      if (this.#phase.kind === "shared") this.#offer();
    } catch (error) {
      if (error !== OUT_OF_TIME) this.#giveUp(asDoubt(error));
      else {
        this.#phase = {
          kind: "alone",
          because: "copying what it has captured would cost more than threads save",
        };
        planner.habits[0].missedMs += Math.max(0, planner.savingMs(planner.leftAfter(this.#next)));
      }
    }
    this.#pacer.lap();
    this.#reportDoubt();
  }

  #captureWorld(): void {
    const [feed, planner, next] = [this.#feed, this.#planner, this.#next];
    const { fixed, habits: [habits] } = planner;
    const left = planner.leftAfter(next);
    const evidence = withInspector(() =>
      new Evidence(this.call, (checkMs) => planner.allowedMs(left, checkMs))
    );
    const tellsChangesApart = !feed.isStream && this.call.take === undefined &&
      !this.#runner.hasWaited;
    this.#judge = new Judge(evidence, tellsChangesApart);
    planner.sampleCopying(next);
    if (
      fixed !== undefined || (habits.wasShared && !feed.isStream) ||
      planner.isEager(feed.end - next)
    ) {
      return void (this.#phase = { kind: "shared" });
    }
    const hasLast = next > feed.start && (feed.isStream || !this.#runner.hasWaited);
    const last = hasLast ? feed.slice(next - 1, next) : undefined;
    const lastItem = last && evidence.captureItems(last);
    this.#phase = { kind: "trial", from: next, outputsFrom: this.#runner.state.count, lastItem };
  }

  #endTrial({ from, outputsFrom, lastItem }: Extract<Phase, { kind: "trial" }>): void {
    const [feed, judge, planner, { state, hasWaited }] = [
      this.#feed,
      this.#judge!,
      this.#planner,
      this.#runner,
    ];
    judge.noteRun();
    judge.checkWorld();
    if (judge.doubt !== undefined) throw judge.doubt;
    if (withInspector(() => lastItem?.findChange("full"))) throw ITEMS_SHARE_A_CHANGE;
    if (!hasWaited && this.call.take === undefined && from >= feed.start) {
      judge.evidence.tryOutputs(
        feed.slice(from, this.#next) ?? [],
        sliceOf(state.output, outputsFrom, state.count),
      );
    }
    planner.chunkMs = judge.evidence.checkMs;
    if (planner.shouldShare(this.#next)) return void (this.#phase = { kind: "shared" });
    // Another try may come, when the items have turned out slower.
    this.#phase = TIMING;
    this.#judge = undefined;
    planner.postpone();
  }

  #offer(): void {
    const [judge, planner] = [this.#judge!, this.#planner];
    // Until fewer are pending here, helpers would take the loop over its limit.
    if (this.#sharing === undefined && this.#runner.pending > this.#maxPending) return;
    const sharing = this.#sharing ??= new Sharing(
      judge.evidence,
      planner,
      this.#feed,
      this.#pacer.wake,
    );
    if (sharing.trouble !== undefined) judge.doubt ??= judge.evidence.doubtFor(sharing.trouble);
    if (judge.doubt !== undefined) throw judge.doubt;
    if (!this.#callerClaims || planner.fixed || planner.timed === 0 || planner.copyingPays) {
      sharing.offerFrom(
        Math.max(this.#next, this.#ownUntil, planner.fixed?.keeps ?? 0),
        this.#callerClaims,
      );
    } else if (sharing.outstanding + sharing.replied === 0) {
      this.#phase = { kind: "alone", because: COPYING_COSTS_MORE };
    }
  }

  #giveUp(doubt: Doubt): void {
    this.#doubt = doubt;
    if (this.#judge !== undefined) this.#judge.doubt ??= doubt;
    this.#phase = { kind: "alone", because: doubt.cause };
    this.#sharing?.withdraw();
  }

  /** Only once the loop has shown that threads would have paid. */
  #reportDoubt(): void {
    const doubt = this.#doubt;
    const { fallback = "warn" } = this.call.options;
    if (doubt === undefined || !(this.#planner.fixed || this.#planner.wouldHavePaid(this.#next))) {
      return;
    }
    this.#doubt = undefined;
    if (fallback === "quiet" || hooks.isSimulated?.()) return;
    const { loop, key } = describeSite(this.call.site);
    const reason = `${doubt.cause}.\n${doubt.cure}`;
    if (fallback === "throw") {
      throw new Error(`Skein cannot run ${loop} on several threads: ${reason}`);
    }
    warnOnce(`doubt ${key}`, `Skein ran ${loop} on one thread: ${reason}`);
  }

  #take(helped: Helped): Wait {
    const [sharing, judge, runner] = [this.#sharing!, this.#judge!, this.#runner];
    const range = helped.outcome;
    let objects;
    try {
      objects = range.root === undefined ? undefined : sharing.objectsOf(helped);
    } catch (error) {
      range.trouble = { doubt: asDoubt(error) };
    }
    if (objects instanceof Promise) {
      return this.#pause(() =>
        objects.catch((error) =>
          Object.assign(range, { root: undefined, trouble: { doubt: asDoubt(error) } })
        )
      );
    }
    sharing.pass(helped);
    if (sharing.setup.isVerified && range.ending !== "unknown" && range.trouble === undefined) {
      return verify(this.call, this.#feed, range, outcomeOf(helped, objects)).then((own) =>
        this.#append(own, range.to)
      );
    }
    const outcome = judge.accept(helped, objects, runner.state.total);
    if (outcome === undefined) this.#ownUntil = range.to;
    return outcome && this.#append(outcome, range.to);
  }

  #append({ outputs, totals, failure }: Outcome, to: number): Wait {
    const [runner, planner] = [this.#runner, this.#planner];
    const { state } = runner;
    runner.closeBlock();
    if (isTypedArray(state.output)) state.output.set(outputs as never, state.count);
    else {
      for (let i = 0; i < outputs.length; i++) {
        if (outputs[i] !== undefined || i in outputs) state.output[state.count + i] = outputs[i];
      }
    }
    state.count += outputs.length;
    runner.failure ??= failure;
    this.#next = to;
    const finish = (total: unknown): undefined => {
      state.total = total;
      const tookMs = this.#pacer.lap();
      planner.chunkMs = totals.length > 0
        ? (planner.chunkMs + tookMs) / 2
        : this.#judge!.evidence.checkMs;
    };
    if (totals.length === 0 || failure !== undefined) return finish(state.total);
    const merged = this.call.merge!(state.total, totals[0], ...this.call.work.args);
    this.#judge!.noteRun();
    if (typeof merged?.then !== "function") return finish(merged);
    this.#judge!.tellsChangesApart = false;
    return Promise.resolve(merged).then(finish);
  }

  #handOver(): Wait {
    const { state } = this.#runner;
    const outputs = state.output as unknown[];
    outputs.length = state.count;
    [state.output, state.count] = [[], 0];
    const taken = this.call.take!(outputs);
    if (taken === undefined) return undefined;
    let outcome: { error: unknown } | "taken" | undefined;
    taken.then(() => outcome = "taken", (error) => outcome = { error }).then(this.#pacer.wake);
    const { signal } = this.call.options;
    return this.#pause(async () => {
      while (outcome === undefined && !signal?.aborted && !currentTask()?.isCancelled) {
        await this.#pacer.sleep("the program");
      }
      if (typeof outcome === "object") throw outcome.error;
    });
  }

  /** A loop that stays on its thread holds it, as the plain loop does, unless something needs a turn or none can harm. */
  #isTurnDue(): boolean {
    const [feed, planner, { kind }] = [this.#feed, this.#planner, this.#phase];
    const { options: { signal, background }, job, work } = this.call;
    const checkMs = kind === "shared" ? this.#judge!.evidence.checkMs : 0;
    if (this.#pacer.busyMs < intervalMs(SLICE_MS, 2 * checkMs) || job?.isUninterruptible) {
      return false;
    }
    if (kind === "trial" || hooks.isSimulated?.()) return false;
    if (kind === "shared" || signal !== undefined || background === true) return true;
    const isOutOfReach = planner.habits.every(({ isSelfContained }) => isSelfContained) &&
      work.args.every((each) => !isObject(each) || isShared(each)) &&
      feed.source.kind !== "sync" && !isObject(feed.items?.[0]);
    // The items are copied before the first turn.
    return isOutOfReach && planner.workMs > 2 * COPY_MS_A_VALUE * (feed.items?.length ?? 0);
  }

  /** Lets other code run. */
  #pause(wait: () => Promise<unknown>): Promise<unknown> {
    this.#judge?.beforePause();
    // An array that the functions can reach is watched with the world.
    const { items } = this.#feed;
    if (
      !this.#feed.isStream && items && this.#judge?.evidence.world.top.numberOf(items) === undefined
    ) this.#feed.keepItems();
    return this.#phase.kind === "shared" && this.#judge!.doubt !== undefined
      ? Promise.resolve()
      : wait();
  }

  #sleep(waitsFor: "helpers" | "the program", ms?: number): Promise<unknown> {
    return this.#pause(() => this.#pacer.sleep(waitsFor, ms));
  }

  get #maxPending(): number {
    const { concurrency, threads } = this.#planner;
    const isShared = this.#phase.kind === "shared" || (this.#sharing?.outstanding ?? 0) > 0;
    const hasOwnShare = isShared ||
      (this.call.isShortForm && this.call.options.concurrency === undefined);
    return hasOwnShare ? Math.max(1, Math.floor(concurrency / threads)) : concurrency;
  }

  #watchOverlap(): void {
    const [runner, planner] = [this.#runner, this.#planner];
    if (this.#judge !== undefined) this.#judge.tellsChangesApart = false;
    if (hooks.isSimulated?.()) return void (runner.limit = this.#maxPending);
    this.#overlap ??= new Overlap(runner, planner, this.#next);
    this.#overlap.look(this.#next, this.#maxPending, this.#sharing !== undefined);
    const willStay = this.#phase.kind === "alone" ||
      planner.habits.some(({ seemsToWrite }) => seemsToWrite);
    if (willStay) runner.limit = this.#maxPending;
  }

  #warnIfMostlyWaiting(): void {
    const { isShortForm, options: { concurrency, fallback }, site } = this.call;
    const { elapsedMs = 0, busyMs = 0 } = this.#overlap ?? {};
    const isSlow = elapsedMs > 10 * START_MS && busyMs < elapsedMs / 4 &&
      this.#next > this.#planner.threads;
    if (!isSlow || !isShortForm || concurrency !== undefined || fallback === "quiet") return;
    if (this.call.chain.steps.length === 1 && "total" in this.call) return;
    const { loop, key } = describeSite(site);
    warnOnce(
      `waiting ${key}`,
      `Skein awaited the items of ${loop} one at a time on each thread, and they mostly waited.\n` +
        "Let them overlap: await parallel(items).map(fn).",
    );
  }

  /** Waits for helpers that are running a range, so that none outlives the loop. */
  async #stopHelpers(sharing: Sharing): Promise<void> {
    sharing.stop();
    while (sharing.outstanding > 0 && sharing.failure === undefined) {
      await this.#pacer.sleep("helpers");
    }
    sharing.closePorts();
  }

  #staysBecause(): string | undefined {
    const [phase, planner] = [this.#phase, this.#planner];
    if (phase.kind === "alone") return phase.because;
    if (this.#sharing !== undefined) return undefined;
    const { elapsedMs = 0, busyMs = 0 } = this.#overlap ?? {};
    if (busyMs < elapsedMs / 2) return "its items mostly wait";
    if (planner.workMs < 4 * START_MS) return "it was too short";
    if (!planner.wouldHavePaid(this.#next)) {
      return this.#next < 2 ? "it has only one item" : COPYING_COSTS_MORE;
    }
    return "too little was left by the time that its items turned out to be slow";
  }
}

/** Resolves with the outputs and the total. */
export function runLoop(call: LoopCall): Promise<LoopState> {
  return new Loop(call).run();
}
