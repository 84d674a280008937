/**
 * This thread's place in the registry, and the threads that it has started. Every thread has this from its start,
 * and loads the watcher only when it is asked something, or has waited long.
 */
import { addHooks, type ChildThread, hooks } from "../../core/hooks.ts";
import { stopAllTasks } from "../../core/task.ts";
import { startSystemTimer } from "../../platform/internals.ts";
import { thisThread, threadGlobal } from "../../core/thread.ts";
import type { PendingCall } from "../../core/waiting/call.ts";
import { IS_PARTIAL, IS_UNLOADED, Registry, ROUND } from "./registry.ts";

/** What a new thread inherits. Not a view, each element of which `node:worker_threads` would visit. */
interface Place {
  readonly buffer: ArrayBufferLike;
  readonly slot: number;
}

/** `watcher.ts` has the one implementation. */
export interface Watcher {
  /** Called regularly while this thread waits, with the call that blocks it, if one does. */
  tick(blocked: PendingCall | undefined): void;
  /** Called when some thread has asked what the others wait for. */
  onAsked(): void;
}

const { waitAsync } = Atomics;

class Membership {
  slot = 0;
  /** Whether this is one of Skein's threads, and not the main one or a Worker of the user's. */
  isStartedBySkein = false;
  watcher: Watcher | undefined;
  loadWatcher: (() => unknown) | undefined;
  /** Each one's slot. */
  readonly children: Map<ChildThread, number> = new Map();
  #registry: Registry | undefined;
  #wasUnloaded = false;
  /** The blocked call that this thread's text in the registry tells of. */
  #blocked: PendingCall | undefined;

  constructor() {
    addHooks({
      threadStarting: (child) => {
        if (hooks.isSimulated?.()) return;
        if (!this.isStartedBySkein) globalThis.addEventListener("unload", this.#noteUnload);
        const slot = this.registry.add(child.role, this.slot);
        this.children.set(child, slot);
        child.inherited.registry = { buffer: this.registry.words.buffer, slot } satisfies Place;
      },
      threadEnded: (child, hasDied) => {
        this.#registry?.remove(this.children.get(child) ?? -1, hasDied);
        this.children.delete(child);
      },
      stillWaiting: (blocked) => {
        this.#blocked = blocked;
        if (blocked !== undefined && this.isStartedBySkein) this.#stopIfUnloaded();
        this.#loadedWatcher()?.tick(blocked);
      },
      waitEnded: (call) => {
        if (call !== this.#blocked) return;
        this.#blocked = undefined;
        this.registry.clear(this.slot);
      },
    });
  }

  get registry(): Registry {
    if (this.#registry !== undefined) return this.#registry;
    const { words } = Registry.create(thisThread.id);
    // In a Worker of the user's, whose parent may have any of its objects.
    words[IS_PARTIAL] = Number("WorkerGlobalScope" in globalThis);
    this.join(words, 0);
    return this.#registry!;
  }

  join(words: Int32Array, slot: number): void {
    this.#registry = new Registry(words);
    this.#registry.setThreadId(slot, thisThread.id);
    this.slot = slot;
    this.#listen(Atomics.load(words, ROUND));
  }

  readonly #noteUnload = (): void => {
    const { words } = this.registry;
    words[IS_UNLOADED] = 1;
    // If this fires, the event was the program's own.
    startSystemTimer(() => words[IS_UNLOADED] = 0, 0);
  };

  /** Deno cannot end a blocked thread. This waits for a second tick, by when a process that exits has gone. */
  #stopIfUnloaded(): void {
    const isUnloaded = this.#registry?.words[IS_UNLOADED] === 1;
    if (isUnloaded && this.#wasUnloaded) stopAllTasks("leave waits");
    this.#wasUnloaded = isUnloaded;
  }

  #loadedWatcher(): Watcher | undefined {
    if (this.watcher === undefined) this.loadWatcher?.();
    return this.watcher;
  }

  /** A pending `waitAsync` costs nothing, and keeps no process alive. */
  #listen(seen: number): void {
    const { words } = this.registry;
    Promise.resolve(waitAsync(words, ROUND, seen).value).then(() => {
      const round = Atomics.load(words, ROUND);
      this.#loadedWatcher()?.onAsked();
      this.#listen(round);
    });
  }
}

export const membership: Membership = threadGlobal("membership", () => new Membership());

/** In a thread that Skein has started. There is no `place` if its parent had no watcher. */
export function joinRegistry(place: unknown, loadWatcher: () => unknown): void {
  membership.isStartedBySkein = true;
  membership.loadWatcher = loadWatcher;
  if (place !== undefined) {
    membership.join(new Int32Array((place as Place).buffer), (place as Place).slot);
  }
}
