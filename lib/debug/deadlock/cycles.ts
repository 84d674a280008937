/**
 * The search of the wait graph, as a pure function.
 *
 * A node is a wait for a lock or for a result. It has ways to be stuck, each a set of nodes: if all of one set wait
 * for ever, so does it. The largest set of nodes in which each has a way within the set can never move, and its
 * strongly connected parts are the deadlocks. The others in it merely wait behind those.
 */
import { holdersOf, isEndless, type ThreadPicture } from "./picture.ts";
import type { ResultWait, WaitState } from "./state.ts";

export interface WaitNode {
  readonly thread: ThreadPicture;
  readonly wait?: WaitState;
  readonly task?: ResultWait;
}

type Way = readonly WaitNode[];

class WaitGraph {
  readonly nodes: WaitNode[];
  readonly #byThread: Map<ThreadPicture, WaitNode[]>;

  constructor(
    readonly threads: readonly ThreadPicture[],
    readonly timers: "looked for" | "taken as absent",
  ) {
    this.nodes = threads.flatMap((thread) => [
      ...(thread.state?.waits ?? []).map((wait) => ({ thread, wait })),
      ...(thread.state?.tasks ?? []).map((task) => ({ thread, task })),
    ]);
    this.#byThread = Map.groupBy(this.nodes, ({ thread }) => thread);
  }

  waysOf(node: WaitNode): Way[] {
    const { thread, wait, task } = node;
    if (task?.slot !== undefined) {
      return this.threads.filter(({ slot }) => slot === task.slot).flatMap(this.#toStop);
    }
    if (task !== undefined) return this.#toHoldUpLoop(task.loop!);
    if (wait?.lock === undefined || wait.lock.isHandedOver || !isEndless(thread, wait)) return [];
    const { id } = wait.objects[0];
    const isForSameLock = (other: WaitNode): boolean => other.wait?.objects[0]?.id === id;
    // Other readers do not keep a reader out, but a writer that waits does.
    if (wait.lock.isRead && wait.lock.holder === 0) {
      return this.nodes.filter((other) => isForSameLock(other) && !other.wait!.lock?.isRead).map((
        other,
      ) => [other]);
    }
    const ways = holdersOf(wait, this.threads).flatMap((holder) => [
      ...this.#toStop(holder),
      ...(this.#byThread.get(holder) ?? []).filter(({ wait, task }) =>
        (wait ?? task)!.heldUp?.locks.includes(id)
      )
        .map((other) => [other]),
    ]);
    // Anyone may unlock, so to wait for one's own lock may be to wait for a signal.
    const mayBeSignal = (other: WaitNode): boolean =>
      other.thread === thread && isForSameLock(other) &&
      other.wait!.lock!.isRead === wait.lock!.isRead &&
      !other.wait!.heldUp?.scopedLocks.includes(id) &&
      !(thread.state!.isBlocked && other.wait!.loop);
    return ways.filter((way) => !way.every(mayBeSignal));
  }

  /** The way in which nothing more can run on a thread, if there is one. */
  readonly #toStop = (thread: ThreadPicture): Way[] => {
    const [{ state }, own] = [thread, this.#byThread.get(thread)];
    if (state === undefined || own === undefined) return [];
    const isQuiet =
      (this.timers === "looked for" ? state.activity === "none" : state.activity !== "some") &&
      state.waitsLeftOut === 0 && !state.hasOtherTasks;
    return state.isBlocked || isQuiet ? [own] : [];
  };

  #toHoldUpLoop(loop: string): Way[] {
    return this.nodes.flatMap((node) => {
      const { thread, wait, task } = node;
      if ((wait ?? task)!.heldUp?.loop === loop) return [[node]];
      return wait?.loop === loop ? this.#toStop(thread) : [];
    });
  }
}

/** Each has a wait for a lock in it. */
export function findCycles(
  threads: readonly ThreadPicture[],
  timers: WaitGraph["timers"],
): WaitNode[][] {
  const graph = new WaitGraph(threads, timers);
  const ways = new Map(graph.nodes.map((node) => [node, graph.waysOf(node)]));
  for (let size = -1; size !== ways.size;) {
    size = ways.size;
    for (const [node, own] of ways) {
      const left = own.filter((way) => way.every((each) => ways.has(each)));
      if (left.length === 0) ways.delete(node);
      else ways.set(node, left);
    }
  }
  const reach = new Map([...ways].map(([node, own]) => {
    const reached = new Set(own.flat());
    for (const each of reached) for (const next of ways.get(each)!.flat()) reached.add(next);
    return [node, reached];
  }));
  const cycles: WaitNode[][] = [];
  for (const [node, reached] of reach) {
    if (!reached.has(node) || cycles.some((cycle) => cycle.includes(node))) continue;
    cycles.push(
      [...reach.keys()].filter((other) => reached.has(other) && reach.get(other)!.has(node)),
    );
  }
  return cycles.filter((cycle) => cycle.some(({ wait }) => wait !== undefined));
}
