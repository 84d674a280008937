/**
 * Records what one thread does, for `skein trace`. It writes to files as it goes, since a program that hangs or
 * is killed gets no chance at its end.
 *
 * The record is bounded. Once a thread has written many spans, short ones of a kind are added up until together
 * they reach a threshold, which doubles with each further batch. The totals stay exact.
 */
import { type Activity, addHooks } from "../../core/hooks.ts";
import { describeIdentity } from "../../core/subject.ts";
import type { PendingCall } from "../../core/waiting/call.ts";
import { sampleSite } from "../../core/waiting/site.ts";
import { REAL_ORIGIN, realNow } from "../../support/clock.ts";
import { userFrames } from "../frames.ts";
import type { LoopTotal, Span, SpoolState, WaitTotal } from "./spool.ts";

export interface RecordingStart {
  readonly folder: string;
  readonly role: string;
  /** When its parent began to start the thread. */
  readonly began: number;
  readonly number: number;
  /** Counts the threads. */
  readonly counter: Int32Array;
}

const SPANS_A_BATCH = 300;
const FIRST_THRESHOLD_MS = 0.02;
const MAX_TOTALS = 200;
const MAX_OPEN_SPANS = 100;
/** After its first few writes, a thread writes only this often. That bounds what a killed program loses. */
const FREE_WRITES = 30;
const WRITE_EVERY_MS = 10;
const LATE_WRITE_MS = 10;
/** Formatting a stack takes a tenth of a millisecond. */
const MIN_LOCATED_MS = 10;
/** Reading a thread's CPU time costs a system call, so only a wait this long after the last has it. */
const MIN_CPU_READ_GAP_MS = 2;

function cpuMs(): number {
  const { user, system } = globalThis.process.threadCpuUsage?.() ?? { user: 0, system: 0 };
  return (user + system) / 1000;
}

function nameOf({ subjects, what }: PendingCall): string {
  return subjects.map(({ identity }) => describeIdentity(identity)).join(" or ") || what;
}

/** Objects with one name count as one. */
function keyOf({ subjects, what }: PendingCall): string {
  let key = subjects.length === 0 ? what : "";
  for (const { identity: { kind, name, id } } of subjects) key += `${kind} ${name ?? id},`;
  return key;
}

class Recorder {
  readonly #start: RecordingStart;
  readonly #origin = REAL_ORIGIN;
  readonly #spans: Deno.FsFile;
  readonly #state: Deno.FsFile;
  /** Each open wait, and the thread's CPU time when it began. */
  readonly #open = new Map<PendingCall, number>();
  readonly #waits = new Map<string, WaitTotal>();
  readonly #loops = new Map<string, LoopTotal>();
  /** Short spans that have not been written, by what they have in common. */
  readonly #short = new Map<string, { ms: number; count: number }>();
  #lines = "";
  #spanCount = 0;
  #thresholdMs = 0;
  #idleSince: number | undefined;
  #writes = 0;
  #wroteAt = 0;
  #stateBytes = 0;
  /** Whether the file says that the thread is waiting, which must not outlast the wait. */
  #isWaitOnFile = false;
  #lateWrite: ReturnType<typeof setTimeout> | undefined;
  #cpu = { at: -Infinity, ms: 0 };

  constructor(start: RecordingStart) {
    this.#start = start;
    const path = `${start.folder}/${start.number}`;
    this.#spans = Deno.openSync(`${path}.spans`, { create: true, append: true });
    this.#state = Deno.openSync(`${path}.state`, { create: true, write: true });
    this.activity("starting", start.began - this.#origin);
    this.flush();
  }

  forChild(role: string): RecordingStart {
    const { folder, counter } = this.#start;
    const number = Atomics.add(counter, 0, 1) + 1;
    return { folder, role, began: this.#origin + realNow(), number, counter };
  }

  beginWait(call: PendingCall): void {
    if (call.subjects.length > 0 && call.settlers === undefined) call.site = sampleSite();
    this.#open.set(call, call.settlers ? this.#cpuAt(call.began) : 0);
  }

  endWait(call: PendingCall): void {
    const now = realNow();
    const ms = now - call.began;
    const cpuBefore = this.#open.get(call);
    if (!this.#open.delete(call)) return;
    const wanted = keyOf(call);
    const key = this.#waits.has(wanted) || this.#waits.size < MAX_TOTALS ? wanted : "others";
    let total = this.#waits.get(key);
    if (total === undefined) {
      const name = key === wanted ? nameOf(call) : "other objects";
      this.#waits.set(key, total = { name, call: call.what, place: undefined, count: 0, ms: 0 });
    }
    // The line of a long wait says more than that of a short one.
    if (call.site !== undefined && (total.place === undefined || ms > MIN_LOCATED_MS)) {
      total.place = userFrames(call.site)[0]?.place;
      total.call = call.what;
    }
    total.count++;
    total.ms += ms;
    const isAsync = call.settlers !== undefined;
    this.#add(key, ms, now, () => ({
      kind: "wait",
      name: nameOf(call),
      call: call.what,
      place: ms > MIN_LOCATED_MS || total.count <= 20 ? userFrames(call.site)[0]?.place : undefined,
      isAsync,
      isBusy: isAsync && ms > 10 && this.#cpuAt(now) - cpuBefore! > ms / 2,
    }));
    this.#afterWaiting(now);
  }

  idle(isIdle: boolean): void {
    const since = this.#idleSince;
    if (isIdle === (since !== undefined)) return;
    const now = realNow();
    this.#idleSince = isIdle ? now : undefined;
    clearTimeout(this.#lateWrite);
    if (since !== undefined) {
      this.#add("idle", now - since, now, () => ({ kind: "idle", name: "idle" }));
      this.#afterWaiting(now);
    } else if (!this.#writeIfCheap(now)) {
      this.#lateWrite = setTimeout(() => this.flush(), LATE_WRITE_MS);
    }
  }

  activity(kind: Activity, began: number): void {
    const now = realNow();
    this.#add(kind, now - began, now, () => ({ kind, name: kind }));
  }

  loop(name: string, began: number, staysBecause: string | undefined): void {
    const now = realNow();
    const key = `${name} ${staysBecause}`;
    if (!this.#loops.has(key) && this.#loops.size < MAX_TOTALS) {
      this.#loops.set(key, { name, staysBecause, count: 0, ms: 0 });
    }
    const total = this.#loops.get(key);
    if (total === undefined) return;
    total.count++;
    total.ms += now - began;
    this.#add(key, now - began, now, () => ({ kind: "loop", name, staysBecause }));
    this.#writeIfCheap(now);
  }

  flush(): void {
    const began = realNow();
    const open: SpoolState["open"] = this.#open.keys().take(MAX_OPEN_SPANS).map((call) => ({
      kind: "wait" as const,
      key: keyOf(call),
      name: nameOf(call),
      began: this.#origin + call.began,
      call: call.what,
      place: userFrames(call.site)[0]?.place,
      isAsync: call.settlers !== undefined,
    })).toArray();
    if (this.#idleSince !== undefined) {
      open.push({ kind: "idle", name: "idle", began: this.#origin + this.#idleSince });
    }
    const state: SpoolState = {
      role: this.#start.role,
      began: this.#start.began,

      open,
      waits: Object.fromEntries(this.#waits),
      loops: [...this.#loops.values()],
    };
    try {
      if (this.#lines !== "") writeAll(this.#spans, this.#lines);
      this.#state.seekSync(0, Deno.SeekMode.Start);
      // Padded, so that one write replaces all of the last.
      this.#stateBytes = writeAll(this.#state, JSON.stringify(state), this.#stateBytes);
    } catch {
      // A full disk must not change what the program does.
    }
    this.#lines = "";
    this.#isWaitOnFile = open.length > 0;
    this.#writes++;
    this.#wroteAt = began;
  }

  #cpuAt(now: number): number {
    if (now - this.#cpu.at > MIN_CPU_READ_GAP_MS) this.#cpu = { at: now, ms: cpuMs() };
    return this.#cpu.ms;
  }

  #afterWaiting(now: number): void {
    if (this.#isWaitOnFile && now - this.#wroteAt > 1) this.flush();
    else this.#writeIfCheap(now);
  }

  #writeIfCheap(now: number): boolean {
    const isCheap = this.#writes < FREE_WRITES || now - this.#wroteAt > WRITE_EVERY_MS;
    if (isCheap) this.flush();
    return isCheap;
  }

  #add(key: string, ownMs: number, now: number, describe: () => Omit<Span, "began">): void {
    let ms = ownMs;
    let merged: number | undefined;
    if (ms < this.#thresholdMs) {
      let short = this.#short.get(key);
      if (short === undefined) this.#short.set(key, short = { ms: 0, count: 0 });
      short.count++;
      if ((short.ms += ms) < this.#thresholdMs) return;
      [ms, merged] = [short.ms, short.count];
      this.#short.delete(key);
    }
    const span: Span = { ...describe(), began: this.#origin + now - ms, ms, merged };
    this.#lines += `${JSON.stringify(span)}\n`;
    if (++this.#spanCount % SPANS_A_BATCH !== 0) return;
    this.#thresholdMs = 2 * this.#thresholdMs || FIRST_THRESHOLD_MS;
    this.flush();
  }
}

function writeAll(file: Deno.FsFile, text: string, minBytes = 0): number {
  const encoded = new TextEncoder().encode(text);
  const bytes = new Uint8Array(Math.max(encoded.length, minBytes)).fill(0x20, encoded.length);
  bytes.set(encoded);
  for (let at = 0; at < bytes.length;) at += file.writeSync(bytes.subarray(at));
  return bytes.length;
}

export function startRecording(start: RecordingStart): void {
  const recorder = new Recorder(start);
  addHooks({
    waitBegan: (call) => recorder.beginWait(call),
    waitEnded: (call) => recorder.endWait(call),
    stillWaiting: () => recorder.flush(),
    stopping: () => recorder.flush(),
    idle: (isIdle) => recorder.idle(isIdle),
    spent: (activity, began) => recorder.activity(activity, began),
    loopEnded: (...loop) => recorder.loop(...loop),
    threadStarting: ({ role, inherited }) => inherited.trace = recorder.forChild(role),
  });
}
