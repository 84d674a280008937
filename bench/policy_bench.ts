/** The costs behind the constants of `lib/threads/loops/policy.ts` and `lib/send/snapshot/world.ts`. */
import { Capture } from "../lib/send/snapshot/capture.ts";
import { Replica } from "../lib/send/snapshot/replica.ts";
import { estimateSize } from "../lib/send/snapshot/size.ts";
import { withPlan } from "../lib/testing/loops.ts";
import { parallel } from "../mod.ts";
import { perItems } from "./support/items.ts";
import { people } from "./support/workloads.ts";

function captured(values: unknown[]): Capture {
  const capture = new Capture(undefined, { purpose: "copy", readsBuffers: false });
  for (const value of values) capture.addRoot(value);
  return capture;
}

/** The rate is of values, as `estimateSize` counts them. */
function benchValues(group: string, values: unknown[], work: () => unknown): void {
  Deno.bench({ group, name: perItems(group, Math.round(estimateSize(values))) }, () => void work());
}

const chunk = people(1000);
const world = people(200_000);
const snapshot = captured([world]);
benchValues("copy", chunk, () => structuredClone(captured(chunk).pack()));
benchValues("rebuild", chunk, () => new Replica(undefined, captured(chunk).pack()).build());
benchValues("capture", world, () => captured([world]).pack(true));
benchValues("check", world, () => snapshot.findChange("quick"));

Deno.bench({ group: "handover", name: "handover" }, async () => {
  await withPlan({}, () => parallel([1]).map((n) => n));
});

for (const threads of [1, 2]) {
  const code = `import { parallel } from "${new URL("../mod.ts", import.meta.url)}";
    await parallel([1], { background: ${threads > 1} }).map((n) => n);`;
  Deno.bench({
    group: "start",
    name: threads > 1 ? "start, with a helper" : "start, with none",
    n: 10,
  }, async () => {
    await new Deno.Command(Deno.execPath(), { args: ["eval", code] }).output();
  });
}

function spin(steps: number): number {
  let sum = 0;
  for (let i = 1; i < steps; i++) sum += Math.sqrt(i);
  return sum;
}

/** 100 ms of work, in chunks that take from a tenth of a millisecond to 50 ms. */
const steps = new Array<number>(5000).fill(10_000);
for (const chunkSize of [5, 50, 150, 2500]) {
  Deno.bench(
    { group: "overhead", name: `overhead, chunks of ${chunkSize} items`, n: 5 },
    async () => {
      await withPlan({ chunkSize, callerClaims: true }, () => parallel(steps).map(spin));
    },
  );
}
