import assert from "node:assert/strict";
import * as skein from "../../mod.ts";
import { seededRandom } from "../support/cli/random.ts";
import { IS_QUICK_RUN, test, until } from "../testing/harness.ts";
import { splitAt } from "../testing/loops.ts";

const { parallelMap, Queue, RwLock, Scope, Semaphore, sharedArray, spawn, WorkerPool } = skein;

const FAULTS = {
  spawn: ["throws", "overflows", "exits"],
  scope: ["throws", "overflows", "exits", "is aborted"],
  pool: ["throws", "overflows", "exits", "is aborted", "times out"],
  loop: ["throws", "overflows", "is aborted", "times out"],
};
type Kind = keyof typeof FAULTS;
const STEPS = 12;
const [RUNNING, HANGS] = [0, 1];

function newWorld() {
  return {
    lock: new RwLock(),
    permits: new Semaphore({ permits: 3 }),
    done: new Queue<number>({ capacity: 4096 }),
    never: new Queue(),
    counts: sharedArray(Int32Array, 2),
  };
}

/** Takes steps under two locks. At step `at`, while it holds both, it meets its fault. */
async function work(
  job: { id: number; fault?: string; at: number },
  world: ReturnType<typeof newWorld>,
) {
  const { lock, permits, done, never, counts } = world;
  const overflow = (): number => overflow() + 1;
  Atomics.add(counts, 0, 1);
  try {
    for (let step = 0; step < 12; step++) {
      using _permit = await permits.acquire();
      using _guard = await (step % 3 === 0 ? lock.writeLock() : lock.readLock());
      if (step !== job.at || job.fault === undefined) continue;
      if (job.fault === "throws") throw new Error("planned");
      if (job.fault === "overflows") overflow();
      if (job.fault === "exits") Deno.exit(1);
      Atomics.store(counts, 1, 1);
      await never.pop();
    }
    done.pushSync(job.id);
    return job.id;
  } finally {
    Atomics.sub(counts, 0, 1);
  }
}

test(
  "whichever task fails, however and whenever, all others give their results and nothing is left",
  async () => {
    const module = `data:text/javascript,${
      encodeURIComponent(`export default (both) => (${work})(...both)`)
    }`;
    await using pool = new WorkerPool(module, { threads: 2 });
    const cases = Object.entries(FAULTS).flatMap(([kind, faults]) =>
      faults.map((fault) => [kind as Kind, fault])
    );
    for (let seed = 0; seed < (IS_QUICK_RUN ? 1 : 3) * cases.length; seed++) {
      const random = seededRandom(seed);
      const [victimKind, fault] = cases[seed % cases.length];
      const world = newWorld();
      const stop = new AbortController();
      const kinds = Object.keys(FAULTS).flatMap((
        kind,
      ) => [kind, kind, ...kind === "pool" ? [kind, kind] : []]);
      const victim = kinds.indexOf(victimKind) + Math.floor(2 * random());
      const start = async (kind: string, id: number): Promise<unknown> => {
        const job = {
          id,
          fault: id === victim ? fault : undefined,
          at: Math.floor(STEPS * random()),
        };
        const timesOut = job.fault === "times out";
        const signal = job.fault === "is aborted" ? stop.signal : undefined;
        if (kind === "spawn") return await spawn(work, job, world);
        if (kind === "pool") {
          return await pool.run([job, world], { signal, timeoutMs: timesOut ? 100 : undefined });
        }
        if (kind === "scope") {
          await using scope = new Scope({ signal });
          return await scope.spawn(work, job, world);
        }
        const options = { signal: timesOut ? AbortSignal.timeout(100) : signal, concurrency: 4 };
        return (await splitAt(
          Math.floor(2 * random()),
          () => parallelMap([job], work, world, ...[options] as unknown as []),
        ))[0];
      };
      const settled = Promise.allSettled(kinds.map(start));
      if (fault === "is aborted") {
        await until(() => Atomics.load(world.counts, HANGS) === 1).then(() => stop.abort());
      }
      const outcomes = (await settled).map((each) =>
        each.status === "fulfilled" ? each.value : "failed"
      );
      const which = `seed ${seed}: a ${victimKind} ${fault}`;
      const expected = kinds.map((_, id) => id === victim ? "failed" : id);
      assert.deepEqual(outcomes, expected, which);
      await until(() => Atomics.load(world.counts, RUNNING) === 0);
      assert.deepEqual(
        world.done.tryPopMany(99).sort((a, b) => a - b),
        expected.filter((id) => id !== "failed"),
        which,
      );
      assert.deepEqual([world.permits.available, world.lock.tryWriteLock() !== undefined], [
        3,
        true,
      ], which);
      world.never.pushSync("kept");
      assert.equal(await world.never.pop({ timeoutMs: 5000 }), "kept", which);
    }
  },
  120_000,
);
