/** The commands that need npm packages, each loaded only when it is asked for. */

export interface Command {
  main(args: string[]): Promise<number>;
}

export const TOOLS: Record<string, () => Promise<Command>> = {
  graph: () => import("../graph.ts"),
  sweep: () => import("../sweep.ts"),
  plot: () => import("../plot.ts"),
  ingest: () => import("../ingest.ts"),
  trace: () => import("../trace.ts"),
};

export async function runIngestTask(task: unknown): Promise<unknown> {
  return await (await import("../../lib/ingest/load/task.ts")).default(task as never);
}
