/** What Skein's own two studies add to the lab. Their reports load Vega, so they are loaded late. */
import type { StudyKind } from "../study/kind.ts";
import type { Plan } from "../study/plan/plan.ts";
import { timeProcess } from "../study/run/process.ts";
import { digestIds, tableChecksum } from "./checks.ts";
import { INGEST_DATABASE } from "../ingest/study/plan.ts";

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

/** The time that the server's threads waited for their turns, from its `--stats`. */
function waitsIn(stderr: string): Record<string, number> | undefined {
  const found = /"waitedMs":(\{[^}]*\})/.exec(stderr)?.[1];
  return found &&
    JSON.parse(found, (_, value) => typeof value === "number" ? Number(value.toFixed(2)) : value);
}

const FEED: StudyKind = {
  figuresOf: waitsIn,
  checks: { ids: digestIds },
  checksOnce: true,
  warmsUpTogether: true,
  extras({ checkout }, quick) {
    const library = quick ? ["--filter=Mutex [", "bench/sync_bench.ts"] : [
      "--ignore=bench/grid_bench.ts,bench/trace_bench.ts,bench/explore_bench.ts,bench/loops_bench.ts",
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
    const { feedReport } = await import("../feed/study/report.ts");
    return feedReport(data, { library: extras[LIBRARY_FILE], serving: extras[SERVING_FILE] });
  },
};

const INGEST: StudyKind = {
  checks: { table: (_stdout, folder) => tableChecksum(`${folder}/${INGEST_DATABASE}`) },
  checksOnce: true,
  // The loader's main thread, and the most workers that it starts by itself.
  cpus: 4,
  report: async (data) => (await import("../ingest/study/report.ts")).ingestReport(data),
};

export function kindOf({ kind }: Plan): StudyKind {
  return kind === "feed" ? FEED : kind === "ingest" ? INGEST : {};
}
