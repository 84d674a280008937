import assert from "node:assert/strict";
import { Queue, type QueueOptions, select, selectSync, ThrottleQueue } from "../../../mod.ts";
import {
  EVERY_ACCESS,
  exploration,
  modelExploration,
  type Step,
} from "../../testing/explorations.ts";
import { startNear } from "../../testing/queue_edge.ts";

const WOULD_WAIT = "would wait";

/** An array that answers as a queue does. A call that would have to wait returns what no real one gives. */
function answer(
  model: { items: number[]; closed: boolean },
  [name, first, second]: Step,
  { capacity, whenFull }: QueueOptions<number>,
) {
  const { items, closed } = model;
  const mayTimeOut = [first, second].some((each) => Object(each).timeoutMs);
  const waiting = mayTimeOut ? "TimeoutError" : WOULD_WAIT;
  if (/push/i.test(name)) {
    const added = [first].flat() as number[];
    const isMany = /Many/.test(name);
    if (closed) return "QueueClosedError";
    if (whenFull === "overwrite" && items.length === capacity) items.shift();
    if (items.length + added.length > capacity!) {
      return name === "tryPush" || whenFull === "drop" ? false : waiting;
    }
    items.push(...added);
    return isMany ? added.length : true;
  }
  if (/pop/i.test(name)) {
    if (items.length === 0 && !closed && name !== "tryPop") return waiting;
    return items.shift();
  }
  if (name === "close") model.closed = true;
  return { length: items.length, peekAll: items }[name];
}

const SOON = { timeoutMs: 5 };
const CASES: Record<string, QueueOptions<number> & { holds?: number[]; scripts: Step[][] }> = {
  "blocking, through one slot": {
    capacity: 1,
    scripts: [[["pushSync", 1], ["pushSync", 2]], [["popSync"], ["popSync"]]],
  },
  "async, through one slot": {
    capacity: 1,
    scripts: [[["push", 1], ["push", 2]], [["pop"], ["pop"]]],
  },
  "a push into the slot that a pop has just freed": {
    capacity: 2,
    holds: [9, 8],
    scripts: [[["pushSync", 1]], [["popSync"]]],
  },
  "a push and a close against a pop": {
    capacity: 2,
    scripts: [[["pushSync", 1], ["close"]], [["popSync"], ["pop"]]],
  },
  "a close against waiting pushes": {
    capacity: 1,
    holds: [9],
    scripts: [[["push", 1]], [["close"], ["tryPop"]]],
  },
  "try calls of three threads": {
    capacity: 2,
    scripts: [[["tryPush", 1]], [["tryPush", 2], ["tryPop"]], [["tryPop"]]],
  },
  "timeouts": {
    capacity: 1,
    scripts: [[["pushSync", 1, SOON], ["push", 2, SOON]], [["pop", SOON]]],
  },
  "a batch": {
    capacity: 3,
    holds: [9, 8],
    scripts: [[["pushManySync", [1, 2]]], [["popSync"], ["length"], ["peekAll"]]],
  },
  "looks at a queue in use": {
    capacity: 2,
    holds: [9],
    scripts: [[["tryPush", 1], ["tryPop"]], [["peekAll"], ["length"]]],
  },
  "dropping": {
    capacity: 1,
    whenFull: "drop",
    holds: [9],
    scripts: [[["tryPush", 1]], [["tryPop"], ["pushSync", 2]]],
  },
  "overwriting": {
    capacity: 1,
    whenFull: "overwrite",
    holds: [9],
    scripts: [[["tryPush", 1]], [["length"], ["tryPop"], ["close"]]],
  },
};

for (const codec of ["int32", "clone"] as const) {
  for (const [name, { holds = [], scripts, ...options }] of Object.entries(CASES)) {
    modelExploration(`a Queue of ${codec}, ${name}`, {
      make() {
        const queue = new Queue<number>({ ...options, codec });
        if (codec === "int32") startNear(queue, 2 ** 31);
        queue.pushManySync(holds);
        return queue;
      },
      model: { items: holds, closed: false },
      apply: (model, step) => answer(model, step, options),
      scripts,
      last: ["peekAll"],
      preemptions: codec === "clone" && scripts.length > 2 ? 1 : 2,
    });
  }
}

exploration("batches that race deliver each item once, in order", {
  setup: () => new Queue({ codec: "int32", capacity: 2 }),
  threads: [
    (queue) => [queue.pushManySync([1, 2, 3]), queue.close()],
    ...[0, 1].map(() => async (queue: Queue<number>) => {
      const items = [];
      for (let some; (some = await queue.popMany(2)).length > 0;) items.push(...some);
      return items;
    }),
  ],
  check(_, [, ...taken]) {
    for (const items of taken) assert.deepEqual(items, items.toSorted());
    assert.deepEqual(taken.flat().sort(), [1, 2, 3]);
  },
  preemptions: 1,
});

exploration("a ThrottleQueue gives one item a period, and ends for all", {
  setup() {
    const queue = new ThrottleQueue({ codec: "int32", limit: 1, periodMs: 100 });
    queue.pushManySync([1, 2]);
    queue.close();
    return queue;
  },
  threads: [0, 1].map(() => async (queue: Queue<number>, thread: number) => {
    const times = [];
    while ((thread ? await queue.pop() : queue.popSync()) !== undefined) {
      times.push(performance.now());
    }
    return times;
  }),
  check: (_, times) => assert.ok(times.flat().length === 2 && Math.max(...times.flat()) >= 100),
  preemptions: 1,
});

exploration("a paused ThrottleQueue wakes for a new limit", {
  setup: () => new ThrottleQueue({ codec: "int32", limit: 0 }),
  threads: [(queue) => queue.popSync(), (queue) => [queue.pushSync(1), queue.setLimit(1)]],
  check: (_, [item]) => assert.equal(item, 1),
});

for (const form of ["blocking", "async"]) {
  const pair = () => ({
    a: new Queue({ codec: "int32", capacity: 1 }),
    b: new Queue({ codec: "int32", capacity: 1 }),
    form,
  });
  exploration(`a ${form} select takes from exactly one queue`, {
    setup: pair,
    threads: [
      async ({ a, b, form }) =>
        (form === "async" ? await select({ a, b }) : selectSync({ a, b })).item,
      ({ a }) => a.pushSync(1),
      ({ b }) => b.pushSync(2),
    ],
    check: ({ a, b }, [item]) =>
      assert.deepEqual([item, ...a.peekAll(), ...b.peekAll()].sort(), [1, 2]),
    preemptions: 1,
  });

  exploration(`a ${form} select wakes for room, and does nothing if it times out`, {
    setup() {
      const shared = pair();
      shared.b.pushSync(9);
      return shared;
    },
    threads: [
      async ({ a, b, form }) => {
        const choose = form === "async" ? select : selectSync;
        const cases = { a, sent: { to: b, item: 7 } };
        const early = await Promise.try(() => choose(cases, { timeoutMs: 5 })).catch(() =>
          undefined
        );
        return (early ?? await choose(cases)).name;
      },
      ({ b }) => b.popSync(),
    ],
    check: ({ b }, [name]) => assert.deepEqual([name, b.peekAll()], ["sent", [7]]),
  });
}

type Pair = { a: Queue<number>; b: Queue<number> };
const unbufferedPair = (): Pair => ({
  a: new Queue({ capacity: 0 }),
  b: new Queue({ capacity: 0 }),
});

exploration<Pair>("capacity 0: a push that times out has delivered nothing", {
  setup: unbufferedPair,
  threads: [
    ({ a }) => a.push(1, { timeoutMs: 5 }).catch(() => false),
    ({ a }) => a.pop({ timeoutMs: 5 }).catch(() => undefined),
  ],
  check: (_, [pushed, popped]) => assert.equal(popped, pushed ? 1 : undefined),
});

exploration<Pair>("capacity 0: a close against a push and a pop", {
  setup: unbufferedPair,
  threads: [
    ({ a }) => Promise.try(() => a.pushSync(1)).catch(() => false),
    ({ a }) => a.popSync(),
    ({ a }) => a.close(),
  ],
  preemptions: 1,
  check: (_, [pushed, popped]) => assert.equal(popped, pushed ? 1 : undefined),
});

exploration<Pair>("capacity 0: two selects that cross agree on one case", {
  setup: unbufferedPair,
  threads: [
    ({ a, b }) => selectSync({ a: { to: a, item: 1 }, b }),
    ({ a, b }) => select({ a, b: { to: b, item: 2 } }),
  ],
  preemptions: 1,
  check: (_, [first, second]) => assert.deepEqual(first, second),
});

exploration<Pair>("capacity 0: a select either hands its item over or pops, and never both", {
  setup: () => ({ a: new Queue({ capacity: 0 }), b: new Queue({ capacity: 1 }) }),
  threads: [
    ({ a, b }) => selectSync({ a: { to: a, item: 1 }, b }).name,
    ({ b }) => b.pushSync(2),
    ({ a }) => a.tryPop(),
  ],
  preemptions: 1,
  check: ({ b }, [name, , popped]) =>
    assert.deepEqual([popped, b.length], name === "a" ? [1, 1] : [undefined, 0]),
});

exploration("with plain accesses as steps, a slot is read before it is filled again", {
  setup() {
    const queue = new Queue({ capacity: 2, codec: "int32" });
    queue.pushManySync([1, 2]);
    return queue;
  },
  threads: [(queue) => queue.popSync(), (queue) => queue.pushSync(3)],
  check: (queue, [popped]) => assert.deepEqual([popped, ...queue.peekAll()], [1, 2, 3]),
  ...EVERY_ACCESS,
});

exploration("with plain accesses as steps, a batch arrives whole and in order", {
  setup: () => new Queue({ capacity: 2, codec: "int32" }),
  threads: [(queue) => queue.pushManySync([1, 2]), (queue) => [queue.popSync(), queue.popSync()]],
  check: (_, [, popped]) => assert.deepEqual(popped, [1, 2]),
  ...EVERY_ACCESS,
});

for (const capacity of [0, 1]) {
  exploration(`capacity ${capacity}: an aborted pop loses no item, and holds up no later one`, {
    setup: () => new Queue<number>({ capacity }),
    threads: [
      async (queue) => {
        const first = queue.pop({ signal: AbortSignal.timeout(5) }).catch(() => undefined);
        return (await Promise.all([first, queue.pop()])).filter((item) => item !== undefined);
      },
      (queue) => {
        queue.pushSync(1);
        queue.close();
      },
    ],
    check: (_, [popped]) => assert.deepEqual(popped, [1]),
  });
}
