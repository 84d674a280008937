/** A program that waits often and briefly, which is what costs a trace the most. */
import { parallelMap, Queue, spawn, WorkerPool } from "../../mod.ts";

const task =
  "export default (n) => { let sum = 0; for (let i = 0; i < 2e4; i++) sum += i % n; return sum; }";
await using pool = new WorkerPool<number, number>(
  `data:text/javascript,${encodeURIComponent(task)}`,
);
const numbers = new Queue({ capacity: 8, codec: "int32" });
const produced = spawn((numbers) => {
  for (let n = 1; n <= 8000; n++) numbers.pushSync(n);
  numbers.close();
}, numbers);
const sums = await Array.fromAsync(pool.map(numbers));
await produced;
for (let round = 0; round < 20; round++) {
  await parallelMap(sums, (sum) => `${sum}`.repeat(100).split("1").length);
}
