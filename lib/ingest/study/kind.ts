/** What the loader's study adds to the lab. Its report loads Vega, so that is loaded late. */
import type { StudyKind } from "../../study/kind.ts";
import { INGEST_DATABASE } from "./plan.ts";

/** Sums that weigh each row by its place, and are the same whether a number is stored as one or as text. */
async function tableChecksum(path: string): Promise<string> {
  const { DatabaseSync } = await import("node:sqlite");
  const database = new DatabaseSync(path, { readOnly: true });
  try {
    const sums = database.prepare("SELECT name FROM pragma_table_info('land')").all().flatMap((
      { name },
    ) =>
      [`CAST("${name}" AS REAL)`, `length(ltrim("${name}", '0123456789.'))`].map((value) =>
        `total(rowid % 997 * ${value})`
      )
    );
    const row = database.prepare(`SELECT count(*), ${sums} FROM land`).get()!;
    return Object.values(row).map((sum) => Number(sum).toPrecision(13)).join();
  } finally {
    database.close();
  }
}

export const INGEST_STUDY: StudyKind = {
  checks: { table: (_stdout, folder) => tableChecksum(`${folder}/${INGEST_DATABASE}`) },
  checksOnce: true,
  // The loader's main thread, and the most workers that it starts by itself.
  cpus: 4,
  report: async (data) => (await import("./report.ts")).ingestReport(data),
};
