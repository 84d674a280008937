/** One short program that uses each part of the library. CI runs it on the oldest supported Deno. */
import assert from "node:assert/strict";
import { basename } from "node:path";
import * as skein from "../../mod.ts";
import { explore } from "../explore/mod.ts";

const squares = new skein.Queue<{ square: number }>({ capacity: 2 });
const produced = skein.spawn((squares) => {
  for (const n of [1, 2, 3]) squares.pushSync({ square: n * n });
  squares.close();
}, squares);
assert.deepEqual((await Array.fromAsync(squares)).map(({ square }) => square), [1, 4, 9]);
await produced;

const visits = new skein.SharedMap<string, number>();
const mutex = new skein.Mutex();
{
  await using scope = new skein.Scope();
  for (let i = 0; i < 2; i++) {
    scope.spawn(
      (visits, mutex) => {
        using _guard = mutex.lockSync();
        visits.set("home", (visits.get("home") ?? 0) + 1);
      },
      visits,
      mutex,
    );
  }
  await scope.join();
}
assert.equal(visits.get("home"), 2);

assert.equal(await skein.spawn(() => basename(`/a/${visits.get("home")}`)), "2");

const numbers = Float64Array.from({ length: 3_000_000 }, (_, i) => 3_000_000 - i);
const roots = await skein.parallelSort(await skein.parallelMap(numbers, (n) => Math.sqrt(n)));
assert.deepEqual([roots[0], roots[3]], [1, 2]);

const ROUNDS = 2_000_000;
function churn(seed: number, index: number): { hash: number } {
  for (let i = 0; i < ROUNDS; i++) seed = Math.imul(seed, 31) + index | 0;
  return { hash: seed };
}
const seeds = Array.from({ length: 200 }, (_, i) => i);
assert.deepEqual(await skein.parallel(seeds).map(churn), seeds.map(churn));

await using pool = new skein.WorkerPool("data:text/javascript,export default (n) => n + 1");
assert.equal(await pool.run(1, { timeoutMs: 10_000 }), 2);
assert.equal(await skein.spawn((feed) => feed.size, new skein.Feed()), 0);

const { complete } = await explore({
  setup: () => new skein.Mutex(),
  threads: [0, 1].map(() => (mutex: skein.Mutex) => mutex.lockSync().release()),
});
assert.ok(complete);
// An idle pool must not keep the process alive, so this one is never closed.
await new skein.WorkerPool("data:text/javascript,export default () => {}", { threads: 1 }).run(0);
console.log(`The library works on Deno ${Deno.version.deno}`);
