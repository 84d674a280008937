/** Reads the items of a loop whose source is an iterator: one at a time, or ahead once helpers need some. */
import { hooks } from "../../core/hooks.ts";
import { isShared } from "../../send/classify.ts";
import { SOURCE_REUSES_ITEM } from "../../send/snapshot/doubt.ts";
import { isObject } from "../../support/check.ts";
import { nextTurn } from "../../support/event_loop.ts";
import type { LoopParts, Wait } from "./parts.ts";
import { RANGE_MS, SLICE_MS } from "./policy.ts";
import type { Sharer } from "./sharer.ts";

/** Of a stream's quick items, one in this many is timed. */
const TIMED_EVERY = 16;

const ITEMS_ON_TRIAL = 3;

function isSameStorage(a: unknown, b: unknown): boolean {
  if (ArrayBuffer.isView(a) && ArrayBuffer.isView(b)) {
    return a.buffer === b.buffer && a.byteOffset === b.byteOffset;
  }
  return isObject(a) && a === b && !isShared(a) && !Object.isFrozen(a);
}

export class StreamReader {
  #readAt = -Infinity;

  constructor(readonly loop: LoopParts, readonly sharer: Sharer) {}

  /** Until a stream is shared, each item runs before the next is read, as in the plain loop. */
  readAndRun(): Wait {
    const [feed, runner, planner] = [this.loop.feed, this.loop.runner, this.loop.planner];
    const { state } = runner;
    const most = this.sharer.phase.kind === "trial" || planner.fixed ? 1 : 64 * TIMED_EVERY;
    const [first, workMs] = [this.loop.next, planner.workMs];
    const timesAll = first < 4 * TIMED_EVERY || planner.itemMs * TIMED_EVERY > RANGE_MS;
    feed.release(first);
    this.sharer.judge?.noteRun();
    feed.read(() => {
      const index = this.loop.next;
      if (feed.isComplete || this.sharer.phase.kind === "shared" || !runner.canStart) return false;
      state.items = feed.items;
      state.start = feed.start;
      const began = timesAll || index % TIMED_EVERY === 0 ? performance.now() : 0;
      this.loop.next = runner.run(index, index + 1);
      const weight = timesAll ? 1 : TIMED_EVERY;
      if (began > 0 && !runner.hasWaited) {
        planner.record(weight, weight * (performance.now() - began));
      }
      const goesOn = index + 1 - first < most && planner.workMs - workMs < SLICE_MS / 8 &&
        runner.canStart &&
        !(this.loop.call.take && state.count > 0 && this.loop.call.chain.end !== "blocks");
      if (goesOn) feed.release(index + 1);
      return goesOn;
    }, this.loop.pacer.wake);
    if (!feed.isReading) return void this.loop.pacer.lap();
    const before = planner.workMs;
    return this.loop.pacer.sleep("the program").then(() =>
      this.loop.pacer.noteBusy(planner.workMs - before)
    );
  }

  isReadDue(): boolean {
    const feed = this.loop.feed;
    if (feed.isComplete || feed.isReading) return false;
    if (this.#isOnTrial) return this.loop.next === feed.end;
    const { chunkSize } = this.loop.planner;
    const isLow =
      feed.end - this.loop.next <= this.sharer.sharing!.windowFor(chunkSize) - chunkSize;
    return this.loop.next === feed.end ||
      (isLow && (this.loop.pacer.clock - this.#readAt > RANGE_MS || !this.sharer.callerClaims));
  }

  /** A loop that has had no trial reads its first items one at a time, to see whether the source reuses them. */
  get #isOnTrial(): boolean {
    const { planner: { fixed }, feed } = this.loop;
    return fixed !== undefined && feed.end < fixed.after + ITEMS_ON_TRIAL;
  }

  /** Fills the window, but waits only a moment for a slow source, and not at all if it has nothing else to do. */
  readAhead(): Wait {
    const { feed, pacer, planner, next } = this.loop;
    const isOnTrial = this.#isOnTrial;
    const end = next + (isOnTrial ? 1 : this.sharer.sharing!.windowFor(planner.chunkSize));
    const deadline = performance.now() + SLICE_MS / 2;
    const every = end - next > 64 * TIMED_EVERY ? TIMED_EVERY : 1;
    const previous = feed.items![feed.end - 1 - feed.start];
    let isWaiting = true;
    let isStarved = next === feed.end;
    feed.release(next);
    this.sharer.judge!.noteRun();
    feed.read(() => {
      if (isOnTrial && isSameStorage(previous, feed.items![feed.end - 1 - feed.start])) {
        this.sharer.judge!.doubt ??= SOURCE_REUSES_ITEM;
      }
      if (isStarved && isWaiting && feed.source.kind === "async" && !hooks.isSimulated?.()) {
        nextTurn(pacer.wake);
      }
      isStarved = false;
      return isWaiting && feed.end < end && (feed.end % every > 0 || performance.now() < deadline);
    }, pacer.wake);
    const done = (): undefined => {
      isWaiting = false;
      pacer.lap();
      this.#readAt = pacer.clock;
    };
    return feed.isReading ? pacer.sleep("the program", SLICE_MS / 2).then(done) : done();
  }
}
