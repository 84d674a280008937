/** Decides, as a loop runs, whether to share it and how much of it to offer. */
import { isSharedMemory } from "../../core/memory.ts";
import { isTypedArray } from "../../core/shared_array.ts";
import { textOf } from "../../send/functions/source.ts";
import { serialise } from "../../send/values/serialise.ts";
import type { LoopInputs } from "./inputs.ts";
import {
  helperCount,
  helpersPay,
  LoopHistory,
  loopSeam,
  noteWorkDoneAlone,
  threadCount,
} from "./policy.ts";
import type { LoopShape, LoopState } from "./ranges.ts";
import { EXACT, loopsOnOffer, Sharing, sliceOf } from "./sharing.ts";

/** A shorter trial says more about the compiler than about the work. */
const TRIAL_MS = 1;
/** A range that takes longer than this is slow by itself, and not through a pause of the thread. */
const MAX_PAUSE_MS = 40;
/** What copying costs for each element of a typed array, both ways. It is not worth measuring. */
const TYPED_COPY_MS = 4e-6;
const MAX_SAMPLE_ITEMS = 64;
/** A piece holds at least this much work, and a loop has at most about this many for each thread. */
const MIN_PIECE_MS = 2;
const PIECES_A_THREAD = 16;
/** The owner offers ahead of the helpers' need while that takes less than this share of the work. */
const OFFER_AHEAD_SHARE = 0.02;
const MAX_OFFER_MS = 5;
/** The helpers' first copies are slow, since their code is cold. */
const MIN_JUDGED_MS = 30;
const LONG_WORK_MS = 50;
const MAX_FAILED_OFFERS = 3;

export class Planner {
  sharing: Sharing | undefined;
  /** Why the loop is not shared, or not any further. */
  reason = "it was too short for threads to pay";
  /** Starting a helper blocks the thread, so the owner lets its event loop turn first, and then calls `share`. */
  isAboutToShare = false;
  readonly #history: LoopHistory;
  #isDecided = false;
  #workMs = 0;
  #unitsTimed = 0;
  #lastUnitMs = 0;
  /** The time for a unit that two ranges in a row have shown. */
  #unitMs = 0;
  #copyMsPerUnit = 0;
  #nextTrialMs = TRIAL_MS;
  #offerMs = 0;
  #failedOffers = 0;

  constructor(readonly shape: LoopShape, readonly inputs: LoopInputs, readonly state: LoopState) {
    this.#history = LoopHistory.of(textOf(inputs.functions[0]));
  }

  /** Why no helper has had a part in it, if none has. */
  get staysBecause(): string | undefined {
    return this.sharing?.computeMs ? undefined : this.reason;
  }

  /** Keeps the rest of the loop on its owner. */
  decline(reason: string): void {
    this.#isDecided = true;
    this.reason = reason;
  }

  /** Before the first unit. `isHeavy` says that the caller knows its units to be slow. */
  begin(isHeavy: boolean): void {
    const { units } = this.shape;
    if (helperCount() === 0) this.decline("the machine has one core");
    if (this.#isDecided) return;
    if (loopSeam.splitAt !== undefined) {
      if (loopSeam.splitAt < units) this.#share().offer(loopSeam.splitAt);
      return this.decline("a test chose the split");
    }
    // Work that is on offer already keeps the helpers busy, and in a recursion it is the larger work.
    if (!isHeavy && !(this.#history.isEager(units) && loopsOnOffer() <= helperCount())) return;
    this.#share();
    this.#unitMs = Infinity;
    this.#offer(1);
  }

  /** After the owner has run `count` units, the last of them before `next`. */
  note(count: number, tookMs: number, next: number): void {
    // The lower of two ranges, since a pause for garbage or another process is no reason to start threads.
    // A short first one does not count, since it pays for compiling.
    const unitMs = tookMs / count;
    this.#unitMs = tookMs > MAX_PAUSE_MS ? unitMs : Math.min(unitMs, this.#lastUnitMs);
    this.#lastUnitMs = this.#unitsTimed === 0 && tookMs < 5 * TRIAL_MS ? 0 : unitMs;
    this.#workMs += tookMs;
    this.#unitsTimed += count;
    if (this.#isDecided || this.shape.units - next < 2) return;
    if (this.sharing !== undefined) this.#offer(next + 1);
    else if (this.#workMs > this.#nextTrialMs) this.#tryToShare(next);
  }

  share(next: number): void {
    this.isAboutToShare = false;
    this.#share();
    this.#offer(next + 1);
  }

  end(): void {
    if (this.#unitsTimed === 0) return;
    const unitMs = this.#workMs / this.#unitsTimed;
    this.#history.note(unitMs - this.#copyMsPerUnit, this.shape.units);
    if (this.sharing === undefined) {
      noteWorkDoneAlone((unitMs - this.#copyMsPerUnit) * this.shape.units);
    }
  }

  #share(): Sharing {
    const workMs = (this.#unitMs || this.#history.unitMs) * this.shape.units;
    return this.sharing = new Sharing(
      this.shape,
      this.inputs,
      this.state,
      workMs > LONG_WORK_MS && this.shape.units > 2,
    );
  }

  #tryToShare(next: number): void {
    const left = this.shape.units - next;
    if (!helpersPay((this.#unitMs - this.#copyMsPerUnit) * left)) return;
    // Measuring has a cost of its own, so it is repeated only when the work done has doubled.
    this.#nextTrialMs = 2 * this.#workMs;
    if (this.inputs.hasChangedArguments) return this.decline("its function changes an argument");
    try {
      this.#copyMsPerUnit = Math.min(this.#measureCopy(next), this.#measureCopy(next));
    } catch (error) {
      this.reason = `${(error as Error).message}`;
      return;
    }
    this.isAboutToShare = helpersPay((this.#unitMs - this.#copyMsPerUnit) * left);
    if (!this.isAboutToShare) {
      this.reason = "copying its items and results would cost more than threads save";
    }
  }

  /** What it takes to send one unit's items and results, by a sample. It throws if they cannot be sent. */
  #measureCopy(next: number): number {
    const { state: { input, output }, shape: { blockSize } } = this;
    const count = Math.max(1, Math.min(MAX_SAMPLE_ITEMS, next, Math.floor(1 / this.#unitMs)));
    const sampleMs = (
      values: ArrayLike<unknown> | undefined,
      from: number,
      name: string,
    ): number => {
      if (values === undefined || isTypedArray(values)) {
        return values && !isSharedMemory(values) ? TYPED_COPY_MS : 0;
      }
      const options = { ...EXACT, name, indexOfKnown: this.inputs.known.indexOf };
      const began = performance.now();
      structuredClone(serialise(sliceOf(values, from, from + count), options).serialised);
      return (performance.now() - began) / count;
    };
    const itemMs = sampleMs(input, Math.max(0, (input?.length ?? 0) - count), "items");
    return itemMs * blockSize + sampleMs(output, next - count, "results");
  }

  /** Offers pieces from the back, none of them before `limit`. */
  #offer(limit: number): void {
    const sharing = this.sharing!;
    if (sharing.hasUnsentReply) return this.decline("a result cannot go between threads");
    if (sharing.copyMs > MIN_JUDGED_MS && sharing.copyMs > sharing.computeMs) {
      return this.decline("copying turned out to cost more than the work");
    }
    const began = performance.now();
    while (sharing.offeredFrom > limit && performance.now() - began < MAX_OFFER_MS) {
      const size = this.#pieceSize(sharing.offeredFrom - limit);
      const isCheap = this.#offerMs < OFFER_AHEAD_SHARE * this.#unitMs * this.shape.units &&
        this.shape.kind !== "fold";
      if (!isCheap && sharing.unclaimed >= size * helperCount()) return;
      const before = performance.now();
      const isSent = sharing.offer(sharing.offeredFrom - size);
      this.#offerMs += performance.now() - before;
      this.#failedOffers = isSent ? 0 : this.#failedOffers + 1;
      if (this.#failedOffers === MAX_FAILED_OFFERS) {
        return this.decline("its items cannot go to another thread");
      }
    }
  }

  #pieceSize(left: number): number {
    // Each piece of a fold has a total that must be copied and merged, so they are few, and get smaller.
    if (this.shape.kind === "fold") {
      return Math.min(
        left,
        Math.ceil(Math.max(left / (threadCount() + 0.5), MIN_PIECE_MS / this.#unitMs)),
      );
    }
    if (this.sharing!.isFreeToOffer) return left;
    return Math.min(
      left,
      Math.ceil(
        Math.max(MIN_PIECE_MS / this.#unitMs, this.shape.units / (PIECES_A_THREAD * threadCount())),
      ),
    );
  }
}
