/** What `Mutex` and `RwLock` share: taking permits for a guard, and noting the holder for deadlock reports. */
import { captureSite } from "../../support/stack.ts";
import { hooks } from "../hooks.ts";
import type { Subject } from "../subject.ts";
import { currentTask } from "../task.ts";
import { thisThread } from "../thread.ts";
import { Budget } from "../../support/budget.ts";
import { AwaitedCall, Follower } from "./awaited.ts";
import { Holding } from "./holding.ts";
import { listOpenGuard } from "./open_guards.ts";
import { listTakenLock, waits } from "./pending.ts";
import { type Guard, PermitGuard, type Permits } from "./permits.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "./wait_options.ts";

const MAX_UNSAMPLED = 256;

/** One way to hold a lock: alone, or as one of its readers. */
export class UserLock {
  /** So that one hot lock does not use up the thread's samples. */
  readonly #budget = new Budget(16, 2, 16);
  /** How often a reader has let go without its guard, which leaves it open whose lock that was. */
  #bareReleases = 0;
  /** How many blocking calls are still to go by without even a look at the budget. */
  #unsampled = 0;

  constructor(
    readonly permits: Permits,
    readonly subject: Subject,
    readonly count: number,
    readonly isAlone: boolean,
    readonly release: () => void,
  ) {}

  take(options: WaitOptions | undefined, what: string, name: string): Promise<Guard> {
    const { count } = waits;
    const taken = this.#take(options, what);
    const call = waits.count === count ? undefined : waits.latest;
    const awaited = call && AwaitedCall.begin(name);
    const holding = this.#maySample() ? Holding.begin(this.subject) : undefined;
    if (holding === undefined && awaited === undefined) return taken;
    const follower: Follower<Guard> = new Follower(
      taken,
      (guard) => holding === undefined ? guard : this.#noteHolding(holding, guard, follower),
    );
    if (awaited !== undefined) [call!.awaited, awaited.follower] = [awaited, follower];
    return follower.promise!;
  }

  takeSync(options: SyncWaitOptions | undefined, what: string): Guard {
    this.permits.takeSync(this.count, beginSyncWait(options), what);
    if (!this.isAlone) return this.#guard();
    this.permits.noteHolder();
    const guard = new PermitGuard(this.release, this.count);
    if (--this.#unsampled < 0) this.#sampleSync(guard);
    return guard;
  }

  tryTake(): Guard | undefined {
    return this.permits.tryTake(this.count) ? this.#guard() : undefined;
  }

  /** Call this before a release that no guard makes. */
  noteBareRelease(): void {
    this.#bareReleases++;
    const isOwn = this.isAlone ? this.permits.holder === thisThread.id : this.subject.reads > 0;
    if (!isOwn) this.permits.noteHandOver();
  }

  async #take(options: WaitOptions | undefined, what: string): Promise<Guard> {
    const limits = beginAsyncWait(options);
    const waiting = this.permits.takeInTurn(this.count, limits, what);
    if (waiting !== undefined) await waiting;
    return this.#guard();
  }

  #maySample(): boolean {
    return !hooks.isSimulated?.() && this.#budget.take();
  }

  #guard(): Guard {
    if (this.isAlone) this.permits.noteHolder();
    else {
      this.subject.reads++;
      this.subject.lastReadSerial = thisThread.lockSerial = (thisThread.lockSerial + 1) | 0;
      if (!this.subject.isListed) listTakenLock(this.subject);
    }
    return new PermitGuard(this.release, this.count);
  }

  #heldAsNow(): () => boolean {
    const [{ permits }, { serial }, bareReleases] = [this, this.permits, this.#bareReleases];
    return this.isAlone
      ? () => permits.holder === thisThread.id && permits.serial === serial
      : () => this.#bareReleases === bareReleases;
  }

  /** A task has its thread to itself, so its locks need no call's name. */
  #sampleSync(guard: Guard): void {
    try {
      if (currentTask() !== undefined || !this.#maySample()) {
        return void (this.#unsampled = MAX_UNSAMPLED);
      }
      const holding = Holding.begin(this.subject);
      if (holding === undefined) return;
      holding.isHeld = this.#heldAsNow();
      listOpenGuard(holding, guard, holding.isHeld);
      holding.isFresh = true;
      Promise.resolve().then(() => holding.isFresh = false);
    } catch { /* The lock has been taken, so a full stack must not lose its guard. */ }
  }

  #noteHolding(holding: Holding, guard: Guard, follower: Follower): Guard {
    const [isStillHeld, hold] = [this.#heldAsNow(), { isReleased: false }];
    const isHeld = (): boolean => !hold.isReleased && isStillHeld();
    // Whoever has called `then` may give the guard to anyone.
    holding.isHeld = () => follower.thenSite === undefined && isHeld();
    holding.awaiters = captureSite();
    // The holder's own promise job comes between these two, and no other does.
    Promise.resolve().then(() => holding.isFresh = true);
    Promise.prototype.then.call(follower.promise, () => holding.isFresh = false);
    const watched = watchedGuard(guard, holding, hold);
    listOpenGuard(holding, watched.release, isHeld, follower);
    return watched;
  }
}

/** A function of its own, so that no closure of the holding's keeps the guard from being collected. */
function watchedGuard(guard: Guard, holding: Holding, hold: { isReleased: boolean }): Guard {
  const release = (): void => {
    hold.isReleased = true;
    guard.release();
  };
  return {
    release,
    get [Symbol.dispose](): () => void {
      if (holding.isFresh) holding.link("using");
      return release;
    },
  };
}
