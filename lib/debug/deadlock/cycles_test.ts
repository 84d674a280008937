import assert from "node:assert/strict";
import * as fc from "fast-check";
import { holds, test } from "../../testing/harness.ts";
import { findDeadlocks } from "./deadlock.ts";
import type { ThreadState, WaitState } from "./state.ts";

/** Threads count from 1. */
function wait(id: string, holder: number, more: Partial<WaitState> = {}, lock = {}): WaitState {
  const objects = [{ kind: "Mutex", id, name: id }];
  const base = {
    serial: 0,
    what: "",
    objects,
    since: 0,
    frames: [],
    isTimed: false,
    hasSignal: false,
    isPrivate: false,
  };
  return { ...base, lock: { holder, readers: 0, ...lock }, ...more };
}
const holding = (...locks: string[]) => ({ heldUp: { locks, scopedLocks: [], loop: undefined } });
const busy = (waits: WaitState[], more: Partial<ThreadState> = {}) =>
  ({
    isBlocked: false,
    waits,
    waitsLeftOut: 0,
    tasks: [],
    holdings: [],
    activity: "some",
    ...more,
  }) as ThreadState;
const blocked = (wait: WaitState, more: Partial<ThreadState> = {}) =>
  busy([wait], { isBlocked: true, ...more });

/** Each as its kind and its locks. */
function found(states: (ThreadState | undefined)[]) {
  const threads = states.map((state, i) => ({
    slot: i + 1,
    threadId: i + 1,
    label: "",
    sequence: 0,
    state,
  }));
  return findDeadlocks({
    threads,
    isWhole: false,
    hasDied: (id) => id === 9,
    hasEnded: (id) => id === 8,
  })
    .filter(({ isCertain }) => isCertain)
    .map(({ kind, waits }) =>
      `${kind} ${waits.map(({ wait }) => wait.objects[0].id).sort().join("")}`
    );
}

test("the wait graph's verdicts", () => {
  const reads = { holdings: [{ id: "a", reads: 1, serial: 5 }] };
  const [reader, writer] = [
    wait("a", 0, {}, { readers: 1, isRead: true }),
    wait("a", 0, {}, { readers: 1, isRead: false }),
  ];
  const leaker = (more = {}) => busy([], { activity: "none", ended: [[0, 5]], ...more });
  const leaked = (lock = {}) => blocked(wait("a", 1, {}, { serial: 5, ...lock }));
  const table: [string, (ThreadState | undefined)[], string[]][] = [
    ["two threads", [blocked(wait("a", 2)), blocked(wait("b", 1))], ["cycle ab"]],
    ["a holder that runs", [blocked(wait("a", 2)), undefined], []],
    ["a timeout", [blocked(wait("a", 2, { isTimed: true })), blocked(wait("b", 1))], []],
    ["a lock that is handed over", [
      blocked(wait("a", 2, {}, { isHandedOver: true })),
      blocked(wait("b", 1)),
    ], []],
    [
      "two cycles, and one who waits behind",
      [..."ab"].map((id, i) => blocked(wait(id, 2 - i)))
        .concat([..."cd"].map((id, i) => blocked(wait(id, 4 - i))), blocked(wait("e", 1))),
      ["cycle ab", "cycle cd"],
    ],
    ["another call of a server", [busy([wait("a", 2)]), blocked(wait("b", 1))], []],
    ["the holder's own call", [busy([wait("a", 2, holding("b"))]), blocked(wait("b", 1))], [
      "cycle ab",
    ]],
    ["a signal in a server", [
      busy([wait("a", 2, { ...holding("b"), hasSignal: true })]),
      blocked(wait("b", 1)),
    ], []],
    ["a thread with nothing else to do", [
      busy([wait("a", 2)], { activity: "none" }),
      blocked(wait("b", 1)),
    ], ["cycle ab"]],
    ["one's own lock", [busy([wait("a", 1, holding("a"))])], []],
    ["a second read", [blocked(reader, reads), blocked(writer)], ["cycle aa"]],
    ["a second read, behind a writer that gives up", [
      blocked(reader, reads),
      blocked({ ...writer, isTimed: true }),
    ], []],
    ["a spawn that is awaited", [
      busy([], { tasks: [{ slot: 2, frames: [], ...holding("a") }] }),
      blocked(wait("a", 1)),
    ], ["cycle a"]],
    [
      "a spawn that is not",
      [busy([], { tasks: [{ slot: 2, frames: [] }] }), blocked(wait("a", 1))],
      [],
    ],
    ["a loop", [
      busy([], { tasks: [{ loop: "l", frames: [], ...holding("a") }] }),
      blocked(wait("a", 1, { loop: "l" })),
    ], ["cycle a"]],
    ["a leak", [leaker(), leaked()], ["left held a"]],
    ["a lock of the next task", [leaker(), leaked({ serial: 6 })], []],
    ["a leak that a timer may mend", [leaker({ activity: "some" }), leaked()], []],
    ["holders that are gone", [blocked(wait("a", 9)), blocked(wait("b", 8))], [
      "dead holder a",
      "left held b",
    ]],
  ];
  for (const [name, states, expected] of table) assert.deepEqual(found(states), expected, name);
});

test("of blocked threads, exactly those whose chain of holders comes back to them are in a cycle", () =>
  holds(
    fc.property(fc.array(fc.option(fc.nat(6)), { minLength: 7, maxLength: 7 }), (holders) => {
      const isInCycle = (start: number) => {
        let at: number | null = start;
        return holders[start] !== start &&
          holders.some(() => (at = at === null ? null : holders[at]) === start);
      };
      const states = holders.map((holder, i) =>
        holder === null ? undefined : blocked(wait(`${i}`, holder + 1))
      );
      const reported = found(states).flatMap((text) => [...text.replace("cycle ", "")].map(Number));
      assert.deepEqual(reported.sort(), [...holders.keys()].filter(isInCycle));
    }),
    500,
  ));
