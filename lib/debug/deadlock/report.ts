/** Thread dumps and deadlock reports, in words. */
import { describeIdentity, type Identity } from "../../core/subject.ts";
import { mapPlace } from "../../send/functions/stack.ts";
import type { Deadlock, StuckWait } from "./deadlock.ts";
import { holdersOf, type Picture, type ThreadPicture } from "./picture.ts";
import type { Frame } from "../frames.ts";
import type { WaitState } from "./state.ts";

const HEADLINES: Record<Deadlock["kind"], string> = {
  "cycle": "each of these waits for a lock that another of them holds",
  "own thread": "a thread is blocked on something that only it could change",
  "dead holder": "a thread has died while it held a lock",
  "left held": "a function has ended, and has left a lock held",
  "all waiting": "every thread is waiting, and nothing is left that could wake one",
};

const LOCK_ORDER =
  "Take the locks in the same order everywhere, or release one before taking the next.";
const NOT_REENTRANT =
  "A lock cannot be taken again by its holder: release it first, or take it in one place only.";

const SECOND_READ =
  "A read lock waits behind a writer that is waiting, so do not take a second one while you hold the first.";
const HELD_ACROSS = "Release the lock before you await a function or a loop that needs it.";

function at(frames: readonly Frame[]): string {
  return frames.length > 0 ? `\n    at ${mapPlace(frames[0].place)}` : "";
}

function holderText(wait: WaitState, own: ThreadPicture, picture: Picture): string {
  if (wait.lock === undefined) return "";
  const { holder, readers } = wait.lock;
  const names = holdersOf(wait, picture.threads).map((each) =>
    each === own ? `${each.label} itself` : each.label
  );
  if (names.length > 0) {
    return `, held ${holder === 0 ? "for reading " : ""}by ${names.join(" and ")}`;
  }
  if (holder === 0) return readers > 0 ? ", held for reading" : "";
  return `, held by a thread that ${
    picture.hasDied(holder) ? "has died" : "has ended, or that Skein did not start"
  }`;
}

function describeThread(thread: ThreadPicture, picture: Picture, now: number | undefined): string {
  const { label, state } = thread;
  if (state === undefined) return `${label} is running`;
  const counts = new Map<string, { count: number; wait: WaitState }>();
  for (const wait of state.waits) {
    const objects = wait.objects.map(describeIdentity).join(" or ");
    const text = `in ${wait.what}${objects && ` for ${objects}`}${
      holderText(wait, thread, picture)
    }`;
    const key = `${text}\0${at(wait.frames)}`;
    counts.set(key, {
      count: (counts.get(key)?.count ?? 0) + 1,
      wait: counts.get(key)?.wait ?? wait,
    });
  }
  const lines = [...counts].map(([key, { count, wait }]) => {
    const age = now === undefined
      ? ""
      : `, for ${(Math.max(0, now - wait.since) / 1000).toFixed(1)} s`;
    const [text, place] = key.split("\0");
    return `  ${state.isBlocked ? "is blocked" : "waits"} ${text}${age}${
      count > 1 ? ` (${count} calls)` : ""
    }${place}`;
  });
  if (state.waitsLeftOut > 0) lines.push(`  and ${state.waitsLeftOut} more calls wait`);
  for (const { slot, loop, frames } of state.tasks) {
    const other = loop === undefined
      ? picture.threads.find((each) => each.slot === slot)?.label
      : "a parallel loop";
    if (other) lines.push(`  waits for the result of ${other}${at(frames)}`);
  }
  if (lines.length > 0) return [label, ...lines].join("\n");
  if (state.failure !== undefined) {
    return `${label} is idle, after its function threw ${state.failure}`;
  }
  if (state.spinsAt !== undefined) {
    return `${label}\n  spins until another thread writes${at(state.spinsAt)}`;
  }
  const isAtWork = state.hasTask || thread.slot === 0;
  return `${label} ${isAtWork ? "awaits something other than Skein's objects" : "is idle"}`;
}

function remedyFor({ what }: WaitState, { kind, name }: Identity): string {
  const object = name === undefined ? `the ${kind}` : describeIdentity({ kind, name, id: "" });
  if (kind.endsWith("Queue")) {
    return /push/.test(what)
      ? `Nothing pops from ${object}: start its consumer before the push, or give it more capacity.`
      : `Close ${object} when its last item has been pushed, in a finally block: a pop waits until close() is called.`;
  }
  return {
    "shared array":
      "Call Atomics.notify on that index after each change, and wait for the value that you last read.",
    WaitGroup: `Call done() on ${object} once for each add(), in a finally block.`,
    Barrier: `Fewer threads come to ${object} than its parties.`,
    Condition:
      `Notify ${object} after each change, and check the condition in a loop before waiting.`,
    EventBus:
      `Close ${object} when it is done with, and every subscription that is no longer read.`,
    Semaphore: `Release the permits of ${object}, best with a using block.`,
    ResourcePool: `Release each lease of ${object}, best with an await using block.`,
  }[kind] ?? `Release ${object} on every path, best with a using block.`;
}

function remedies({ kind, waits, threads }: Deadlock, picture: Picture): string[] {
  if (kind === "cycle") {
    const hasOneLock = new Set(waits.map(({ wait }) => wait.objects[0].id)).size === 1;
    if (!hasOneLock) return [LOCK_ORDER];
    const isRead = waits.some(({ wait }) => wait.lock?.isRead && wait.lock.holder === 0);
    return [
      isRead
        ? SECOND_READ
        : threads.some(({ state }) => state?.tasks.length)
        ? HELD_ACROSS
        : NOT_REENTRANT,
    ];
  }
  if (kind === "left held") {
    const lost = threads.flatMap(({ state }) => state?.lostGuards ?? []).find(({ id }) =>
      id === waits[0].wait.objects[0].id
    );
    return [
      ...lost ? [`It was taken at ${mapPlace(lost.place)}.`] : [],
      "Take the lock with a using block, which also releases it after a throw or an early return.",
    ];
  }
  if (kind === "dead holder") {
    return [
      "Release the lock with a using block, and wait with timeoutMs where its holder may be stopped.",
    ];
  }
  const hasFailure = threads.some(({ state }) => state?.failure !== undefined);
  const found = waits.flatMap(({ thread, wait }) =>
    holdersOf(wait, picture.threads).includes(thread)
      ? NOT_REENTRANT
      : wait.objects.map((object) => remedyFor(wait, object))
  );
  if (hasFailure) found.unshift("A function has failed, so look at that error first.");
  if (threads.some(({ state }) => state?.spinsAt)) {
    found.push("Nothing writes what the loop reads, so it may spin for ever.");
  } else if (waits.length === 0) {
    found.push("A function awaits a promise that nothing will settle.");
  }
  return [...new Set(found)].slice(0, 4);
}

/** Without `now`, it does not say how long each has waited. */
export function describeThreads(picture: Picture, now: number | undefined): string {
  return picture.threads.map((thread) => describeThread(thread, picture, now)).join("\n");
}

export function describeDeadlock(deadlock: Deadlock, picture: Picture, now?: number): string {
  // The picture also has the waits that are no part of it.
  const names = new Set(deadlock.waits.flatMap(({ wait }) => wait.objects.map(describeIdentity)));
  const involved = deadlock.kind === "all waiting"
    ? ""
    : `\nIt involves ${[...names].join(" and ")}.`;
  return [
    `deadlock: ${HEADLINES[deadlock.kind]}.${involved}`,
    describeThreads(picture, now),
    remedies(deadlock, picture).join("\n"),
  ].join("\n\n");
}

/** For waits that have lasted long, and may yet end. */
export function describeStall(
  waits: readonly StuckWait[],
  stalledMs: number,
  picture: Picture,
  now: number,
): string {
  const names = new Set(
    waits.map(({ wait }) => `${wait.what} for ${wait.objects.map(describeIdentity).join(" or ")}`),
  );
  return `a stall: ${[...names].join(", ")} ${
    names.size === 1 ? "has" : "have"
  } waited for over ${stalledMs} ms, and may yet go on.\n\n` +
    describeThreads(picture, now);
}
