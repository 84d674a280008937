import assert from "node:assert/strict";
import { EventBus } from "../../../mod.ts";
import { exploration } from "../../testing/explorations.ts";

for (const form of ["blocking", "async"]) {
  exploration(
    `a ${form} subscriber holds the publisher back, and gets every event from its start`,
    {
      setup: () => ({ bus: new EventBus<{ n: number }>({ history: 1 }), form }),
      threads: [
        async ({ bus, form }) => {
          for (const n of [1, 2]) {
            form === "async" ? await bus.publish("n", n) : bus.publishSync("n", n);
          }
          bus.close();
        },
        async ({ bus, form }) => {
          using events = bus.subscribe("n");
          const seen = [];
          for (
            let event;
            (event = form === "async" ? await events.next() : events.nextSync());
          ) seen.push(event.data);
          return seen;
        },
      ],
      check: (_, [, seen]) => assert.deepEqual(seen, [1, 2].slice(2 - seen.length)),
    },
  );
}

exploration("a subscriber that times out and leaves frees the publisher", {
  setup: () => new EventBus<{ n: number }>({ history: 1 }),
  threads: [(bus) => [1, 2, 3].map((n) => bus.publishSync("n", n)), async (bus) => {
    using events = bus.subscribe("n");
    await events.next({ timeoutMs: 5 }).catch(() => {});
  }],
  check: (_, [sequences]) => assert.deepEqual(sequences, [1, 2, 3]),
  preemptions: 1,
});
