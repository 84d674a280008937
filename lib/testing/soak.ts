/**
 * `deno task test:soak [SECONDS]`: a mixed program of pools, scopes, loops and queues, with random aborts,
 * timeouts and throws. Each accepted item must end once, and threads, memory and handles must stay flat.
 */
import assert from "node:assert/strict";
import {
  parallelMap,
  Queue,
  Scope,
  select,
  sharedArray,
  TokenBucket,
  WorkerPool,
} from "../../mod.ts";
import { seededRandom } from "../support/cli/random.ts";

const TASKS = `export async function work(runs, item, manner) {
  Atomics.add(runs, item, 1);
  if (manner === 0) throw new RangeError("planned");
  if (manner === 1) await new Promise((resolve) => setTimeout(resolve, 30));
  return item;
}
export function* count() { for (let n = 0; ; n++) yield n; }
export const ready = () => true;`;
const ITEMS = 200;
const SAMPLES = 20;
const EXPECTED_ERRORS = ["AbortError", "TimeoutError", "RangeError", "QueueClosedError"];

const random = seededRandom(1);
const below = (count: number): number => Math.floor(random() * count);

interface Tasks {
  work(runs: Int32Array, item: number, manner: number): number;
  count(): Generator<number>;
  ready(): boolean;
}
const newPool = () =>
  WorkerPool.of<Tasks>(`data:text/javascript,${encodeURIComponent(TASKS)}`, {
    threads: 3,
    maxBacklog: 16,
  });

function expected(error: Error): undefined {
  if (!EXPECTED_ERRORS.includes(error.name)) throw error;
}

async function poolRound(pool: ReturnType<typeof newPool>): Promise<void> {
  const runs = sharedArray(Int32Array, ITEMS);
  const results = await Promise.all(Array.from({ length: ITEMS }, (_, item) => {
    const limit = [{ signal: AbortSignal.timeout(below(40)) }, { timeoutMs: 5 }][below(100)] ?? {};
    return pool.with(limit).work(runs, item, below(40)).catch(expected);
  }));
  for (const [item, result] of results.entries()) {
    assert.ok(result === undefined ? runs[item] <= 1 : result === item && runs[item] === 1);
  }
  for await (const n of pool.call.count()) if (n > below(50)) break;
}

async function scopeRound(): Promise<void> {
  const queues = {
    a: new Queue<number>({ capacity: below(3) }),
    b: new Queue<number>({ capacity: 0 }),
  };
  const pushed = sharedArray(Int32Array, 2 * ITEMS);
  const popped = new Int32Array(2 * ITEMS);
  const limiter = new TokenBucket({ capacity: 50, perSecond: 1e5 });
  const scope = new Scope({ signal: AbortSignal.timeout(below(4) === 0 ? below(20) : 900) });
  for (const [part, queue] of Object.values(queues).entries()) {
    scope.spawn(
      (queue, pushed, limiter, from, to, failAt) => {
        for (let item = from; item < to; item++) {
          if (item === failAt) throw new RangeError("planned");
          limiter.acquireSync();
          queue.pushSync(item);
          pushed[item]++;
        }
      },
      queue,
      pushed,
      limiter,
      part * ITEMS,
      (part + 1) * ITEMS,
      below(8 * ITEMS),
    );
  }
  const ended = scope.join().catch(expected).finally(() =>
    Object.values(queues).forEach((each) => each.close())
  );
  const open: Partial<typeof queues> = { ...queues };
  while (Object.keys(open).length > 0) {
    const chosen = await select(open, { timeoutMs: below(3) }).catch(expected);
    if (chosen?.item !== undefined) popped[chosen.item]++;
    else if (chosen) delete open[chosen.name];
  }
  await ended;
  await scope[Symbol.asyncDispose]();
  assert.deepEqual([...popped], [...pushed]);
}

async function loopRound(): Promise<void> {
  const items = Array.from({ length: 1 + below(3000) }, (_, n) => ({ n }));
  const failAt = below(10_000);
  const results = await parallelMap(items, ({ n }, failAt) => {
    if (n === failAt) throw new RangeError("planned");
    let sum = 0;
    for (let i = 0; i < 10_000; i++) sum += i % 3;
    return n + sum;
  }, failAt).catch(expected);
  assert.deepEqual(results, failAt < items.length ? undefined : items.map(({ n }) => n + 9999));
}

function measure(): Record<string, number> {
  const count = (folder: string): number => [...Deno.readDirSync(`/proc/self/${folder}`)].length;
  return {
    threads: count("task"),
    handles: count("fd"),
    megabytes: Math.round(Deno.memoryUsage().rss / 1e6),
  };
}

const seconds = Number(Deno.args[0] ?? 600);
const samples: Record<string, number>[] = [];
let rounds = 0;
for (let sample = 1; sample <= SAMPLES; sample++) {
  await using pool = newPool();
  await pool.each.ready();
  for (; performance.now() < 1000 * seconds * sample / SAMPLES; rounds++) {
    await Promise.all([poolRound(pool), scopeRound(), scopeRound(), loopRound()]);
  }
  samples.push(measure());
  console.log(`${rounds} rounds: ${JSON.stringify(samples.at(-1))}`);
}
for (const name of Object.keys(samples[0])) {
  const median = (part: typeof samples): number =>
    part.map((each) => each[name]).sort((a, b) => a - b)[part.length >> 1];
  const [early, late] = [median(samples.slice(5, 10)), median(samples.slice(15))];
  assert.ok(late <= 1.25 * early + 4, `${name} grew from ${early} to ${late}`);
}
console.log("flat");
