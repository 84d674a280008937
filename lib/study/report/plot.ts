/** Reports on timings that were taken before. */
import type { Timings } from "../read/curves.ts";
import { summarise } from "../stats/speedup.ts";
import type { Analysis, Failure, Row } from "../table.ts";
import { benchmarkBlocks } from "./benchmarks.ts";
import { type Block, renderDocument } from "./document.ts";
import { provenanceSections, speedupReport } from "./report.ts";
import { heading, speedupCsv } from "./sections.ts";

/** The rows of all sources as one table, with a label for the file if there are several. */
function joinedRows(sources: Map<string, Timings>): Row[] {
  const tables = [...sources].filter(([, { rows }]) => rows.length > 0);
  const names = new Set(
    tables.flatMap(([, { rows }]) => rows.flatMap(({ labels }) => Object.keys(labels))),
  );
  return tables.flatMap(([file, { rows }]) =>
    rows.map((row) => {
      const labels = Object.fromEntries([...names].map((name) => [name, row.labels[name] ?? ""]));
      return { ...row, labels: tables.length > 1 ? { "source file": file, ...labels } : labels };
    })
  );
}

/**
 * Returns the name and text of each file of a report on `sources`, which are by their names.
 *
 * @throws {Error} If `versus` names no parameter of theirs.
 */
export async function renderPlot(
  sources: Map<string, Timings>,
  cores?: number,
  { failures, title, ...analysis }: Analysis & { failures?: Failure[]; title?: string } = {},
): Promise<Record<string, string>> {
  const rows = joinedRows(sources);
  const names = Object.keys(rows[0]?.labels ?? {});
  if (analysis.versus !== undefined) {
    // The columns of a CSV file are read without regard to case.
    const given = analysis.versus;
    analysis.versus = names.find((name) => name.toLowerCase() === given.toLowerCase());
    if (analysis.versus === undefined) {
      throw new Error(
        `--versus ${given} is no parameter; the timings have ${names.join(", ") || "none"}`,
      );
    }
  }
  const results = summarise(rows, analysis);
  const timings = [...sources.values()];
  const benches = timings.flatMap(({ benchmarks }) =>
    benchmarks ? JSON.parse(benchmarks).benches : []
  );
  const remarks = (
    kind: "notes" | "leftOut",
  ): string[] => [
    ...new Set(
      [...sources].flatMap(([name, each]) =>
        (each[kind] ?? []).map((text) => sources.size > 1 ? `${name}: ${text}` : text)
      ),
    ),
  ];
  const notes = remarks("notes");
  const provenance = timings.length === 1 ? timings[0].provenance : undefined;
  const blocks: Block[] = results.length > 0
    ? speedupReport(results, { analysis, cores, failures, title, provenance }, remarks("leftOut"))
    : [];
  if (benches.length > 0) {
    blocks.push(
      results.length > 0 ? heading("Benchmarks") : heading(title ?? "Benchmarks", 1),
      ...benchmarkBlocks({ benches }),
    );
  }
  blocks.push(heading("Sources"), { text: `Drawn from ${[...sources.keys()].join(", ")}.` });
  if (notes.length > 0) blocks.push({ list: notes });
  for (const [name, each] of sources) {
    if (each.provenance === undefined || each.provenance === provenance) continue;
    const parts = provenanceSections(each.provenance, analysis);
    blocks.push(
      heading(name),
      ...parts.map((part) => "heading" in part ? heading(part.heading, 3) : part),
    );
  }
  const files = await renderDocument(blocks);
  return results.length > 0 ? { "speedup.csv": speedupCsv(results, analysis), ...files } : files;
}
