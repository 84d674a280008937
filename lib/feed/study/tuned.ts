import { type Result, summarise } from "../../study/stats/speedup.ts";
import type { Row } from "../../study/table.ts";

/** The tuned server's main thread is one of its N. So where one thread ran, that was the sequential run again. */
export function tunedResults(rows: Row[]): Result[] {
  return summarise(rows).map((each) =>
    !each.baseline && (each.threadsRan ?? each.threads) === 1
      ? { ...each, isBaselineAgain: true, low: undefined, high: undefined }
      : each
  );
}
