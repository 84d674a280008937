/** What the feed's study adds to the lab. Its report loads Vega, so that is loaded late. */
import type { StudyKind } from "../../study/kind.ts";
import { digestOf } from "../../study/plan/plan.ts";
import { timeProcess } from "../../study/run/process.ts";
import { piecesOf } from "../../support/cli/files.ts";

/** The ids of the feed server's responses, in no order. */
function* sortedIds(path: string): Generator<string> {
  const decoder = new TextDecoder();
  const ids: string[] = [];
  let rest = "";
  for (const piece of piecesOf(path)) {
    const lines = (rest + decoder.decode(piece, { stream: true })).split("\n");
    rest = lines.pop()!;
    for (const line of lines) ids.push(/"id":(\d+)\}$/.exec(line)?.[1] ?? line);
  }
  yield ids.sort().join() + rest;
}

const LIBRARY_FILE = "library.json";
const SERVING_FILE = "serving.csv";

/** What Deno prints for `args`, in the checkout. */
async function denoOutput(
  checkout: string | undefined,
  args: string[],
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  if (checkout === undefined) return undefined;
  console.error(`Running deno ${args.join(" ")}`);
  const [stdout, stderr] = [Deno.makeTempFileSync(), Deno.makeTempFileSync()];
  try {
    await timeProcess({ argv: [Deno.execPath(), ...args], cwd: checkout, stdout, stderr, signal });
    return Deno.readTextFileSync(stdout);
  } finally {
    for (const path of [stdout, stderr]) Deno.removeSync(path);
  }
}

/** Each benchmark's origin is a path on this machine. */
function withoutOrigins(json: string | undefined): string | undefined {
  return json &&
    `${JSON.stringify(JSON.parse(json, (name, value) => name === "origin" ? undefined : value))}\n`;
}

/** Where the time of the server's threads went, from its `--stats`. */
function waitsIn(stderr: string): Record<string, number> | undefined {
  const found = /"(?:waitedMs|workersMs)":(\{[^}]*\})/.exec(stderr)?.[1];
  return found &&
    JSON.parse(found, (_, value) => typeof value === "number" ? Number(value.toFixed(2)) : value);
}

export const FEED_STUDY: StudyKind = {
  figuresOf: waitsIn,
  checks: { ids: (stdout) => digestOf(sortedIds(stdout)) },
  checksOnce: true,
  warmsUpTogether: true,
  extraFiles: [SERVING_FILE, LIBRARY_FILE],
  extras({ checkout }, quick, { studies }): ReturnType<NonNullable<StudyKind["extras"]>> {
    if (!studies.some(({ name }) => name === "scale")) return {};
    const library = quick ? ["--filter=Mutex [", "bench/sync_bench.ts"] : [
      "--ignore=bench/grid_bench.ts,bench/trace_bench.ts,bench/explore_bench.ts,bench/loops_bench.ts,bench/policy_bench.ts",
      "bench",
    ];
    const serving = ["run", "-A", "--no-check", "bench/serving.ts", ...quick ? ["2", "50000"] : []];
    return {
      [SERVING_FILE]: (signal) => denoOutput(checkout, serving, signal),
      [LIBRARY_FILE]: (signal) =>
        denoOutput(checkout, ["bench", "-A", "--json", "--no-check", ...library], signal).then(
          withoutOrigins,
        ),
    };
  },
  async report(data, extras) {
    const { feedReport } = await import("./report.ts");
    return feedReport(data, { library: extras[LIBRARY_FILE], serving: extras[SERVING_FILE] });
  },
};
