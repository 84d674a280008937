/** Measures a loop, and asks `policy.ts` whether and how to share it. */
import { type FixedPlan, hooks } from "../../core/hooks.ts";
import { isSharedMemory } from "../../core/memory.ts";
import { threadCount } from "../../core/thread_count.ts";
import { loadedModules } from "../../platform/inspector.ts";
import { isShared } from "../../send/classify.ts";
import { estimateSize } from "../../send/snapshot/size.ts";
import { isObject } from "../../support/check.ts";
import { IDLE_MS, relay } from "../transport/protocol.ts";
import type { LoopCall } from "./call.ts";
import { MAX_CHUNK_SIZE } from "../helpers/claims.ts";
import type { Feed } from "../chain/feed.ts";
import { Habits } from "./habits.ts";
import {
  areFew,
  chunkSize,
  COPY_MS_A_VALUE,
  type Costs,
  savingMs,
  SLICE_MS,
  START_MS,
} from "./policy.ts";
import type { Runner } from "../chain/runner.ts";

const CONCURRENCY_A_THREAD = 32;
/** The elements of a typed array are copied this many times as fast as other values. */
const TYPED_SPEED = 32;
const SAMPLES = 8;
/** A stream is taken to go on for this many times as long as it has. */
const STREAM_OUTLOOK = 3;

/** What helpers would have saved so far, had they been running. Many short loops pay for a start too. */
let missedMs = 0;
let copiedMs = 0;
let lastSharedAt = -Infinity;

/** A new helper also takes as long again before it is of any use. */
function startMs(): number {
  return performance.now() - lastSharedAt < IDLE_MS ? 0 : Math.max(0, 2 * START_MS - missedMs);
}

export function noteShared(): void {
  missedMs = 0;
  lastSharedAt = performance.now();
}

function costsOfWork(workMs: number, setUpMs: number): [Costs, number] {
  const parts = 1000;
  return [
    { itemMs: workMs / parts, copyMs: 0, chunkMs: 0, setUpMs, threads: threadCount() },
    parts,
  ];
}

/** For work that needs no copying and splits evenly. If helpers do not pay, it counts as done without them. */
export function claimsHelpers(workMs: number): boolean {
  if (savingMs(...costsOfWork(workMs, startMs())) > 0) return true;
  missedMs += Math.max(0, savingMs(...costsOfWork(workMs, 0)));
  return false;
}

function copyMsOf(values: ArrayLike<unknown> | undefined, end: number): number {
  if (values === undefined || end <= 0) return 0;
  if (ArrayBuffer.isView(values)) return isSharedMemory(values) ? 0 : COPY_MS_A_VALUE / TYPED_SPEED;
  const samples = Array.from({ length: Math.min(SAMPLES, end) }, (_, i) => values[end - 1 - i]);
  return COPY_MS_A_VALUE * (estimateSize(samples) - estimateSize([])) / samples.length;
}

export class Planner {
  readonly threads: number;
  readonly concurrency: number;
  /** What the texts of all the loop's functions suggest. The first has the loop's history. */
  readonly habits: Habits[];
  readonly fixed: FixedPlan | undefined;
  /** Only the main thread can count on getting a helper. */
  readonly isBackground: boolean;
  /** The items that the calling thread has timed, and their time. */
  timed = 0;
  workMs = 0;
  /** What the calling thread spends on a chunk beside its items. */
  chunkMs: number;
  /** The times of an item in the last two measurements. The lower is free of warm-up and of pauses. */
  #recent: [number, number] = [Infinity, Infinity];
  #open = { count: 0, ms: 0 };
  #copyMs = 0;
  #copySampledAt = 0;
  #postponedToMs = 0;

  constructor(readonly call: LoopCall, readonly feed: Feed, readonly runner: Runner) {
    const { threads = Infinity, concurrency, background, verify } = call.options;
    this.threads = Math.min(threads, threadCount(), concurrency ?? Infinity);
    this.concurrency = concurrency ?? this.threads * (call.isShortForm ? 1 : CONCURRENCY_A_THREAD);
    this.habits = call.work.functions.map((fn) => Habits.of(fn));
    this.chunkMs = this.habits[0].chunkMs;
    this.isBackground = background === true && relay.toParent === undefined;
    const leavesAll = this.isBackground || verify
      ? { after: 0, keeps: 0, callerClaims: false }
      : undefined;
    const isPlain = threads === 1 || (call.job !== undefined && hooks.isSimulated?.());
    this.fixed = (isPlain ? undefined : hooks.planLoop?.(feed.isStream ? undefined : feed.end)) ??
      leavesAll;
  }

  get itemMs(): number {
    const [earlier, later] = this.#recent;
    if (later === Infinity) return this.habits[0].itemMs ?? (this.workMs / this.timed || 0);
    return Math.min(earlier === Infinity ? this.habits[0].itemMs ?? later : earlier, later);
  }

  /** Notes the time of some items, on any thread. */
  record(count: number, ms: number): void {
    const open = this.#open;
    this.timed += count;
    this.workMs += ms;
    open.count += count;
    open.ms += ms;
    if (open.ms < SLICE_MS / 8 || open.count === 0) return;
    this.#recent = [this.#recent[1], open.ms / open.count];
    open.count = open.ms = 0;
  }

  /** Notes what sending some items has really cost the calling thread. */
  recordCopying(count: number, ms: number): void {
    // The code that copies is slow until the engine has optimised it.
    if ((copiedMs += ms) > START_MS) {
      this.#copyMs += (Math.min(2 * this.#copyMs, ms / count) - this.#copyMs) / SAMPLES;
    }
  }

  /** Whether to offer work before any of it has been timed, or watched for writes. */
  isEager(left: number): boolean {
    const { habits, call: { job, work }, feed } = this;
    if (job !== undefined) return this.threads > 1 && left > 1;
    if (
      feed.isStream || !areFew(left, this.threads) ||
      habits.some(({ seemsToWrite }) => seemsToWrite)
    ) return false;
    if (this.timed > 0) return true;
    // An item that is run again would repeat its writes to shared memory.
    const mayWriteArgument = work.args.some(isShared) &&
      work.args.some((each) => isObject(each) && !isShared(each));
    const isAsync = this.concurrency > this.threads &&
      habits.some(({ source }) => source.text.startsWith("async"));
    if (mayWriteArgument || isAsync || habits.every(({ isTrivial }) => isTrivial)) return false;
    return habits[0].itemMs === undefined || this.savingMs(left) > 0;
  }

  /** `next` is the first item that has not been started. */
  sampleCopying(next: number): void {
    const { feed, runner: { state }, call: { chain } } = this;
    if (this.#copySampledAt > 0 && next < 2 * this.#copySampledAt) return;
    this.#copySampledAt = Math.max(1, next);
    const outputsAnItem = chain.steps.at(-1)!.kind === "each" || next === 0
      ? 0
      : Math.min(1, state.count / next);
    const itemsEnd = feed.isStream ? feed.end - feed.start : Math.min(feed.end, next + SAMPLES);
    this.#copyMs = copyMsOf(feed.items, itemsEnd) +
      outputsAnItem * copyMsOf(state.output, state.count);
  }

  #costs(setUpMs: number): Costs {
    const { itemMs, chunkMs, threads } = this;
    return { itemMs, copyMs: this.#copyMs, chunkMs, setUpMs, threads };
  }

  /** What helpers would save on `count` items, after all that must be started and loaded first. */
  savingMs(count: number): number {
    const needsInspector = loadedModules().size === 0 &&
      !this.habits.every(({ isSelfContained }) => isSelfContained);
    const inspectorMs = needsInspector ? Math.max(0, 2 * START_MS - missedMs) : 0;
    return savingMs(this.#costs(startMs() + inspectorMs), count);
  }

  /** How many items there are from `next` on, or may be. */
  leftAfter(next: number): number {
    return this.feed.isComplete ? this.feed.end - next : STREAM_OUTLOOK * next;
  }

  /** How long capturing the world may take, if checking it will take `checkMs`. */
  allowedMs(left: number, checkMs: number): number {
    const [habits] = this.habits;
    this.chunkMs = checkMs;
    if (this.fixed !== undefined || this.call.job !== undefined) return Infinity;
    if (this.itemMs === 0) return START_MS;
    const savingMs = this.savingMs(left);
    // A world that is used again is kept, so what earlier loops have missed counts too.
    return savingMs < 0 && checkMs > 1 ? -1 : Math.max(savingMs + habits.missedMs, SLICE_MS);
  }

  /** Whether to share the items from `next` on. */
  shouldShare(next: number): boolean {
    const left = this.leftAfter(next);
    const isKnown = this.#recent[0] !== Infinity || this.habits[0].itemMs !== undefined ||
      (areFew(left, this.threads) && this.workMs > START_MS);
    // Copying is sampled only where the items are slow enough for it to matter.
    if (!isKnown || this.workMs < this.#postponedToMs || this.itemMs * left < SLICE_MS / 8) {
      return false;
    }
    if (this.#copySampledAt === 0 && this.savingMs(left) <= 0) return false;
    this.sampleCopying(next);
    return this.savingMs(left) > 0;
  }

  /** After a try that came to nothing, the next waits until the loop has run as long again. */
  postpone(): void {
    this.#postponedToMs = 2 * this.workMs + START_MS;
  }

  /** Whether `count` items have taken so long that starting threads for them would have paid. */
  wouldHavePaid(count: number): boolean {
    this.sampleCopying(count);
    return savingMs({ ...this.#costs(START_MS), chunkMs: 0 }, count) > 0;
  }

  get copyingPays(): boolean {
    return this.itemMs > this.#copyMs;
  }

  get chunkSize(): number {
    const { call: { take, chain }, feed } = this;
    const isPrompt = feed.isStream || take !== undefined || chain.end === "first" ||
      this.isBackground;
    const costs = { ...this.#costs(0), itemMs: this.itemMs || SLICE_MS };
    const size = this.fixed?.chunkSize ?? Math.min(chunkSize(costs, isPrompt), MAX_CHUNK_SIZE / 2);
    return Math.ceil(size / chain.blockSize) * chain.blockSize;
  }

  /** Keeps what the next loop of this function can use. */
  end(count: number, wasShared: boolean, hadDoubt: boolean): void {
    const [habits] = this.habits;
    // Ranges grow step by step, so many items with one long measurement have been held up.
    const wasHeldUp = this.#recent[0] === Infinity && this.workMs > SLICE_MS &&
      !areFew(this.timed, this.threads);
    if (this.timed > 0 && !wasHeldUp) {
      habits.itemMs = Math.min(this.workMs / this.timed, this.#recent[1]);
    }
    habits.chunkMs = this.chunkMs;
    habits.wasShared = wasShared && !hadDoubt;
    if (wasShared) noteShared();
    else if (this.workMs > SLICE_MS / 8) {
      this.sampleCopying(count);
      missedMs += Math.max(0, savingMs(this.#costs(0), count));
    }
  }
}
