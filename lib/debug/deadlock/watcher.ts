/**
 * Looks for deadlocks, with no thread of its own: the threads that wait do it, a few times a second.
 *
 * At each tick a thread reads the answers to the last question, and asks again. A deadlock is reported once
 * it has stayed the same for a while, in which each of its threads has spoken anew. That shows that none of them
 * was merely slow to notice a wake-up. The first thread reports, since it can map lines to the user's files, and
 * the others do only if it does not.
 */
import { addHooks } from "../../core/hooks.ts";
import type { PendingCall } from "../../core/waiting/call.ts";
import { TICK_MS } from "../../core/waiting/pending.ts";
import { refillSites } from "../../core/waiting/site.ts";
import { mapPlace } from "../../send/functions/stack.ts";
import { checkFunction, checkOptions, checkPositive } from "../../support/check.ts";
import { REAL_ORIGIN, realNow } from "../../support/clock.ts";
import { captureSite } from "../../support/stack.ts";
import { userFrames } from "../frames.ts";
import { type Deadlock, findDeadlocks, type StuckWait } from "./deadlock.ts";
import type { Picture } from "./picture.ts";
import { unlockingInProgram } from "./program_text.ts";
import { membership, type Watcher } from "./membership.ts";
import {
  ASKED_AT,
  IS_PARTIAL,
  MAX_TEXT_BYTES,
  MODE,
  type Registry,
  ROUND,
  SUSPECTED,
} from "./registry.ts";
import { describeDeadlock, describeStall, describeThreads } from "./report.ts";
import { stateOfThisThread } from "./state.ts";

/** Gets the text of a deadlock report. */
export type DeadlockHandler = (report: string) => void;

/** Options of {@linkcode onDeadlock}. */
export interface DeadlockOptions {
  /** Also reports each wait that has lasted this long, once, as a suspicion. By default only what is certain is reported. */
  stalledMs?: number;
}

const PRINT = 0;
const OFF = 1;
/** Added to the slot of the thread that has a handler. */
const HANDLED = 2;

const CONFIRM_MS = 750;
const CONFIRM_ELSEWHERE_MS = 1900;
const MAX_WAITS = 100;
const MAX_DUMP_WAIT_MS = 100;

const { notify, wait: sleep } = Atomics;

function wallClock(): number {
  return REAL_ORIGIN + realNow();
}

function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash | 1;
}

function hashOfWait({ thread, wait }: StuckWait): number {
  return hashOf(`${thread.threadId} ${wait.serial}`);
}

/** One for each wait that is part of it. */
function hashesOf({ waits, threads }: Deadlock): number[] {
  return waits.length > 0
    ? waits.map(hashOfWait)
    : [hashOf(threads.map(({ threadId, state }) => [threadId, state!.waitCount]).join())];
}

interface Suspicion {
  readonly since: number;
  /** Each thread's sequence number at first. */
  readonly sequences: Map<number, number>;
}

class DeadlockWatcher implements Watcher {
  handler: DeadlockHandler | undefined;
  stalledMs = Infinity;
  /** For each thread, the serial number of the last wait that has been called stalled. */
  readonly #stalledUpTo = new Map<number, number>();
  /** By the kind of deadlock and one of its waits, since further ones may keep joining it. */
  #suspicions = new Map<string, Suspicion>();
  #lookedAt = 0;

  get registry(): Registry {
    return membership.registry;
  }

  tick(blocked: PendingCall | undefined): void {
    const { words } = this.registry;
    refillSites();
    // A dump needs what a blocked thread says, even when reports are off.
    if (blocked !== undefined || words[MODE] !== OFF) this.#answer(blocked);
    if (words[MODE] === OFF) return;
    this.#look();
    const now = wallClock() | 0;
    if (Math.abs((now - words[ASKED_AT]) | 0) < 0.8 * TICK_MS) return;
    words[ASKED_AT] = now;
    this.#ask();
  }

  onAsked(): void {
    this.#answer(undefined);
    const isReporter = membership.slot === 0 || this.handler || this.stalledMs !== Infinity;
    if (this.registry.words[MODE] !== OFF && isReporter) this.#look();
  }

  dump(): string {
    const { registry } = this;
    const round = this.#ask();
    this.#answer(undefined);
    const pause = new Int32Array(new SharedArrayBuffer(4));
    const until = realNow() + MAX_DUMP_WAIT_MS;
    while (registry.read(round).some(({ text }) => text === undefined) && realNow() < until) {
      sleep(pause, 0, 0, 2);
    }
    const picture = this.#picture(round);
    const own = picture.threads.find(({ slot }) => slot === membership.slot);
    const [frame] = userFrames(captureSite());
    const text = describeThreads(picture, wallClock());
    if (own === undefined) return text;
    const running = `${own.label} is running${frame ? ` at ${mapPlace(frame.place)}` : ""}`;
    return text.split("\n").map((line) =>
      line === own.label ? `${running}, and` : line.startsWith(`${own.label} `) ? running : line
    ).join("\n");
  }

  #ask(): number {
    const { words } = this.registry;
    const round = Atomics.add(words, ROUND, 1) + 1;
    notify(words, ROUND);
    return round;
  }

  #answer(blocked: PendingCall | undefined): void {
    const { words } = this.registry;
    const round = Atomics.load(words, ROUND);
    const isSuspected = words[SUSPECTED] !== 0 && ((round - words[SUSPECTED]) | 0) <= 2;
    for (let maxWaits = MAX_WAITS; maxWaits > 0; maxWaits >>= 1) {
      const state = stateOfThisThread(blocked, isSuspected, maxWaits);
      const text = new TextEncoder().encode(JSON.stringify(state));
      if (text.length > MAX_TEXT_BYTES) continue;
      return this.registry.write(membership.slot, text, round, blocked !== undefined);
    }
  }

  #picture(round: number): Picture {
    const { registry } = this;

    return {
      threads: registry.read(round).map(({ slot, threadId, number, role, sequence, text }) => ({
        slot,
        threadId,
        sequence,
        label: number === 0 ? "the main thread" : `thread ${number} (${role})`,
        state: text === undefined ? undefined : JSON.parse(text),
      })),
      isWhole: registry.words[IS_PARTIAL] === 0,
      hasDied: (threadId) => registry.hasDied(threadId),
      hasEnded: (threadId) => registry.hasEnded(threadId),
      handsOver: (place) => unlockingInProgram(place?.replace(/:\d+:\d+$/, "")).has("by others"),
    };
  }

  #look(): void {
    const now = realNow();
    if (now - this.#lookedAt < TICK_MS / 4) return;
    this.#lookedAt = now;
    const { registry } = this;
    const round = Atomics.load(registry.words, ROUND);
    const picture = this.#picture(round - 1);
    const earlier = this.#suspicions;
    this.#suspicions = new Map();
    for (const deadlock of findDeadlocks(picture)) {
      const hashes = hashesOf(deadlock);
      if (registry.wasReported(hashes)) continue;
      registry.words[SUSPECTED] = round || 1;
      const progress = deadlock.kind === "all waiting"
        ? deadlock.threads.map(({ state }) => state!.waitCount)
        : [];
      const key = [deadlock.kind, hashes[0], ...progress].join();
      const suspicion = earlier.get(key) ??
        {
          since: now,
          sequences: new Map(deadlock.threads.map((each) => [each.slot, each.sequence])),
        };
      this.#suspicions.set(key, suspicion);
      if (!this.#isConfirmed(deadlock, suspicion, now)) continue;
      registry.noteReported(hashes);
      this.#report(`Skein found a ${describeDeadlock(deadlock, picture, wallClock())}`);
    }
    if (this.stalledMs !== Infinity) this.#reportStalls(picture);
  }

  #reportStalls(picture: Picture): void {
    const now = wallClock();
    const stalled = picture.threads.flatMap((thread) =>
      (thread.state?.waits ?? []).filter(({ serial, since, objects }) =>
        objects.length > 0 && thread.state!.at! - since >= this.stalledMs &&
        serial > (this.#stalledUpTo.get(thread.threadId) ?? 0)
      ).map((wait) => ({ thread, wait }))
    ).filter((each) => !this.registry.wasReported([hashOfWait(each)]));
    for (const { thread: { threadId }, wait } of stalled) {
      this.#stalledUpTo.set(threadId, Math.max(wait.serial, this.#stalledUpTo.get(threadId) ?? 0));
    }
    if (stalled.length > 0) {
      this.#report(`Skein suspects ${describeStall(stalled, this.stalledMs, picture, now)}`);
    }
  }

  #isConfirmed(
    { isCertain, threads }: Deadlock,
    { since, sequences }: Suspicion,
    now: number,
  ): boolean {
    const mode = this.registry.words[MODE];
    const reporter = mode === PRINT ? 0 : mode - HANDLED;
    if (reporter !== membership.slot && mode !== PRINT) return false;
    // Each text takes two sequence numbers.
    return isCertain &&
      now - since > (reporter === membership.slot ? CONFIRM_MS : CONFIRM_ELSEWHERE_MS) &&
      threads.every(({ slot, sequence }) => sequence - (sequences.get(slot) ?? 0) >= 4);
  }

  #report(report: string): void {
    try {
      (this.registry.words[MODE] === PRINT ? console.error : this.handler ?? console.error)(report);
    } catch (error) {
      console.error(`${report}\n\nIts handler threw:`, error);
    }
  }
}

if (membership.watcher === undefined) addHooks({ mapPlace });
const watcher = (membership.watcher ??= new DeadlockWatcher()) as DeadlockWatcher;

/**
 * Says what becomes of deadlock reports, in the whole process. By default one goes to stderr, and the program
 * goes on waiting. A `handler` runs on this thread, even inside a blocking wait. `false` turns reports off, and
 * `true` restores the default. With `options.stalledMs`, a report that begins "Skein suspects" is about a long wait, which may yet end.
 *
 * @example
 * ```ts
 * onDeadlock((report) => {
 *   console.error(report);
 *   Deno.exit(1);
 * });
 * onDeadlock(true);
 * ```
 */
export function onDeadlock(
  handler: DeadlockHandler | boolean,
  options: DeadlockOptions = {},
): void {
  checkOptions(options, ["stalledMs"]);
  const { stalledMs = Infinity } = options;
  watcher.stalledMs = stalledMs === Infinity ? stalledMs : checkPositive("stalledMs", stalledMs);
  const { words } = watcher.registry;
  watcher.handler = typeof handler === "boolean" ? undefined : checkFunction("handler", handler);
  Atomics.store(words, MODE, watcher.handler ? HANDLED + membership.slot : handler ? PRINT : OFF);
}

/**
 * Describes each thread: that it is running, or what it waits for, for how long, and at which line. It blocks
 * for up to a tenth of a second while other threads answer.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Queue } from "../../../mod.ts";
 *
 * const jobs = new Queue({ name: "jobs" });
 * const job = jobs.pop();
 * assert.match(threadDump(), /waits in Queue.pop\(\) for Queue "jobs"/);
 * jobs.close();
 * await job;
 * ```
 */
export function threadDump(): string {
  return watcher.dump();
}
