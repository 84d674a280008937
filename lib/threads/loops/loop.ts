/**
 * One loop on the thread that called it. That thread runs the items in order from the front, as the plain loop does.
 * Where helpers pay, it offers them items further on, and takes their outcomes as it reaches them, if `judge.ts` lets it.
 */
import { hooks } from "../../core/hooks.ts";
import { isTypedArray } from "../../core/shared_array.ts";
import { checkCancelled, currentTask } from "../../core/task.ts";
import { waits } from "../../core/waiting/pending.ts";
import { IS_REPL, turnForInspector } from "../../platform/inspector.ts";
import { isShared } from "../../send/classify.ts";
import { labelOf } from "../../send/functions/source.ts";
import { asDoubt } from "../../send/snapshot/doubt.ts";
import { isObject } from "../../support/check.ts";
import { realNow } from "../../support/clock.ts";
import type { LoopCall } from "./call.ts";
import { newOutput } from "../chain/chain.ts";
import { loopCounts } from "../helpers/counts.ts";
import { Feed } from "../chain/feed.ts";
import { type LoopState, NO_TOTAL } from "../chain/inner_loop.ts";
import type { Outcome } from "./judge.ts";
import { LOOK_MS, Overlap, warnIfMostlyWaiting } from "./overlap.ts";
import { Pacer } from "./pacer.ts";
import type { LoopParts, Wait } from "./parts.ts";
import { Planner } from "./planner.ts";
import { COPY_MS_A_VALUE, intervalMs, nextRangeSize, SLICE_MS } from "./policy.ts";
import { Runner } from "../chain/runner.ts";
import { Sharer, TRIAL_ITEMS } from "./sharer.ts";
import type { Helped } from "./sharing.ts";
import { StreamReader } from "./stream_reader.ts";
import { verify } from "./verify.ts";

class Loop implements LoopParts {
  readonly feed: Feed;
  readonly runner: Runner;
  readonly planner: Planner;
  readonly pacer: Pacer;
  next = 0;
  ownUntil = 0;
  readonly #sharer: Sharer;
  readonly #reader: StreamReader | undefined;
  #overlap: Overlap | undefined;
  #rangeSize = 1;

  constructor(readonly call: LoopCall) {
    const { chain, work, options, source, take } = call;
    const feed = this.feed = new Feed(source);
    this.pacer = new Pacer(options);
    const output = newOutput(
      chain,
      feed.isStream || take ? undefined : feed.end,
      call.sharesOutput,
    );
    this.runner = new Runner(
      chain,
      work,
      output,
      "total" in call ? call.total : NO_TOTAL,
      this.pacer.wake,
    );
    this.runner.hasSignal ||= options.signal !== undefined;
    this.planner = new Planner(call, feed, this.runner);
    this.#sharer = new Sharer(this);
    this.#reader = feed.isStream ? new StreamReader(this, this.#sharer) : undefined;
  }

  async run(): Promise<LoopState> {
    const [feed, runner, pacer] = [this.feed, this.runner, this.pacer];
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
          (feed.isComplete && this.next === feed.end && runner.unfinished === 0);
        if (isDone) runner.closeBlock();
        else if (this.#sharer.sharing?.failure) throw this.#sharer.sharing.failure;
        if (isDone && !(take && runner.state.count > 0)) break;
        const inRepl = IS_REPL && (this.#sharer.judge || this.#sharer.isDueToShare())
          ? turnForInspector()
          : undefined;
        if (inRepl !== undefined) await inRepl;
        const wait = take && runner.state.count > 0 ? this.#handOver() : this.#step();
        if (wait !== undefined) await wait;
        pacer.report(this.#done, feed.isStream ? undefined : feed.end, false);
      }
      const failure = runner.failure ?? (runner.isOver ? undefined : feed.failure);
      if (failure !== undefined) throw failure.error;
      this.#sharer.reportDoubt();
      if (this.#overlap !== undefined) warnIfMostlyWaiting(this.call, this.#overlap, this.next);
      pacer.report(this.next, feed.isStream ? undefined : feed.end, true);
      return runner.state;
    } catch (error) {
      hasFailed = true;
      throw error;
    } finally {
      runner.cancelUnfinished();
      // Before the helpers are waited for, so that no further item is read. As in `for of`, an error in closing does
      // not hide the loop's own.
      const closing = feed.isComplete ? undefined : feed.close();
      closing?.catch(() => {});
      if (this.#sharer.sharing !== undefined) await this.#sharer.stopHelpers(this.#sharer.sharing);
      loopCounts.computing--;
      this.planner.end(
        this.next,
        this.#sharer.sharing !== undefined,
        this.#sharer.judge?.doubt !== undefined,
      );
      hooks.loopEnded?.(
        labelOf(this.planner.habits[0].source),
        began!,
        this.#sharer.staysBecause(this.#overlap?.mostlyWaits ?? false),
      );
      if (closing !== undefined && !hasFailed) await closing;
      else if (closing !== undefined) await closing.catch(() => {});
    }
  }

  get #done(): number {
    return this.next - this.runner.pending + (this.#sharer.sharing?.replied ?? 0);
  }

  /** Does the next thing: plans, runs a range, takes one from a helper, or waits. */
  #step(): Wait {
    const [feed, runner, pacer] = [this.feed, this.runner, this.pacer];
    if (runner.hasWaited) this.#watchOverlap();
    this.#sharer.plan();
    const sharing = this.#sharer.sharing;
    const helped = sharing?.helpedAt(this.next);
    if (helped !== undefined) {
      return runner.unfinished > 0 ? this.#sleep("the program") : this.#take(helped);
    }
    if (this.#isTurnDue()) return this.#pause(() => pacer.giveTurn());
    if (feed.isStream && this.#sharer.phase.kind === "shared" && this.#reader!.isReadDue()) {
      return this.#reader!.readAhead();
    }
    if (!runner.canStart) {
      const mayGrow = runner.limit < this.#sharer.maxPending &&
        !(feed.isComplete && this.next === feed.end);
      return this.#sleep("the program", mayGrow ? LOOK_MS : undefined);
    }
    if (this.next === feed.end) {
      return feed.isComplete || feed.isReading
        ? this.#sleep("the program")
        : this.#reader!.readAndRun();
    }
    if (this.next >= this.ownUntil) this.#claim();
    if (this.next < this.ownUntil) return void this.#runOwn();
    // An offer may be due first, if the caller has only now stopped claiming.
    return sharing!.outstanding > 0 ? this.#sleep("helpers") : undefined;
  }

  #claim(): void {
    const [next, { fixed }, sharing] = [this.next, this.planner, this.#sharer.sharing];
    let count = Math.min(this.runner.hasWaited ? 1 : this.#rangeSize, this.feed.end - next);
    if (this.#sharer.phase.kind === "trial") count = Math.min(count, TRIAL_ITEMS);
    if (fixed !== undefined && next < fixed.after) count = Math.min(count, fixed.after - next);
    if (sharing === undefined) return void (this.ownUntil = next + count);
    const { blockSize } = this.call.chain;
    // Helpers get only whole blocks.
    if (!this.runner.hasWaited) {
      count = Math.min(Math.ceil((next + count) / blockSize) * blockSize, this.feed.end) - next;
    }
    const kept = Math.ceil(Math.max(next, fixed?.keeps ?? 0) / blockSize) * blockSize - next;
    if (this.#sharer.callerClaims && !hooks.isSimulated?.() && sharing.isClaimable(next)) {
      this.#sharer.judge!.beforeRunning();
    }
    this.ownUntil = sharing.claim(next, this.#sharer.callerClaims ? count : Math.min(count, kept));
  }

  #runOwn(): void {
    const [feed, runner, from] = [this.feed, this.runner, this.next];
    runner.state.items = feed.items;
    runner.state.start = feed.start;
    this.#sharer.judge?.noteRun();
    this.next = runner.run(from, Math.min(this.ownUntil, from + this.#rangeSize));
    const tookMs = this.pacer.lap();
    if (runner.hasWaited || this.next === from) return;
    this.planner.record(this.next - from, tookMs);
    this.#rangeSize = nextRangeSize(
      this.next - from,
      tookMs,
      0,
      feed.isStream ? 2 ** 20 : feed.end,
    );
  }

  #take(helped: Helped): Wait {
    const [sharing, judge, runner] = [this.#sharer.sharing!, this.#sharer.judge!, this.runner];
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
      return verify(this.call, this.feed, helped, objects).then((own) =>
        this.#append(own, range.to)
      );
    }
    const outcome = judge.accept(helped, objects, runner.state.total);
    if (outcome === undefined) this.ownUntil = range.to;
    return outcome && this.#append(outcome, range.to);
  }

  #append({ outputs, totals, failure }: Outcome, to: number): Wait {
    const [runner, planner] = [this.runner, this.planner];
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
    this.next = to;
    const finish = (total: unknown): undefined => {
      state.total = total;
      const tookMs = this.pacer.lap();
      planner.chunkMs = totals.length > 0
        ? (planner.chunkMs + tookMs) / 2
        : this.#sharer.judge!.evidence.checkMs;
    };
    if (totals.length === 0 || failure !== undefined) return finish(state.total);
    const merged = this.call.merge!(state.total, totals[0], ...this.call.work.args);
    this.#sharer.judge!.noteRun();
    if (typeof merged?.then !== "function") return finish(merged);
    this.#sharer.judge!.tellsChangesApart = false;
    return Promise.resolve(merged).then(finish);
  }

  #handOver(): Wait {
    const { state } = this.runner;
    const outputs = state.output as unknown[];
    outputs.length = state.count;
    [state.output, state.count] = [[], 0];
    const taken = this.call.take!(outputs);
    if (taken === undefined) return undefined;
    let outcome: { error: unknown } | "taken" | undefined;
    taken.then(() => outcome = "taken", (error) => outcome = { error }).then(this.pacer.wake);
    const { signal } = this.call.options;
    return this.#pause(async () => {
      while (outcome === undefined && !signal?.aborted && !currentTask()?.isCancelled) {
        await this.pacer.sleep("the program");
      }
      if (typeof outcome === "object") throw outcome.error;
    });
  }

  /** A loop that stays on its thread holds it, as the plain loop does, unless something needs a turn or none can harm. */
  #isTurnDue(): boolean {
    const [feed, planner, { kind }] = [this.feed, this.planner, this.#sharer.phase];
    const { options: { signal, background }, job, work } = this.call;
    const checkMs = kind === "shared" ? this.#sharer.judge!.evidence.checkMs : 0;
    if (this.pacer.busyMs < intervalMs(SLICE_MS, 2 * checkMs) || job?.isUninterruptible) {
      return false;
    }
    if (
      kind === "shared" && (this.next < this.ownUntil || this.next % this.call.chain.blockSize > 0)
    ) return false;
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
    this.#sharer.judge?.beforePause();
    // An array that the functions can reach is watched with the world.
    const { items } = this.feed;
    if (
      !this.feed.isStream && items &&
      this.#sharer.judge?.evidence.world.top.numberOf(items) === undefined
    ) this.feed.keepItems();
    return wait();
  }

  #sleep(waitsFor: "helpers" | "the program", ms?: number): Promise<unknown> {
    return this.#pause(() => {
      // After a doubt, the caller does not wait for items that it can claim.
      const hasNewDoubt = this.#sharer.phase.kind === "shared" &&
        this.#sharer.judge!.doubt !== undefined;
      return hasNewDoubt && waitsFor === "helpers"
        ? Promise.resolve()
        : this.pacer.sleep(waitsFor, ms);
    });
  }

  #watchOverlap(): void {
    const [runner, planner] = [this.runner, this.planner];
    if (this.#sharer.judge !== undefined) this.#sharer.judge.tellsChangesApart = false;
    if (hooks.isSimulated?.()) return void (runner.limit = this.#sharer.maxPending);
    this.#overlap ??= new Overlap(runner, planner, this.next);
    this.#overlap.look(this.next, this.#sharer.maxPending, this.#sharer.sharing !== undefined);
    const willStay = this.#sharer.phase.kind === "alone" ||
      planner.habits.some(({ seemsToWrite }) => seemsToWrite);
    if (willStay) runner.limit = this.#sharer.maxPending;
  }
}

/** Resolves with the outputs and the total. */
export function runLoop(call: LoopCall): Promise<LoopState> {
  const loop = new Loop(call);
  const { site: { awaited }, options, take, chain, work } = call;
  // Otherwise something can end the loop while one of its items waits.
  if (awaited === undefined || options.signal || take || chain.end === "first") return loop.run();
  loop.runner.awaitedLoop = { id: awaited.id, functions: work.functions };
  waits.loops.add(awaited);
  return awaited.follow(loop.run().finally(() => waits.loops.delete(awaited)));
}
