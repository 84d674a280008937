/** The main grid of the feed study, named so that `plot` draws its speedup graph. */
import { thisHost } from "../cmd/support/host.ts";
import { FEED_GRID, feedPlan } from "../lib/feed/study/plan.ts";
import type { Job } from "../lib/study/plan/plan.ts";
import { timeProcess } from "../lib/study/run/process.ts";

const { studies: [main], inputs } = feedPlan(FEED_GRID);
const host = thisHost();
const cwd = Deno.makeTempDirSync({ prefix: "skein-bench-" });
addEventListener("unload", () => Deno.removeSync(cwd, { recursive: true }));

async function run({ argv: [command, ...args], stdin }: Job, stdout?: string): Promise<void> {
  const argv = [...host.launch(command), ...args];
  await timeProcess({
    argv,
    cwd,
    stdin: stdin && `${cwd}/${stdin}`,
    stdout,
    stderr: `${cwd}/stderr`,
  });
}

for (const { labels: { size }, threads, job } of main.settings) {
  if (threads === 0) await run(inputs[job.stdin!], `${cwd}/${job.stdin}`);
  const name = `size=${size} threads=${threads}`;
  Deno.bench(
    { group: `${size} requests`, name, baseline: threads === 0, n: main.runs, warmup: 1 },
    // deno bench waits only for a function that is declared async.
    async () => await run(job),
  );
}
