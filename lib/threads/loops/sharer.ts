/** Takes a loop through its phases: it is timed, tried, and then shared, until a doubt leaves it alone. */
import { hooks } from "../../core/hooks.ts";
import { withInspector } from "../../platform/inspector.ts";
import { type Capture, OUT_OF_TIME } from "../../send/snapshot/capture.ts";
import {
  asDoubt,
  type Doubt,
  ITEMS_SHARE_A_CHANGE,
  SOURCE_REUSES_ITEM,
} from "../../send/snapshot/doubt.ts";
import { warnOnce } from "../../support/errors.ts";
import { describeSite } from "./call.ts";
import { sliceOf } from "../chain/chain.ts";
import { Evidence } from "./evidence.ts";
import { Judge } from "./judge.ts";
import type { LoopParts } from "./parts.ts";
import { START_MS } from "./policy.ts";
import { Sharing } from "./sharing.ts";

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
export const TRIAL_ITEMS = 16;

export class Sharer {
  phase: Phase = TIMING;
  judge: Judge | undefined;
  sharing: Sharing | undefined;
  /** A doubt that has not been reported. */
  #doubt: Doubt | undefined;

  constructor(readonly loop: LoopParts) {
    const { threads, fixed } = loop.planner;
    if (threads === 1 && fixed === undefined) {
      this.phase = { kind: "alone", because: "it may use only one thread" };
    }
  }

  /** Whether the caller runs items that it could leave to helpers. */
  get callerClaims(): boolean {
    return this.phase.kind !== "shared" ||
      (this.loop.planner.fixed?.callerClaims !== false && !this.judge!.isOvertaken);
  }

  isDueToShare(): boolean {
    const [next, planner] = [this.loop.next, this.loop.planner];
    if (this.phase !== TIMING || (this.loop.feed.isComplete && next === this.loop.feed.end)) {
      return false;
    }
    if (planner.fixed !== undefined) return next >= planner.fixed.after;
    return next === 0 && planner.isEager(this.loop.feed.end) || planner.shouldShare(next);
  }

  plan(): void {
    const [phase, planner] = [this.phase, this.loop.planner];
    if (phase === TIMING && !this.isDueToShare()) return;
    if (phase.kind === "alone") return this.reportDoubt();
    try {
      if (phase === TIMING) this.#captureWorld();
      else if (phase.kind === "trial" && this.loop.next > phase.from) this.#endTrial(phase);
      if (this.phase.kind === "shared") this.#offer();
    } catch (error) {
      if (error !== OUT_OF_TIME) this.#giveUp(asDoubt(error));
      else {
        this.phase = {
          kind: "alone",
          because: "copying what it has captured would cost more than threads save",
        };
        planner.habits[0].missedMs += Math.max(
          0,
          planner.savingMs(planner.leftAfter(this.loop.next)),
        );
      }
    }
    this.loop.pacer.lap();
    this.reportDoubt();
  }

  #captureWorld(): void {
    const [feed, planner, next] = [this.loop.feed, this.loop.planner, this.loop.next];
    const { fixed, habits: [habits] } = planner;
    const left = planner.leftAfter(next);
    const evidence = withInspector(() =>
      new Evidence(this.loop.call, (checkMs) => planner.allowedMs(left, checkMs))
    );
    const tellsChangesApart = !feed.isStream && this.loop.call.take === undefined &&
      !this.loop.runner.hasWaited;
    this.judge = new Judge(evidence, tellsChangesApart);
    planner.sampleCopying(next);
    if (
      fixed !== undefined || (habits.wasShared && !feed.isStream) ||
      planner.isEager(feed.end - next)
    ) {
      return void (this.phase = { kind: "shared" });
    }
    const hasLast = next > feed.start && (feed.isStream || !this.loop.runner.hasWaited);
    const last = hasLast ? feed.slice(next - 1, next) : undefined;
    const lastItem = last && evidence.captureItems(last);
    this.phase = { kind: "trial", from: next, outputsFrom: this.loop.runner.state.count, lastItem };
  }

  #endTrial({ from, outputsFrom, lastItem }: Extract<Phase, { kind: "trial" }>): void {
    const [feed, judge, planner, { state, hasWaited }] = [
      this.loop.feed,
      this.judge!,
      this.loop.planner,
      this.loop.runner,
    ];
    judge.noteRun();
    judge.checkWorld();
    if (judge.doubt !== undefined) throw judge.doubt;
    if (withInspector(() => lastItem?.findChange("full"))) {
      throw feed.isStream ? SOURCE_REUSES_ITEM : ITEMS_SHARE_A_CHANGE;
    }
    if (!hasWaited && this.loop.call.take === undefined && from >= feed.start) {
      judge.evidence.tryOutputs(
        feed.slice(from, this.loop.next) ?? [],
        sliceOf(state.output, outputsFrom, state.count),
      );
    }
    planner.chunkMs = judge.evidence.checkMs;
    if (planner.shouldShare(this.loop.next)) return void (this.phase = { kind: "shared" });
    // Another try may come, when the items have turned out slower.
    this.phase = TIMING;
    this.judge = undefined;
    planner.postpone();
  }

  #offer(): void {
    const [judge, planner] = [this.judge!, this.loop.planner];
    // Until fewer are pending here, helpers would take the loop over its limit.
    if (this.sharing === undefined && this.loop.runner.pending > this.maxPending) return;
    const sharing = this.sharing ??= new Sharing(
      judge.evidence,
      planner,
      this.loop.feed,
      this.loop.pacer.wake,
    );
    if (sharing.trouble !== undefined) judge.doubt ??= judge.evidence.doubtFor(sharing.trouble);
    if (this.loop.runner.unfinished === 0) judge.noteReached(this.loop.next);
    if (judge.doubt !== undefined) throw judge.doubt;
    if (!this.callerClaims || planner.fixed || planner.timed === 0 || planner.copyingPays) {
      sharing.offerFrom(
        Math.max(this.loop.next, this.loop.ownUntil, planner.fixed?.keeps ?? 0),
        this.callerClaims,
      );
    } else if (sharing.outstanding + sharing.replied === 0) {
      judge.beforeRunning();
      if (this.callerClaims) this.phase = { kind: "alone", because: COPYING_COSTS_MORE };
    }
  }

  #giveUp(doubt: Doubt): void {
    this.#doubt = doubt;
    if (this.judge !== undefined) this.judge.doubt ??= doubt;
    this.phase = { kind: "alone", because: doubt.cause };
    this.sharing?.withdraw();
  }

  /** Only once the loop has shown that threads would have paid. */
  reportDoubt(): void {
    const doubt = this.#doubt;
    const { fallback = "warn" } = this.loop.call.options;
    if (
      doubt === undefined ||
      !(this.loop.planner.fixed || this.loop.planner.wouldHavePaid(this.loop.next))
    ) {
      return;
    }
    this.#doubt = undefined;
    if (fallback === "quiet" || hooks.isSimulated?.()) return;
    const { loop, key } = describeSite(this.loop.call.site);
    const reason = `${doubt.cause}.\n${doubt.cure}`;
    if (fallback === "throw") {
      throw new Error(`Skein cannot run ${loop} on several threads: ${reason}`);
    }
    warnOnce(`doubt ${key}`, `Skein ran ${loop} on one thread: ${reason}`);
  }

  get maxPending(): number {
    const { concurrency, threads } = this.loop.planner;
    const isShared = this.phase.kind === "shared" || (this.sharing?.outstanding ?? 0) > 0;
    const hasOwnShare = isShared ||
      (this.loop.call.isShortForm && this.loop.call.options.concurrency === undefined);
    return hasOwnShare ? Math.max(1, Math.floor(concurrency / threads)) : concurrency;
  }

  /** Waits for helpers that are running a range, so that none outlives the loop. */
  async stopHelpers(sharing: Sharing): Promise<void> {
    sharing.stop();
    while (sharing.outstanding > 0 && sharing.failure === undefined) {
      await this.loop.pacer.sleep("helpers");
    }
    sharing.closePorts();
  }

  /** For a trace. There is no reason for a loop that has been shared to its end. */
  staysBecause(mostlyWaits: boolean): string | undefined {
    const { phase, loop: { planner, next } } = this;
    if (phase.kind === "alone") return phase.because;
    if (this.sharing !== undefined) return undefined;
    if (mostlyWaits) return "its items mostly wait";
    if (planner.workMs < 4 * START_MS) return "it was too short";
    if (next < 2) return "it has only one item";
    return planner.wouldHavePaid(next)
      ? "too little was left when its items turned out to be slow"
      : COPYING_COSTS_MORE;
  }
}
