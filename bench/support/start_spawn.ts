/** Spawns as many functions as its argument says. They meet, so that each needs a thread of its own. */
import { sharedArray, spawn } from "../../mod.ts";

const threads = Number(Deno.args[0]);
const arrived = sharedArray(Int32Array, 1);

function meet(arrived: Int32Array, threads: number): number {
  Atomics.add(arrived, 0, 1);
  Atomics.notify(arrived, 0);
  for (let seen; (seen = Atomics.load(arrived, 0)) < threads;) Atomics.wait(arrived, 0, seen);
  return 1;
}

await Promise.all(Array.from({ length: threads }, () => spawn(meet, arrived, threads)));
