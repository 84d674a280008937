import assert from "node:assert/strict";
import { sharedWords } from "../../core/memory.ts";
import {
  EVERY_ACCESS,
  exploration,
  type Insides as Transport,
} from "../../testing/explorations.ts";
import { allocateRing, READ, WRITTEN } from "./record_ring.ts";

exploration("records pass a full ring in order, round its end and that of the positions", {
  setup() {
    const ring = allocateRing(64);
    ring[READ] = ring[WRITTEN] = 2 ** 31 - 40;
    return { ring, wake: sharedWords(2) };
  },
  threads: [
    ({ ring, wake }) => {
      const { Blocked, RingWriter, EventCount }: Transport = Reflect.get(
        globalThis,
        Symbol.for("skein.transport"),
      );
      const writer = new RingWriter(ring);
      for (const n of [1, 2, 3]) {
        new EventCount(wake, 1).waitUncancellable(
          () => writer.hasRoom(n, 0) || Blocked.untilWoken,
          Infinity,
        );
        writer.write(1, n, 0, n / 2);
        new EventCount(wake, 0).wake();
      }
    },
    async ({ ring, wake }) => {
      const { Blocked, RingReader, EventCount }: Transport = Reflect.get(
        globalThis,
        Symbol.for("skein.transport"),
      );
      const reader = new RingReader(ring);
      const point = new EventCount(wake, 0);
      const seen = [];
      while (seen.length < 3) {
        const limits = { signal: undefined, timeoutMs: Infinity, cancellable: false };
        await point.wait(() => reader.peek() || Blocked.untilWoken, limits, "");
        seen.push([reader.id, reader.value()]);
        reader.advance();
        new EventCount(wake, 1).wake();
      }
      return seen;
    },
  ],
  check: (_, [, seen]) => assert.deepEqual(seen, [[1, 0.5], [2, 1], [3, 1.5]]),
  preemptions: 1,
  ...EVERY_ACCESS,
});

exploration("a task is taken back, cancelled or finished, and never two of them", {
  setup: () => sharedWords(8).fill(3),
  threads: [
    (words) => {
      const claims = new (Reflect.get(globalThis, Symbol.for("skein.transport")) as Transport)
        .Claims(words);
      return claims.revoke(3) ? "revoked" : claims.cancel(3) ? "cancelled" : "too late";
    },
    (words) => {
      const claims = new (Reflect.get(globalThis, Symbol.for("skein.transport")) as Transport)
        .Claims(words);
      return !claims.start(3) ? "revoked" : !claims.finish(3) ? "cancelled" : "too late";
    },
  ],
  check: (_, [parent, thread]) => assert.equal(parent, thread),
  preemptions: Infinity,
});

exploration("a pool's task that is cancelled while it waits is woken, or has finished", {
  setup: () => ({ words: sharedWords(8).fill(3), wake: sharedWords(1) }),
  threads: [
    ({ words, wake }) => {
      const { Claims, EventCount }: Transport = Reflect.get(
        globalThis,
        Symbol.for("skein.transport"),
      );
      const claims = new Claims(words);
      const outcome = claims.revoke(3) ? "revoked" : claims.cancel(3) ? "cancelled" : "finished";
      new EventCount(wake, 0).wake();

      return outcome;
    },
    ({ words, wake }) => {
      const { Blocked, Claims, EventCount }: Transport = Reflect.get(
        globalThis,
        Symbol.for("skein.transport"),
      );
      const claims = new Claims(words);
      if (!claims.start(3)) return "revoked";
      // As a generator does whose reader takes no more items.
      new EventCount(wake, 0).waitUncancellable(
        () => Atomics.load(words, 3) !== -3 || Blocked.untilWoken,
        Infinity,
      );
      return claims.finish(3) ? "finished" : "cancelled";
    },
  ],
  check: (_, [parent, thread]) => assert.equal(parent, thread),
  preemptions: Infinity,
});
