/** From tables of samples to all the files of a report. This module loads Vega. */
import type { StudyKind } from "../kind.ts";
import { type Result, summarise } from "../stats/speedup.ts";
import type { StudyData } from "../table.ts";
import { type Block, renderDocument } from "./document.ts";
import { amdahlSection, overheadSection } from "./scaling.ts";
import {
  failureSection,
  findings,
  heading,
  method,
  resultsTable,
  speedupCharts,
  speedupCsv,
} from "./sections.ts";
import { warnings } from "./warnings.ts";

/** The report of any table of timings. */
export function speedupReport(results: Result[], data: Partial<StudyData>): Block[] {
  const { analysis = {}, failures = [], cores, provenance } = data;
  const title = heading("Speedup report", 1);
  if (results.length === 0) return [title, ...failureSection(failures)];
  const legend = Object.keys(results[0].labels).join(" / ");
  const chartTitle = analysis.weak ? "Scaled speedup" : "Speedup";
  const [speedup, time] = speedupCharts(results, { ...analysis, title: chartTitle, legend, cores });
  return [
    title,
    speedup,
    findings(results, analysis),
    ...failureSection(failures),
    ...warnings(results, cores, provenance),
    heading("Results"),
    time,
    resultsTable(results, analysis, failures),
    ...analysis.weak ? [] : amdahlSection(results, cores),
    ...overheadSection(results, cores, analysis),
  ];
}

export async function renderStudy(
  data: StudyData,
  kind: StudyKind = {},
  extras: Record<string, string> = {},
): Promise<Record<string, string>> {
  // A study's own report may count on every setting.
  if (kind.report && data.isComplete) {
    const { blocks, appendix, files } = await kind.report(data, extras);
    return {
      ...files,
      ...appendix && await renderDocument(appendix, "appendix"),
      ...await renderDocument(blocks),
    };
  }
  const results = summarise(data.tables.main, data.analysis);
  const blocks = [
    ...speedupReport(results, data),
    ...method(data.provenance, data.analysis),
    heading("What was timed"),
    { commands: data.provenance.commands },
  ];
  return { "speedup.csv": speedupCsv(results, data.analysis), ...await renderDocument(blocks) };
}
