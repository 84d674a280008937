/**
 * Times whole runs of the feed server side by side, and prints each ratio beside its target.
 * Needs GNU time for peak memory. Usage: deno task bench:feed [ROUNDS]
 */
import { seededRandom, shuffled } from "../lib/support/cli/random.ts";
import { writeAll } from "../lib/support/cli/stdio.ts";
import { generateWorkload, MIXES, parseMix } from "../lib/feed/workload.ts";

interface TimedCommand {
  seconds: number;
  cpuSeconds: number;
  megabytes: number;
  stderr: string;
}

const ROUNDS = Number(Deno.args[0] ?? 7);
const TWITTER = `${import.meta.dirname}/../cmd/twitter.ts`;
const PLAIN = `${import.meta.dirname}/plain_twitter.ts`;
const folder = Deno.makeTempDirSync({ prefix: "skein-bench-" });

function write(name: string, pieces: Iterable<string>, change = (piece: string) => piece): string {
  using file = Deno.createSync(`${folder}/${name}`);
  for (const piece of pieces) writeAll(file, new TextEncoder().encode(change(piece)));
  file.syncSync();
  return `${folder}/${name}`;
}

function* churn(count: number): Generator<string> {
  for (let first = 0; first < count / 2; first += 1000) {
    const ids = Array.from({ length: 1000 }, (_, i) => first + i);
    yield ids.map((n) => `{"command":"ADD","id":${n},"body":"a post","timestamp":${n}}\n`).join("");
    yield ids.map((n) => `{"command":"REMOVE","id":${n},"timestamp":${n}}\n`).join("");
  }
}

const random = seededRandom(1);
function richBody(): string {
  const words = [
    "café",
    "naïve",
    "😀",
    "über",
    '\\"so\\"',
    "\\n",
    "\\u00e9",
    "the",
    "train",
    "日本",
  ];
  let body = "";
  while (new Blob([body]).size < 96) body += `${words[Math.floor(random() * words.length)]} `;
  return body;
}

async function run(script: string): Promise<TimedCommand> {
  const began = performance.now();
  const command = new Deno.Command("sh", { args: ["-c", script], stdout: "null" });
  const { stderr: bytes, success } = await command.output();
  const seconds = (performance.now() - began) / 1000;
  const stderr = new TextDecoder().decode(bytes);
  if (!success) throw new Error(`${script} failed: ${stderr}`);
  const [kilobytes, user, system] = stderr.trim().split("\n").at(-1)!.split(" ").map(Number);
  return { seconds, cpuSeconds: user + system, megabytes: kilobytes * 1024 / 1e6, stderr };
}

function deno(program: string, args = ""): string {
  return `/usr/bin/time -f '%M %U %S' '${Deno.execPath()}' run '${program}' ${args}`;
}

/** Runs the scripts in shuffled rounds, and returns each one's median run. */
async function race(scripts: string[], rounds = ROUNDS): Promise<TimedCommand[]> {
  const runs = scripts.map((): TimedCommand[] => []);
  for (let round = 0; round <= rounds; round++) {
    for (const i of shuffled([...scripts.keys()], random)) runs[i].push(await run(scripts[i]));
  }
  return runs.map((each) => each.slice(1).sort((a, b) => a.seconds - b.seconds)[rounds >> 1]);
}

function show(measure: string, value: number, target: string, detail: string): void {
  console.log(`| ${measure} | ${value.toFixed(2)} | ${target} | ${detail} |`);
}

function ratio(measure: string, over: TimedCommand, under: TimedCommand, target: string): void {
  const detail = `${over.seconds.toFixed(3)} s / ${under.seconds.toFixed(3)} s`;
  show(measure, over.seconds / under.seconds, target, detail);
}

async function millionRequests(): Promise<void> {
  const mixed = (): Iterable<string> => generateWorkload(1e6, MIXES.mixed, 1);
  const bodies = Array.from({ length: 1000 }, richBody);
  const files = [
    write("clean", mixed()),
    write("spaced", mixed(), (piece) => piece.replace(/[:,]/g, "$& ")),
    write("turned", mixed(), (piece) => piece.replace(/\{(.*?),(.*),(.*)\}/g, "{$3,$2,$1}")),
    write("rich", mixed(), (piece) => {
      return piece.replace(/(?<="body":")[^"]*/g, () => bodies[Math.floor(random() * 1000)]);
    }),
    write("long", mixed(), (piece) => {
      return piece.replace(/(?<="timestamp":)[\d.]+/g, (text) => `${1.7e9 + Number(text) / 7}`);
    }),
    write("nested", mixed(), (piece) => piece.replaceAll("}", ',"meta":{"tags":["a",1]}}')),
  ];
  const [clean, spaced, turned, rich, long, nested, plain, plainRich] = await race([
    ...files.map((file) => deno(TWITTER, `< '${file}'`)),
    ...[files[0], files[3]].map((file) => deno(PLAIN, `< '${file}'`)),
  ]);
  ratio("1 M sequential, against the baseline", plain, clean, "≥ 7");
  ratio("with spaces, against clean", clean, spaced, "≥ 0.85");
  ratio("keys in another order, against clean", clean, turned, "≥ 0.85");
  ratio("rich bodies, against the baseline", plainRich, rich, "≥ 6");
  show("CPU, timestamps of 17 digits", long.cpuSeconds / clean.cpuSeconds, "≤ 2", "");
  show("CPU, an unknown nested field", nested.cpuSeconds / clean.cpuSeconds, "≤ 3", "");
  show("peak MB, 1 M sequential", clean.megabytes, "≤ 130", "");
}

async function middleSizes(): Promise<void> {
  let worst = { speedup: Infinity, size: 0 };
  for (const size of [2e5, 4e5, 6e5, 1e6, 1.5e6]) {
    const file = write("middle", generateWorkload(size, MIXES.mixed, 1));
    const scripts = ["", "4 50"].map((args) => deno(TWITTER, `${args} < '${file}'`));
    const [base, four] = await race(scripts, 2 * ROUNDS + 1);
    const speedup = base.seconds / four.seconds;
    if (speedup < worst.speedup) worst = { speedup, size };
  }
  show("the lowest speedup of 4 threads, 200 k to 1.5 M", worst.speedup, "≥ 0.9", `${worst.size}`);
}

async function tenMillionRequests(): Promise<void> {
  const file = write("large", generateWorkload(1e7, MIXES.mixed, 1));
  const targets = { "2": "≥ 1.5", "4 50": "≥ 1.5", "8 --start all": "≥ 1.3" };
  const calls = ["--stats", ...Object.keys(targets)];
  const [base, ...runs] = await race(calls.map((args) => deno(TWITTER, `${args} < '${file}'`)));
  for (const [i, [args, target]] of Object.entries(targets).entries()) {
    ratio(`10 M, speedup of \`twitter ${args}\``, base, runs[i], target);
  }
  const { elapsedMs, parallelMs } = JSON.parse(
    (await run(deno(TWITTER, `1 --stats < '${file}'`))).stderr.split("\n")[0],
  );
  show("10 M, serial share in %", 100 * (1 - parallelMs / elapsedMs), "< 10", "");
}

async function mostlyFeeds(): Promise<void> {
  const file = write(
    "feeds",
    generateWorkload(100_000, parseMix("add=50,remove=25,contains=24,feed=1"), 1),
  );
  const [base, two] = await race(["", "2"].map((args) => deno(TWITTER, `${args} < '${file}'`)));
  ratio("100 k with 1% FEED, speedup of `twitter 2`", base, two, "≥ 1.4");
}

async function startUpAndMemory(): Promise<void> {
  const done = write("done", ['{"command":"DONE"}\n']);
  const empty = write("empty.ts", []);
  const [only, nothing] = await race([deno(TWITTER, `4 50 < '${done}'`), deno(empty)], 4 * ROUNDS);
  ratio("only DONE, against an empty run", only, nothing, "");
  const churns = [write("churn1", churn(1e6)), write("churn10", churn(1e7))];
  const [small, large] = await race(churns.map((file) => deno(TWITTER, `< '${file}'`)), 1);
  const detail = `${large.megabytes.toFixed(0)} MB / ${small.megabytes.toFixed(0)} MB`;
  show("peak memory of churn, 10 M over 1 M", large.megabytes / small.megabytes, "≤ 1.25", detail);
  const idle = (seconds: number): string =>
    `(cat '${churns[0]}'; sleep ${seconds}) | ${deno(TWITTER, "4 50 --start all")}`;
  const [brief, long] = [await run(idle(1)), await run(idle(11))];
  show("CPU seconds of 10 idle seconds, 4 threads", long.cpuSeconds - brief.cpuSeconds, "0", "");
}

try {
  console.log("| Measure | Result | Target | Detail |\n| --- | --- | --- | --- |");
  await millionRequests();
  await middleSizes();
  await tenMillionRequests();
  await mostlyFeeds();
  await startUpAndMemory();
} finally {
  Deno.removeSync(folder, { recursive: true });
}
