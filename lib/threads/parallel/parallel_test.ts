import assert from "node:assert/strict";
import * as fc from "fast-check";
import {
  parallel,
  parallelFilter,
  parallelFold,
  parallelMap,
  parallelReduce,
  parallelSortBy,
  Queue,
  sharedArray,
} from "../../../mod.ts";
import { addHooks } from "../../core/hooks.ts";
import { holds, test } from "../../testing/harness.ts";
import { captureWarnings, withPlan } from "../../testing/loops.ts";

// deno-lint-ignore no-explicit-any
type Any = any;

const numbers = (length: number) => Array.from({ length }, (_, i) => i);
const isOnHelper = () => "WorkerGlobalScope" in globalThis;
const THROW = { fallback: "throw" } as const;

/** Runs a check as the policy has it, and with helpers forced to take part. */
async function alsoOnHelpers(check: () => Promise<unknown>) {
  await check();
  await withPlan({ after: 1, keeps: 2, chunkSize: 3 }, check);
}

async function* asAsync<T>(items: Iterable<T>) {
  yield* items;
}

const STEPS: [string, Any][] = [
  ["map", (n: number) => n * 3 % 7],
  ["map", (n: number, i: number) => n + i],
  ["map", (n: number, _: number, all: number[]) => n + all.length],
  ["filter", (n: number) => n % 2],
  ["filter", (_: number, i: number) => i % 3 > 0],
  ["flatMap", (n: number) => n % 3 ? [n, n + 1] : []],
  ["flatMap", (n: number, i: number) => n > 3 ? i : [i]],
];
const ENDS: [(chain: Any) => unknown, (items: number[]) => unknown][] = [
  [(chain) => chain, (items) => items],
  [(chain) => Array.fromAsync(chain), (items) => items],
  [
    (chain) => chain.find((n: number, i: number) => n + i > 6),
    (items) => items.find((n, i) => n + i > 6),
  ],
  [(chain) => chain.some((n: number) => n > 5), (items) => items.some((n) => n > 5)],
  [(chain) => chain.every((n: number) => n < 6), (items) => items.every((n) => n < 6)],
  [(chain) => chain.sortBy((n: number) => -n), (items) => items.toSorted((a, b) => b - a)],
  [(chain) => chain.forEach(() => 1), () => undefined],
  [
    (chain) =>
      chain.fold(() => 0, (sum: number, n: number) => sum + n, (a: number, b: number) => a + b),
    (items) => items.reduce((sum, n) => sum + n, 0),
  ],
  [
    (chain) =>
      chain.fold(
        () => "",
        (text: string, n: number, i: number) => Promise.resolve(`${text}${i}:${n} `),
        (a: string, b: string) => a + b,
      ),
    (items) => items.reduce((text, n, i) => `${text}${i}:${n} `, ""),
  ],
];
const SOURCES: ((items: number[]) => Any)[] = [
  (items) => items,
  (items) => Int32Array.from(items),
  (items) => items.values(),
  asAsync,
  (items) => ReadableStream.from(items),
];

test("any chain over any source gives what the plain chain gives", () =>
  holds(
    fc.asyncProperty(
      fc.array(fc.nat(9), { maxLength: 12 }),
      fc.constantFrom(...SOURCES),
      fc.array(fc.constantFrom(...STEPS), { maxLength: 3 }),
      fc.constantFrom(...ENDS),
      (items, open, allSteps, [end, plainEnd]) => {
        // A stream has no array to pass.
        const steps = allSteps.filter(([, fn]) => fn.length < 3 || open === SOURCES[0]);
        const chained = (start: Any) => steps.reduce((chain, [name, fn]) => chain[name](fn), start);
        return alsoOnHelpers(async () =>
          assert.deepEqual(
            await end(chained(parallel(open(items), THROW))),
            plainEnd(chained(items)),
          )
        );
      },
    ),
    400,
  ));

test("holes are skipped and kept as by the plain methods", () =>
  alsoOnHelpers(async () => {
    const sparse: number[] = Object.assign(new Array(9), { 1: 1, 4: 4, 6: 6 });
    assert.deepEqual(await parallel(sparse).map((n) => n + 1), sparse.map((n) => n + 1));
    assert.deepEqual(await parallel(sparse).map((n) => Promise.resolve(n)), sparse);
    assert.deepEqual(await parallel(sparse).filter(() => true), [1, 4, 6]);
    assert.equal(await parallel(sparse).every((n) => n > 0), true);
  }));

test("values between steps stay on their thread, so they need not be copyable", async () => {
  const chain = () =>
    parallel(numbers(6), THROW).map(() => new WeakMap()).map(() =>
      "WorkerGlobalScope" in globalThis
    );
  assert.deepEqual(await withPlan({ keeps: 2 }, chain), [false, false, true, true, true, true]);
});

test("a step that assigns to an outer variable ends before the next begins, as in the plain chain", async () => {
  let total = 0;
  assert.deepEqual(await parallel([1, 3]).map((n) => (total += n, n)).map((n) => n / total), [
    0.25,
    0.75,
  ]);
});

test("a wrong source, option or callback throws at once, with its name and value", () => {
  const wrong: [Any, Any, RegExp][] = [
    [5, {}, /source must be .*5/],
    [Promise.resolve([]), {}, /await the promise first/],
    [[], { thread: 2 }, /thread/],
    [[], { threads: 0 }, /threads must be .*0/],
    [[], { concurrency: 1.5 }, /concurrency must be .*1\.5/],
    [[], { background: "yes" }, /background must be .*yes/],
    [[], { signal: {} }, /signal must be an AbortSignal/],
    [[], { onProgress: 1 }, /onProgress must be a function/],
    [[], { fallback: "loud" }, /fallback must be .*loud/],
  ];
  for (const [source, options, message] of wrong) {
    assert.throws(() => parallel(source, options), message);
  }
  assert.throws(() => parallel([]).map(3 as Any), /fn must be a function/);
});

/** An endless source that counts what is read, and notes its closing. */
function endless() {
  const source = { read: 0, isClosed: false, items: undefined as Any };
  source.items = (async function* () {
    try {
      while (true) yield source.read++;
    } finally {
      source.isClosed = true;
    }
  })();
  return source;
}

test("however a loop over an endless source ends, it has read only a little, and has closed it", () =>
  alsoOnHelpers(async () => {
    const endings: ((items: AsyncIterable<number>) => Promise<unknown>)[] = [
      async (items) => assert.equal(await parallel(items).find((n) => n === 20), 20),
      (items) =>
        assert.rejects(parallel(items).forEach((n) => n === 20 && JSON.parse("{")), SyntaxError),
      async (items) => {
        for await (const n of parallel(items).map((n) => n + 1)) if (n > 20) break;
      },
      async (items) => {
        for await (const n of parallel(items).filter((n) => n % 2).map((_, i) => i)) {
          if (n > 10) break;
        }
      },
      async (items) => {
        const stop = new AbortController();
        await assert.rejects(async () => {
          for await (const n of parallel(items, { signal: stop.signal }).map((n) => n)) {
            if (n === 20) stop.abort("enough");
          }
        }, (reason) => reason === "enough");
      },
    ];
    for (const end of endings) {
      const source = endless();
      await end(source.items);
      assert.ok(source.isClosed && source.read < 100, `${end}: read ${source.read}`);
    }
  }));

test("a slow source gives each result before it gives the next item", () =>
  alsoOnHelpers(async () => {
    const { readable, writable } = new TransformStream<number, number>();
    const writer = writable.getWriter();
    const results = parallel(readable).map((n) => 2 * n)[Symbol.asyncIterator]();
    for (let n = 0; n < 8; n++) {
      const written = writer.write(n);
      assert.equal((await results.next()).value, 2 * n);
      await written;
    }
    const waiting = results.next();
    await results.return!();
    assert.equal((await waiting).done, true);
    await assert.rejects(writer.closed);
  }));

test("an error in the source comes after the results before it", () =>
  alsoOnHelpers(async () => {
    function* failing() {
      yield* numbers(10);
      throw new RangeError("the source");
    }
    const seen: number[] = [];
    await assert.rejects(async () => {
      for await (const n of parallel(failing()).map((n) => n)) seen.push(n);
    }, RangeError);
    assert.deepEqual(seen, numbers(10));
  }));

test("async callbacks overlap up to `concurrency` on all threads together, and keep their order", () =>
  alsoOnHelpers(async () => {
    const counts = sharedArray(Int32Array, 2);
    const items = numbers(40).map((n) => ({ n, counts }));
    const results = await parallel(items, { concurrency: 6, ...THROW }).map(
      async ({ n, counts }) => {
        const pending = Atomics.add(counts, 0, 1) + 1;
        if (pending > Atomics.load(counts, 1)) Atomics.store(counts, 1, pending);
        await new Promise((resolve) => setTimeout(resolve, 5 + n % 3));
        Atomics.sub(counts, 0, 1);
        return n;
      },
    );
    assert.deepEqual(results, numbers(40));
    assert.ok(counts[1] > 1 && counts[1] <= 6, `${counts[1]} at once`);
  }));

test("items that all wait for each other are all started", async () => {
  const all = Promise.withResolvers<void>();
  const started = new Set<number>();
  await parallel(numbers(20), { concurrency: 20 }).forEach((
    n,
  ) => (started.add(n).size === 20 && all.resolve(), all.promise));
  assert.equal(started.size, 20);
});

test("the first item's error wins, though a later one fails sooner", async () => {
  const later = Promise.withResolvers<never>();
  const failing = parallel([0, 1]).map(async (n) => {
    if (n === 0) await later.promise.catch(() => {});
    else later.reject();
    throw new RangeError(`item ${n}`);
  });
  await assert.rejects(failing.toArray(), /item 0/);
});

test("in the background no item runs here, so this thread can answer them, for many loops at once", async () => {
  const answers = new Queue<number>();
  const loops = numbers(6).map(() =>
    parallel([answers, answers], { background: true }).map((queue) => queue.popSync()).toArray()
  );
  for (let i = 0; i < 12; i++) await answers.push(1);
  assert.deepEqual((await Promise.all(loops)).flat(), Array(12).fill(1));
  assert.deepEqual(await parallel([0], { background: true }).map(isOnHelper), [true]);
});

test("a signal stops a loop with its reason: before it begins, while it computes, and while it waits", async () => {
  const isReason = (reason: unknown) => reason === "stop";
  await assert.rejects(
    parallel([1], { signal: AbortSignal.abort("stop") }).forEach(() => assert.fail()),
    isReason,
  );
  for (const body of [() => 0, () => new Promise(() => {})]) {
    const stop = new AbortController();
    setTimeout(() => stop.abort("stop"));
    await assert.rejects(
      parallel(endless().items, { signal: stop.signal }).forEach(body),
      isReason,
    );
  }
});

test("onProgress rises, and is called once with the end", () =>
  alsoOnHelpers(async () => {
    for (const [source, total] of [[numbers(40), 40], [numbers(40).values(), undefined]] as const) {
      const calls: [number, number | undefined][] = [];
      await parallel(source, { onProgress: (...call) => calls.push(call) })
        .forEach(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3));
      assert.deepEqual(calls.at(-1), [40, total]);
      assert.ok(calls.length > 1 && calls.every(([done], i) => i === 0 || done >= calls[i - 1][0]));
    }
  }));

test("threads: 1 is the plain loop, and a trace says so", async () => {
  const reasons: unknown[] = [];
  const remove = addHooks({ loopEnded: (_label, _began, because) => reasons.push(because) });
  assert.deepEqual(await withPlan({}, () => parallel([0, 1], { threads: 1 }).map(isOnHelper)), [
    false,
    false,
  ]);
  await withPlan({}, () => parallel([new WeakMap()], { fallback: "quiet" }).map(() => 0));
  remove();
  assert.deepEqual(reasons, [
    "it may use only one thread",
    "an item holds a WeakMap, which cannot be copied to another thread",
  ]);
});

test("a doubt warns once for each call site, throws, or says nothing", async () => {
  using warnings = captureWarnings();
  const run = (options = {}) => withPlan({}, () => parallel([new WeakMap()], options).map(() => 1));
  assert.deepEqual([await run({ fallback: "quiet" }), warnings], [[1], []]);
  await assert.rejects(
    run(THROW),
    /Skein cannot run the loop at parallel_test.ts:\d+ on several threads: an item holds/,
  );
  assert.deepEqual([await run(), await run(), warnings.length], [[1], [1], 1]);
  assert.match(warnings[0], /^Skein ran the loop at parallel_test.ts:\d+ on one thread: /);
});

test("verify runs each item on both threads, and throws at the first difference", async () => {
  assert.deepEqual(await parallel([1, 2], { verify: true }).map((n) => ({ n })), [{ n: 1 }, {
    n: 2,
  }]);
  await assert.rejects(
    parallel([0, 1, 2], { verify: true }).map((n) => n > 0 && "WorkerGlobalScope" in globalThis)
      .toArray(),
    /item 1 gave false on the calling thread, but gave true on another/,
  );
});

test("the short forms take any iterable, an index and options", async () => {
  using warnings = captureWarnings();
  const loosely = parallelMap as Any;
  assert.deepEqual(await parallelMap(new Set([1, 2]), (n) => 2 * n), [2, 4]);
  assert.deepEqual(await parallelFilter(asAsync([5, 6, 7]), (_, i) => i !== 1), [5, 7]);
  assert.deepEqual(await parallelSortBy("bca", (letter) => letter), ["a", "b", "c"]);
  assert.equal(await parallelReduce([1, 2].values(), (a, b) => a + b, 0), 3);
  assert.equal(
    await parallelFold(asAsync([1, 2]), () => 0, (sum, n) => sum + n, (a, b) => a + b),
    3,
  );
  assert.deepEqual(await loosely([5, 6], (n: number, by: number, i: number) => n * by + i, 10), [
    50,
    61,
  ]);
  assert.deepEqual(await loosely([5], (n: number, by = 2) => n * by), [10]);
  await assert.rejects(parallelMap([1], (n) => n, { signal: AbortSignal.abort() }), {
    name: "AbortError",
  });
  assert.deepEqual(await parallelMap([1], (_, given) => given.threads, { threads: 0 }), [0]);
  assert.deepEqual(warnings, []);
  const named = (n: number, i?: number) => [n, i];
  assert.deepEqual(await parallelMap([5], named), [[5, undefined]]);
  assert.match(
    warnings.join(),
    /^Skein gives `named`, in the loop at parallel_test.ts:\d+, one argument fewer/,
  );
});

test("a short form that mostly waits says how to overlap its items", async () => {
  using warnings = captureWarnings();
  await parallelMap(
    numbers(5),
    () => new Promise<number>((resolve) => setTimeout(() => resolve(0), 100)),
    {
      threads: 1,
    },
  );
  assert.match(warnings.join(), /mostly waited.*parallel\(items\)/s);
});

test("a step that changes its item, or a variable through another function, ends before the next begins", async () => {
  let most = 0;
  const note = (n: number) => (most = Math.max(most, n), n);
  assert.deepEqual(await parallel([1, 2, 4]).map((n) => note(n)).map((n) => n / most), [
    0.25,
    0.5,
    1,
  ]);
  const last: Any = { n: 2 };
  const doubled = parallel([{ n: 1, next: last }, last]).map((
    node,
  ) => (node.twice = 2 * node.n, node));
  assert.deepEqual(await doubled.map((node) => node.next?.twice), [4, undefined]);
  assert.throws(
    () => (parallel([]) as Any).map(String, { threads: 1 }),
    /give options to parallel/,
  );
});

test("a source that reuses its buffer is not read ahead, also in the background", async () => {
  using warnings = captureWarnings();
  function* filled() {
    for (const bytes = new Uint8Array(1); bytes[0] < 50; bytes[0]++) yield bytes.subarray(0);
  }
  assert.deepEqual(
    await parallel(filled(), { background: true }).map((bytes) => bytes[0]),
    numbers(50),
  );
  assert.match(warnings.join(), /reuses one object or buffer/);
});

test("verify compares the changes to items too", async () => {
  await parallel([{ list: [1] }], { verify: true }).forEach(({ list }) => list.push(2));
  const marking = parallel([{ mark: 0 }], { verify: true }).forEach((item) =>
    item.mark = 1 + Number("WorkerGlobalScope" in globalThis)
  );
  await assert.rejects(marking, /item 0 was changed in one way/);
});
