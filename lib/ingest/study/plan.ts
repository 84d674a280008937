/** The loader's study: its five strategies and `sqlite3 .import`, in time and peak memory. */
import landRow from "../land_transform.ts";
import type { Job, Plan, Setting } from "../../study/plan/plan.ts";

export const INGEST_GRID = { sizes: [10_000_000], runs: 3 };
export const INGEST_DATABASE = "land.db";
export const SQLITE_SHELL = "sqlite3 .import";

/** With `shell`, the `sqlite3` program is the baseline, and otherwise `all` is. */
export function ingestPlan(
  { sizes, runs, quick, shell }: { sizes: number[]; runs: number; quick: boolean; shell: boolean },
): Plan {
  // As a URL, since a binary has no file of its own to name.
  const transform = `data:text/javascript,${encodeURIComponent(`export default ${landRow}`)}`;
  const common = { fresh: [INGEST_DATABASE], memory: true };
  const settings = sizes.flatMap((size) =>
    ["none", "land"].flatMap((name): Setting[] => {
      const file = `land-${size}.csv`;
      const jobs = new Map<string, Job>();
      if (shell && name === "none") {
        jobs.set(SQLITE_SHELL, {
          argv: ["sqlite3", INGEST_DATABASE, `.import --csv ${file} land`],
          ...common,
        });
      }
      for (const strategy of ["all", "buffered", "pool", "pipeline", "staged"]) {
        const flags = [
          "--db",
          INGEST_DATABASE,
          "--table",
          "land",
          "--strategy",
          strategy,
          ...name === "land" ? ["--transform", transform] : [],
        ];
        jobs.set(strategy, { own: true, argv: ["ingest", file, ...flags], ...common });
      }
      return [...jobs].map(([strategy, job]) => ({
        labels: { size: `${size}`, transform: name },
        threads: 0,
        details: { strategy },
        job,
      }));
    })
  );
  const inputs = Object.fromEntries(
    sizes.map((
      size,
    ) => [`land-${size}.csv`, { own: true, argv: ["generate", `${size}`, "--land"] }]),
  );
  return {
    kind: "ingest",
    studies: [{ name: "main", runs, check: "table", settings }],
    warmup: 1,
    inputs,
    quick,
  };
}
