/**
 * What starting threads costs, as whole processes, beside programs with bare Workers. The table has the wall times.
 * The CPU time of each further thread, which a table of times cannot show, is printed after it.
 */
const FURTHER_THREADS = 7;
const PROGRAMS = { "bare Workers": "start_bare.ts", spawn: "start_spawn.ts" };

/** The CPU time of this process's children that have ended. Only Linux has it, in hundredths of a second. */
function childrenCpuMs(): number {
  const fields = Deno.readTextFileSync("/proc/self/stat").replace(/.*\) /, "").split(" ");
  return 10 * (Number(fields[13]) + Number(fields[14]));
}

async function run(file: string, threads: number): Promise<void> {
  const args = ["run", import.meta.resolve(`./support/${file}`), `${threads}`];
  const { success } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
  if (!success) throw new Error(`${file} failed`);
}

/** The programs take turns, so that a noisy moment falls on all alike. */
async function cpuMsOfFurtherThreads(rounds: number): Promise<number[]> {
  const files = Object.values(PROGRAMS);
  const totals = files.map(() => 0);
  for (let round = 0; round < rounds; round++) {
    for (const [i, file] of files.entries()) {
      const before = childrenCpuMs();
      await run(file, 1);
      const between = childrenCpuMs();
      await run(file, 1 + FURTHER_THREADS);
      totals[i] += childrenCpuMs() - between - (between - before);
    }
  }
  return totals.map((ms) => ms / rounds / FURTHER_THREADS);
}

for (const [name, file] of Object.entries(PROGRAMS)) {
  const options = { group: "a program with one thread", n: 30, warmup: 2 };
  Deno.bench(name, { ...options, baseline: name !== "spawn" }, async () => await run(file, 1));
}

if (Deno.build.os === "linux") {
  await run(PROGRAMS.spawn, 1);
  const [bare, ours] = await cpuMsOfFurtherThreads(15);
  const ratio = (ours / bare).toFixed(2);
  globalThis.addEventListener(
    "unload",
    () =>
      console.error(
        `CPU time of each further thread: ${ours.toFixed(1)} ms, ${ratio} times a bare Worker's ${
          bare.toFixed(1)
        } ms`,
      ),
  );
}
