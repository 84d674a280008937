import assert from "node:assert/strict";
import { Mutex, Queue, Scope } from "../../../mod.ts";
import { exploration, type Insides } from "../../testing/explorations.ts";
import { Claims } from "../helpers/claims.ts";

exploration(
  "a scope's failure cancels a function that is blocked or awaits, and leaves no lock held",
  {
    setup: () => ({ queue: new Queue({ codec: "int32" }), mutex: new Mutex() }),
    threads: [async ({ queue, mutex }) => {
      const scope = new Scope();
      scope.spawn(
        (queue, mutex) => {
          using _guard = mutex.lockSync();
          queue.popSync();
        },
        queue,
        mutex,
      );
      scope.spawn((queue) => queue.pop(), queue);
      scope.spawn(() => {
        throw new RangeError("failed");
      });
      return await scope.join().catch((error) => error.name);
    }],
    check: ({ mutex }, [name]) => assert.deepEqual([name, mutex.locked], ["RangeError", false]),
    preemptions: 0,
  },
);

exploration("a scope that is cancelled at any moment loses no item", {
  setup: () => new Queue({ codec: "int32" }),
  threads: [async (queue) => {
    const scope = new Scope();
    const popped = scope.spawn((queue) => queue.popSync(), queue).catch(() => undefined);
    queue.pushSync(1);
    scope.cancel();
    return await popped;
  }],
  check: (queue, [popped]) => assert.equal(popped ?? queue.tryPop(), 1),
});

exploration("a loop's owner and its helpers claim each unit once", {
  setup: () => Claims.allocate(5),
  threads: [0, 1, 2].map(() => (word: BigInt64Array, thread: number) => {
    const { LoopClaims }: Insides = Reflect.get(globalThis, Symbol.for("skein.transport"));
    const units = [];
    while (true) {
      const { from, to } = new LoopClaims(word).claim(thread === 0 ? "front" : "back", 2);
      if (from === to) return units;
      for (let unit = from; unit < to; unit++) units.push(unit);
    }
  }),
  check: (_, units) => assert.deepEqual(units.flat().sort(), [0, 1, 2, 3, 4]),
  preemptions: 3,
});
