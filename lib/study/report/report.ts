/** From tables of samples to all the files of a report. This module loads Vega. */
import type { StudyKind } from "../kind.ts";
import { type Result, summarise } from "../stats/speedup.ts";
import type { Analysis, Provenance, StudyData } from "../table.ts";
import { speedupCharts } from "./charts.ts";
import { method } from "./method.ts";
import { type Block, renderDocument } from "./document.ts";
import { amdahlSection, overheadSection } from "./scaling.ts";
import {
  failureSection,
  findings,
  heading,
  resultsLegend,
  resultsTable,
  speedupCsv,
} from "./sections.ts";
import { warnings } from "./warnings.ts";

export function provenanceSections(provenance: Provenance, analysis: Analysis): Block[] {
  return [...method(provenance, analysis), heading("What was timed"), {
    commands: provenance.commands,
  }];
}

/** The report of any table of timings. */
export function speedupReport(
  results: Result[],
  data: Partial<StudyData>,
  leftOut: string[] = [],
): Block[] {
  const { analysis = {}, failures = [], cores, provenance } = data;
  const title = heading(data.title ?? "Speedup report", 1);
  if (results.length === 0) return [title, ...failureSection(failures)];
  const legend = Object.keys(results[0].labels).join(" / ");
  const chartTitle = data.title ?? (analysis.weak ? "Scaled speedup" : "Speedup");
  const [speedup, ...charts] = speedupCharts(results, {
    ...analysis,
    title: chartTitle,
    legend,
    cores,
  });
  return [
    title,
    speedup,
    findings(results, analysis),
    ...failureSection(failures),
    ...leftOut.length > 0 ? [heading("What was left out"), { list: leftOut }] : [],
    ...warnings(results, cores, provenance, analysis.weak),
    heading("Results"),
    resultsTable(results, { ...analysis, cores }, failures),
    ...resultsLegend(results),
    ...charts,
    ...analysis.weak ? [] : amdahlSection(results, cores),
    ...overheadSection(results, cores, analysis),
    ...provenance ? provenanceSections(provenance, analysis) : [],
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
  const blocks = speedupReport(results, data);
  return { "speedup.csv": speedupCsv(results, data.analysis), ...await renderDocument(blocks) };
}
