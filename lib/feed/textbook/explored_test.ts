import assert from "node:assert/strict";
import { explore } from "../../explore/mod.ts";
import { systemTest } from "../../testing/harness.ts";
import { allocateFeed, LockedFeed, type Locking, LOCKINGS } from "./locked_feed.ts";

/** Two threads add and remove posts with one timestamp, while a third looks. */
function exploreFeed(locking: Locking) {
  return explore({
    setup: () => {
      const memory = allocateFeed(locking, 4096);
      // So that the threads find free cells.
      const feed = new LockedFeed(memory);
      feed.add(5, "");
      return memory;
    },
    threads: [
      (memory) => new LockedFeed(memory).add(5, "a"),
      (memory) => new LockedFeed(memory).remove(5),
      (memory) => typeof new LockedFeed(memory).contains(5),
    ],
    check: (memory, results) => {
      assert.deepEqual(results, [true, true, "boolean"]);
      assert.equal(new LockedFeed(memory).list().length, 1);
    },
    preemptions: 1,
  });
}

for (const locking of LOCKINGS) {
  systemTest(
    `explored: the textbook feed has no race and loses no post with --sync ${locking}`,
    async () => {
      assert.ok((await exploreFeed(locking)).complete);
    },
  );
}

systemTest(
  "explored: with no lock, the same threads race",
  () => assert.rejects(exploreFeed("none"), /race/),
);
