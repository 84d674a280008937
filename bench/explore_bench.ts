/** An item is one schedule. The time includes starting the threads. */
import { explore } from "../lib/explore/mod.ts";
import { Mutex, sharedArray } from "../mod.ts";
import { benchItems } from "./support/items.ts";

function increment({ mutex, count }: { mutex: Mutex; count: Int32Array }): void {
  for (let i = 0; i < 2; i++) {
    using _guard = mutex.lockSync();
    Atomics.store(count, 0, Atomics.load(count, 0) + 1);
  }
}

async function exploreCounter(): Promise<number> {
  const { schedules } = await explore({
    setup: () => ({ mutex: new Mutex(), count: sharedArray(Int32Array, 1) }),
    threads: [increment, increment],
    check: ({ count }) => {
      if (count[0] !== 4) throw new Error(`the count is ${count[0]}`);
    },
    preemptions: 4,
  });
  return schedules;
}

benchItems("schedules", "explore, two threads and a Mutex", await exploreCounter(), exploreCounter);
