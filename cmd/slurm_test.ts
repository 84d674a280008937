/** These run only on the cluster of `.ci/slurm`, never on one that the machine happens to belong to. */
import assert from "node:assert/strict";
import {
  finish,
  linesOf,
  scratchFolder,
  startCommand,
  startProgram,
  systemTest,
  until,
} from "../lib/testing/harness.ts";

const slurmTest = (name: string, body: () => Promise<void>) =>
  systemTest(name, body, 180_000, () => Deno.env.has("SKEIN_TEST_SLURM_CONF"));
const OUT = "it's 100% $HOME";

function cluster(env: Record<string, string> = {}) {
  const folder = scratchFolder();
  const options = {
    cwd: folder.path,
    env: { SLURM_CONF: Deno.env.get("SKEIN_TEST_SLURM_CONF") ?? "", ...env },
  };
  const script = `#!/bin/sh
echo "$1|$(readlink /proc/self/fd/0)" >> calls
if [ -e "hold-$SLURM_ARRAY_TASK_ID" ]; then echo "$SLURM_ARRAY_JOB_ID" > held; exec sleep 600; fi
if [ -e broken ]; then echo "it broke" >&2; exit 1; fi
`;
  Deno.writeTextFileSync(`${folder.path}/prog`, script, { mode: 0o755 });
  const start = (name: string, ...args: string[]) =>
    startCommand(name, ["--out", OUT, ...args], options);
  return {
    ...folder,
    start,
    run: (name: string, ...args: string[]) => finish(start(name, ...args)),
    slurm: async (program: string, ...args: string[]) =>
      (await finish(startProgram(program, args, options))).stdout,
    lines: (name: string) => linesOf(`${folder.path}/${name}`),
    touch: (name: string) => Deno.writeTextFileSync(`${folder.path}/${name}`, ""),
  };
}
const SWEEP = [
  "--slurm",
  "--threads",
  "1,4",
  "--runs",
  "4",
  "--tasks",
  "2",
  "--stdin",
  "input",
  "--",
  "./prog",
  "'$x' {threads}",
];

slurmTest(
  "a cancelled task is reported with its log, and --resume submits only its rounds",
  async () => {
    using here = cluster();
    for (const name of ["hold-1", "input"]) here.touch(name);
    const comment = `a "b" \\ #c $(d) 'e`;
    const running = here.run(
      "sweep",
      "--partition",
      "test",
      "--time",
      "5",
      `--sbatch=--comment=${comment}`,
      ...SWEEP,
    );
    await until(() => here.lines("held").length && here.lines(`${OUT}/slurm/round-3.json`).length);
    const task = `${here.lines("held")[0]}_1`;
    const shown = await here.slurm("scontrol", "show", "job", task);
    assert.ok(shown.includes(`Comment=${comment}`), shown);
    assert.match(shown, /TimeLimit=00:05:00.*CPUs\/Task=4.*OverSubscribe=NO/s);
    await here.slurm("scancel", task);
    const { code, stderr } = await running;
    assert.match(stderr, /task \d+_1 ended as CANCELLED without round 2, 4; its log, .*CANCELLED/s);
    assert.equal(code, 1);

    const kept = here.lines(`${OUT}/slurm/round-1.json`);
    Deno.removeSync(`${here.path}/hold-1`);
    const resumed = await here.run("sweep", "--resume");
    assert.match(resumed.stderr, /Submitted job \d+: 2 rounds/);
    assert.equal(resumed.code, 0, resumed.stderr);
    assert.deepEqual(here.lines(`${OUT}/slurm/round-1.json`), kept);
    assert.deepEqual(
      here.lines(`${OUT}/timings.csv`).map((line) => line.split(",").toSpliced(2, 2).join()),
      [
        "threads,round,node",
        ...[1, 4].flatMap((threads) => [1, 2, 3, 4].map((round) => `${threads},${round},node1`)),
      ],
    );
    assert.match(here.lines(`${OUT}/report.md`).join(), /Slurm compute node node1/);
    assert.ok(
      here.lines("calls").every((call) => /^'\$x' [14]\|.*\/skein-\w+\/file-\d+$/.test(call)),
    );
  },
);

slurmTest("Ctrl-C cancels the job, and a failed task shows its stderr", async () => {
  using here = cluster();
  for (const name of ["hold-0", "input"]) here.touch(name);
  const child = here.start("sweep", ...SWEEP);
  await until(() => here.lines("held").length);
  child.kill("SIGINT");
  assert.match((await finish(child)).stderr, /Cancelled job/);
  await until(async () => await here.slurm("squeue", "--noheader") === "");
  Deno.renameSync(`${here.path}/hold-0`, `${here.path}/broken`);
  assert.match(
    (await here.run("sweep", "--resume", "--tasks", "1")).stderr,
    /ended as FAILED .*it broke/s,
  );
});

slurmTest("graph --slurm --detach returns at once, and --resume collects the report", async () => {
  using here = cluster();
  const args = ["--slurm", "--quick", "--sizes", "1000", "--threads", "2", "--tasks", "1"];
  assert.match(
    (await here.run("graph", ...args, "--dry-run")).stdout,
    /^#!\/bin\/sh\n.*#SBATCH --exclusive\n/s,
  );
  assert.match(
    (await here.run("graph", ...args, "--partition", "none")).stderr,
    /sbatch failed: .*invalid partition/i,
  );
  assert.match((await here.run("graph", ...args, "--detach")).stdout, /--resume/);
  assert.deepEqual(here.lines(`${OUT}/report.md`), []);
  const { code, stderr } = await here.run("graph", "--resume");
  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stderr, /Submitted/);
  assert.equal(here.lines(`${OUT}/timings.csv`)[0], "size,threads,block,round,seconds,node");
});

const SMALL = ["--slurm", "--threads", "1", "--runs", "1", "--", "./prog"];

slurmTest("a job that can never start is cancelled, with the remedy", async () => {
  using here = cluster();
  const wide = await here.run("sweep", "--cpus-per-task", "64", ...SMALL);
  assert.match(wide.stderr, /can never start \(PartitionConfig\).*--cpus-per-task/);
  const long = await here.run("sweep", "--sbatch=-p short", "--time", "60", ...SMALL);
  assert.match(long.stderr, /can never start \(Partition\w+\).*shorter --time/);
  assert.equal((await here.run("sweep", "--resume", "--time", "5")).code, 0);
});

slurmTest("the user's environment misleads nothing", async () => {
  using here = cluster({
    SQUEUE_STATES: "all",
    SQUEUE_PARTITION: "short",
    SBATCH_OUTPUT: "/dev/null",
    SBATCH_PARTITION: "none",
  });
  here.touch("broken");
  assert.match(
    (await here.run("sweep", "--partition", "test", ...SMALL)).stderr,
    /FAILED .*it broke/s,
  );
});

slurmTest("the user's --output is where the log goes", async () => {
  using here = cluster();
  here.touch("broken");
  assert.match(
    (await here.run("sweep", "--sbatch=-o my-%a.log", ...SMALL)).stderr,
    /my-0\.log.*it broke/s,
  );
  assert.match(here.lines("my-0.log").join(), /it broke/);
});

slurmTest("a squeue that fails once is asked again", async () => {
  using tools = scratchFolder();
  const path = Deno.env.get("PATH")!;
  const script =
    `#!/bin/sh\nmkdir "$0.failed" 2>/dev/null && exit 1\nPATH='${path}' exec squeue "$@"\n`;
  Deno.writeTextFileSync(`${tools.path}/squeue`, script, { mode: 0o755 });
  using here = cluster({ PATH: `${tools.path}:${path}` });
  const { code, stderr } = await here.run("sweep", ...SMALL);
  assert.match(stderr, /squeue failed.*trying again/);
  assert.equal(code, 0);
});

slurmTest("an earlier study stays until the new job has its samples", async () => {
  using here = cluster();
  await here.run("sweep", ...SMALL);
  const good = here.lines(`${OUT}/samples.jsonl`);
  here.touch("broken");
  await here.run("sweep", ...SMALL);
  assert.deepEqual(here.lines(`${OUT}/samples.jsonl`), good);
  Deno.removeSync(`${here.path}/broken`);
  assert.equal((await here.run("sweep", "--resume", "--runs", "2")).code, 0);
  assert.deepEqual(here.lines(`${OUT}/previous/samples.jsonl`), good);
  assert.equal(here.lines(`${OUT}/samples.jsonl`).length, 2);
});
