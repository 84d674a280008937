/** Digests of the results of Skein's own programs, where their bytes may rightly differ. */
import { piecesOf } from "../support/cli/files.ts";
import { digestOf } from "../study/plan/plan.ts";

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

/** Sums that weigh each row by its place, and are the same whether a number is stored as one or as text. */
export async function tableChecksum(path: string): Promise<string> {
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

export function digestIds(stdout: string): string {
  return digestOf(sortedIds(stdout));
}
