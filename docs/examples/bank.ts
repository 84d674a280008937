/** Tellers that share one lock, and an auditor that reads their receipts. Try it with `skein trace`. */
import { Mutex, Queue, sharedArray, spawn } from "../../mod.ts";

const accounts = new Mutex({ name: "accounts" });
const receipts = new Queue({ name: "receipts", capacity: 16, codec: "int32" });
const balance = sharedArray(Float64Array, 1);

function work(steps: number): number {
  let sum = 0;
  for (let i = 1; i < steps; i++) sum += Math.sqrt(i);
  return sum;
}

function teller(payments: number): void {
  for (let payment = 0; payment < payments; payment++) {
    work(1e6);
    using _guard = accounts.lockSync();
    balance[0] += work(3e6);
    receipts.pushSync(payment);
  }
}

const tellers = Number(Deno.args[0] ?? 2);
Promise.all(Array.from({ length: tellers }, () => spawn(teller, Math.ceil(96 / tellers))))
  .finally(() => receipts.close());
let count = 0;
for await (const _receipt of receipts) count++;
console.log(count, "receipts");
