/**
 * How the tracer, the deadlock watcher and `explore` follow the library, which knows none of them. The library
 * calls `hooks.name?.(...)`, which costs one read while nobody listens.
 */
import type { Site } from "../support/stack.ts";
import type { Subject } from "./subject.ts";
import { threadGlobal } from "./thread.ts";
import type { AwaitedCall } from "./waiting/awaited.ts";
import type { PendingCall } from "./waiting/call.ts";

/** What a thread does besides running and waiting. */
export type Activity = "starting" | "copying";

/** A thread that this one starts. */
export interface ChildThread {
  readonly role: "spawn" | "pool" | "loops";
  /** What listeners hand on to the new thread, each under a name of its own. */
  readonly inherited: Record<string, unknown>;
  /** The oldest task that it owes a result for. */
  oldestTask?(): { readonly site: Site | undefined; readonly awaited?: AwaitedCall } | undefined;
}

/** How a loop is shared, whatever its items cost. */
export interface FixedPlan {
  /** The calling thread runs this many items before it takes its snapshots, and offers none below `keeps`. */
  readonly after: number;
  readonly keeps: number;
  readonly chunkSize?: number;
  /** Whether the calling thread also takes offered items that no helper has claimed. */
  readonly callerClaims: boolean;
}

export interface Hooks {
  // Events, which every listener gets. Times are by `realNow`.
  waitBegan(call: PendingCall): void;
  waitEnded(call: PendingCall): void;
  /** Called regularly while this thread waits, with the call that blocks it, if one does. */
  stillWaiting(blocked: PendingCall | undefined): void;
  /** The async calls that wait for `subjects` try again when `timer` fires. */
  willRetry(subjects: readonly Subject[], timer: unknown): void;
  /** Whether the thread has no task. */
  idle(isIdle: boolean): void;
  spent(activity: Activity, began: number): void;
  loopEnded(label: string, began: number, staysBecause: string | undefined): void;
  threadStarting(child: ChildThread): void;
  /** `hasDied` if it was ended in the middle of a task. */
  threadEnded(child: ChildThread, hasDied: boolean): void;
  /** This thread may be ended at any moment from now on. */
  stopping(): void;
  /** A buffer is Skein's own, so its plain accesses are no races of the user's. */
  bufferMade(buffer: SharedArrayBuffer): void;

  // Questions, which the listener that was added last answers.
  /** Where a place in a function that this thread has sent is in the user's file. */
  mapPlace(place: string): string;
  /** Whether time and the order of threads are not real. Then nothing polls, and no timer of Skein's runs. */
  isSimulated(): boolean;
  /** Whether the stack of every call is wanted, or of none. By default they are sampled. */
  wantsSites(): boolean;
  /** A number below `count`, where any will do. */
  choose(count: number): number;
  /** Runs `look` with no point of choice in it. It must only read. */
  peek<T>(look: () => T): T;
  /** May let `ms` pass now. Returns whether it did. */
  mayPass(ms: number): boolean;
  /** The real array behind one that is watched, or else the value itself. */
  unwrap(value: unknown): unknown;
  /** What stands for the handles inside a queue's item while they are in the queue, and the way back. */
  attaching(handles: unknown): unknown;
  detaching(attached: unknown): unknown;
  /** Runs a job of `spawn`, or a chunk of a loop, in the place of real threads. */
  startJob(job: never): Promise<unknown>;
  helpLoop(setup: never, chunk: never, deliver: never): void;
  /** How to share a loop of `count` items, in the place of the measured policy. A stream has no count. */
  planLoop(count: number | undefined): FixedPlan | undefined;
}

type Listener = Partial<Hooks>;
type Hook = (...args: unknown[]) => unknown;

const { listeners, combined } = threadGlobal("hooks", () => ({
  listeners: new Set<Listener>(),
  combined: {} as Record<string, Hook | undefined>,
}));

export const hooks: Readonly<Listener> = combined;

function combine(name: string): Hook | undefined {
  const all = [...listeners].flatMap((each): Hook[] => Reflect.get(each, name)?.bind(each) ?? []);
  return all.length < 2 ? all[0] : (...args) => all.map((hook) => hook(...args)).at(-1);
}

/** Adds the hooks that are `listener`'s own properties, until the function that this returns is called. */
export function addHooks(listener: Listener): () => void {
  const update = (): void => {
    for (const name of Object.keys(listener)) combined[name] = combine(name);
  };
  listeners.add(listener);
  update();
  return () => void (listeners.delete(listener) && update());
}

/** A number from 0 to `count - 1`, where any will do. `explore` tries each. */
export function choose(count: number): number {
  if (count <= 1) return 0;
  return hooks.choose?.(count) ?? Math.floor(Math.random() * count);
}

/** Puts `items` in random order. `explore` only tries each one that `mayMatter` as the first. */
export function shuffle<T>(items: T[], mayMatter: (item: T) => boolean): void {
  const swap = (i: number, j: number): unknown => [items[i], items[j]] = [items[j], items[i]];
  if (hooks.peek === undefined) {
    for (let i = 0; i < items.length - 1; i++) swap(i, i + choose(items.length - i));
    return;
  }
  const candidates = hooks.peek(() => items.filter(mayMatter));
  if (candidates.length > 0) swap(0, items.indexOf(candidates[choose(candidates.length)]));
}
