import assert from "node:assert/strict";
import {
  Barrier,
  Condition,
  Mutex,
  Once,
  RwLock,
  Semaphore,
  sharedArray,
  WaitGroup,
} from "../../../mod.ts";
import { EVERY_ACCESS, exploration } from "../../testing/explorations.ts";
import { stateOf } from "../../testing/threads.ts";
import { CONDITION_NOTIFICATIONS } from "./condition.ts";

type Taking = [method: string, weight: number, ...args: unknown[]];

/** The model: the weights inside never add up to more than 2, and only a call with a timeout may fail. */
function lockExploration(
  name: string,
  make: () => object,
  takings: Taking[],
  isFree: (lock: never) => unknown,
  preemptions = 2,
) {
  async function enter(
    { lock, takings, inside }: { lock: object; takings: Taking[]; inside: Int32Array },
    thread: number,
  ) {
    const [method, weight, ...args] = takings[thread];
    try {
      using guard = await Reflect.get(lock, method).apply(lock, args);
      if (guard && Atomics.add(inside, 0, weight) + weight > 2) throw new Error("too many inside");
      if (guard) Atomics.sub(inside, 0, weight);
    } catch (error) {
      if (
        !(JSON.stringify(args).includes("timeoutMs") && (error as Error).name === "TimeoutError")
      ) throw error;
    }
  }
  exploration(name, {
    setup: () => ({ lock: make(), takings, inside: sharedArray(Int32Array, 1) }),
    threads: takings.map(() => enter),
    check: ({ lock }) => assert.ok(isFree(lock as never), "something is left held or claimed"),
    preemptions,
  });
}

const SOON = { timeoutMs: 5 };
const mutexCases: Record<string, Taking[]> = {
  "blocking": [["lockSync", 2], ["lockSync", 2]],
  "async": [["lock", 2], ["lock", 2]],
  "with timeouts": [["lockSync", 2, SOON], ["lock", 2, SOON]],
  "in three forms": [["lockSync", 2], ["lock", 2], ["tryLock", 2]],
};
for (const [name, takings] of Object.entries(mutexCases)) {
  lockExploration(
    `Mutex, ${name}`,
    () => new Mutex(),
    takings,
    (lock: Mutex) => lock.tryLock(),
    5 - takings.length,
  );
}
const isUnlocked = (lock: RwLock) => lock.tryWriteLock();
lockExploration("RwLock, two readers and a writer", () => new RwLock(), [["readLockSync", 1], [
  "readLock",
  1,
], ["writeLockSync", 2]], isUnlocked);
lockExploration("RwLock, a writer that gives up", () => new RwLock(), [["readLockSync", 1], [
  "writeLock",
  2,
  SOON,
], ["readLock", 1]], isUnlocked);
lockExploration(
  "Semaphore, small and large requests",
  () => new Semaphore({ permits: 2 }),
  [["acquireSync", 1, 1], ["acquire", 2, 2, SOON], ["acquireSync", 2, 2]],
  (semaphore: Semaphore) => semaphore.tryAcquire(2),
);

exploration("a waiter that dies holds nobody up for good", {
  setup: () => new Semaphore({ permits: 2 }),
  threads: [
    (semaphore) => {
      using _held = semaphore.acquireSync(1);
      semaphore.acquire(2);
      close();
    },
    (semaphore) => semaphore.acquireSync(1).release(),
  ],
});

function stocked(notices = 0) {
  const condition = new Condition(new Mutex());
  stateOf<{ words: Int32Array }>(condition).words[CONDITION_NOTIFICATIONS] = notices;
  return { condition, stock: sharedArray(Int32Array, 2) };
}
type Stocked = ReturnType<typeof stocked>;

async function consume({ condition, stock }: Stocked, thread: number) {
  using _guard = condition.mutex.lockSync();
  while (stock[0] === 0) thread % 2 ? await condition.wait() : condition.waitSync();
  stock[0]--;
}

for (const notices of [0, -1, 2 ** 31 - 1]) {
  exploration(`Condition, a notification for each of two waiters, from notice ${notices}`, {
    setup: () => stocked(notices),
    threads: [consume, consume, ({ condition, stock }) => {
      using _guard = condition.mutex.lockSync();
      stock[0] = 2;
      condition.notifyOne();
      condition.notifyOne();
    }],
    preemptions: 1,
  });
}

exploration("Condition, a waiter released by a broadcast steals no later notification", {
  setup: () => stocked(),
  threads: [
    ({ condition, stock }) => {
      using _guard = condition.mutex.lockSync();
      if (stock[0] === 0) condition.waitSync();
    },
    async ({ condition, stock }) => {
      condition.mutex.lockSync();
      stock[0] = 1;
      condition.notifyAll();
      const later = condition.wait();
      condition.notifyOne();
      await later;
      condition.mutex.unlock();
    },
  ],
});

exploration("Condition, a waiter that times out swallows no notice", {
  setup: () => stocked(),
  threads: [
    ({ condition }) => {
      using _guard = condition.mutex.lockSync();
      try {
        condition.waitSync({ timeoutMs: 5 });
        condition.notifyOne();
      } catch { /* It took no notice. */ }
    },
    consume,
    ({ condition, stock }) => {
      using _guard = condition.mutex.lockSync();
      stock[0] = 1;
      condition.notifyOne();
    },
  ],
  preemptions: 1,
});

exploration("WaitGroup, waiters see all the work", {
  setup() {
    const group = new WaitGroup();
    group.add(2);
    return { group, done: sharedArray(Int32Array, 1) };
  },
  threads: [0, 1].map(
    () => async ({ group, done }: { group: WaitGroup; done: Int32Array }, thread: number) => {
      Atomics.add(done, 0, 1);
      group.done();
      thread ? await group.wait() : group.waitSync();
      return done[0];
    },
  ),
  check: (_, seen) => assert.deepEqual(seen, [2, 2]),
  preemptions: 3,
});

exploration("Barrier, two rounds with one leader each", {
  setup: () => new Barrier({ parties: 2 }),
  threads: [
    (barrier) => [barrier.waitSync(), barrier.waitSync()],
    async (barrier) => [await barrier.wait(), await barrier.wait()],
  ],
  check: (_, [one, other]) => assert.deepEqual(one, other.map((led: boolean) => !led)),
  preemptions: 3,
});

exploration("Barrier, both pass or both time out", {
  setup: () => new Barrier({ parties: 2 }),
  threads: [0, 1].map(() => (barrier: Barrier, thread: number) =>
    Promise.try(() => barrier[thread ? "wait" : "waitSync"]({ timeoutMs: 5 })).then(
      () => true,
      () => false,
    )
  ),
  check: (barrier, [one, other]) => assert.deepEqual([one, barrier.waiting], [other, 0]),
  preemptions: 3,
});

for (const fails of [false, true]) {
  exploration(`Once, an action that ${fails ? "throws" : "returns"}`, {
    setup: () => ({ once: new Once(), runs: sharedArray(Int32Array, 1), fails }),
    threads: [0, 1, 2].map(
      () =>
      async (
        { once, runs, fails }: { once: Once; runs: Int32Array; fails: boolean },
        thread: number,
      ) => {
        const action = () => {
          Atomics.add(runs, 0, 1);
          if (fails) throw new Error("no luck");
        };
        try {
          await once[thread === 1 ? "run" : "runSync"](action);
          return `${runs[0]}`;
        } catch (error) {
          return `${runs[0]} ${(error as Error).message.slice(-7)}`;
        }
      },
    ),
    check: (_, seen) => assert.deepEqual(seen, Array(3).fill(fails ? "1 no luck" : "1")),
  });
}

exploration("Mutex, an aborted waiter leaves no claim behind", {
  setup: () => new Mutex(),
  threads: [
    (mutex) =>
      mutex.lock({ signal: AbortSignal.timeout(5) }).then((guard) => guard.release(), () => {}),
    (mutex) => mutex.lockSync().release(),
  ],
  check: (mutex) => assert.ok(mutex.tryLock()),
  preemptions: 3,
});

exploration("Mutex, with plain accesses as steps", {
  setup: () => ({ mutex: new Mutex(), count: sharedArray(Int32Array, 1) }),
  threads: [0, 1].map(() => ({ mutex, count }: { mutex: Mutex; count: Int32Array }) => {
    using _guard = mutex.lockSync();
    count[0]++;
  }),
  check: ({ count }) => assert.equal(count[0], 2),
  ...EVERY_ACCESS,
});
