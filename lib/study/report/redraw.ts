/** Draws a folder again whose study has a report of its own. */
import { unlessMissing } from "../../support/cli/files.ts";
import type { StudyKind } from "../kind.ts";
import { type Plan, roundsOf } from "../plan/plan.ts";
import { readRecord, readSamples } from "../run/record.ts";
import { missingSamples, studyData } from "../run/samples.ts";
import { type Row, timingsCsv } from "../table.ts";
import { renderStudy } from "./report.ts";

/** Whether the user has changed `timings.csv`, and so may want other figures than the samples give. */
function isEdited(folder: string, rows: Row[]): boolean {
  const text = unlessMissing(() => Deno.readTextFileSync(`${folder}/timings.csv`));
  return text !== undefined && [false, true].every((memory) => text !== timingsCsv(rows, memory));
}

/** The files of that report, or `undefined` if the study has none, is edited, or lacks samples that it would count on. */
export async function redrawStudy(
  folder: string,
  kindOf: (plan: Plan) => StudyKind,
): Promise<Record<string, string> | undefined> {
  const record = readRecord(folder);
  if (record === undefined) return undefined;
  const plan = record.settings;
  const kind = kindOf(plan);
  if (kind.report === undefined) return undefined;
  const samples = readSamples(folder);
  if (missingSamples(plan, roundsOf(plan), samples).length > 0) return undefined;
  const data = studyData(record, samples, kind);
  if (!data.isComplete || isEdited(folder, data.tables.main)) return undefined;
  const extras = (kind.extraFiles ?? []).flatMap((name) => {
    const text = unlessMissing(() => Deno.readTextFileSync(`${folder}/${name}`));
    return text !== undefined && record.files.includes(name) ? [[name, text]] : [];
  });
  return await renderStudy(data, kind, Object.fromEntries(extras));
}
