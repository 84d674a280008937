/** The short table that `skein trace` prints. */
import type { Trace } from "./read_spool.ts";
import { stretchesOf } from "./stretches.ts";

const MAX_ROWS = 8;

export function printable(text: string): string {
  return text.toWellFormed().replace(/[\p{Cc}\ufffe\uffff]/gu, " ");
}

export function duration(ms: number): string {
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(2)} s`;
}

function table(rows: string[][], rightAligned: number[]): string {
  const widths = rows[0].map((_, i) => Math.max(...rows.map((row) => row[i].length)));
  return rows.map((row) =>
    row.map((cell, i) =>
      printable(cell)[rightAligned.includes(i) ? "padStart" : "padEnd"](widths[i])
    )
      .join("  ").trimEnd()
  ).join("\n");
}

export function summarise({ lanes, waits, loops, ms: endMs }: Trace): string {
  const threads = lanes.map((lane) => {
    const stretches = stretchesOf(lane, endMs);
    const percent = (ms: number): string =>
      `${Math.min(100, 100 * ms / (endMs - lane.began)).toFixed(0)}%`;
    const share = (wanted: string): string =>
      percent(
        stretches.reduce((sum, { kind, from, to }) => sum + (kind === wanted ? to - from : 0), 0),
      );
    return [
      lane.label,
      ...["running", "copying", "wait", "idle", "starting"].map(share),
    ];
  });
  const parts = [
    table([["Thread", "busy", "copying", "waiting", "idle", "starting"], ...threads], [
      1,
      2,
      3,
      4,
      5,
    ]),
  ];
  const objects = waits.filter(({ name, call }) => name !== call).slice(0, MAX_ROWS);
  if (objects.length > 0) {
    parts.push(table([
      ["Waited for", "in all", "times", "mostly in", "at"],
      ...objects.map(({ name, ms, count, call, place }) => [
        name,
        duration(ms),
        `${count}`,
        call,
        place?.replace(/^\S*\//, "") ?? "",
      ]),
    ], [1, 2]));
  }
  const stayed = loops.filter(({ staysBecause }) => staysBecause !== undefined).slice(0, MAX_ROWS);
  if (stayed.length > 0) {
    parts.push(
      stayed.map(({ name, count, ms, staysBecause }) =>
        printable(
          `The loop over ${name} stayed on the calling thread (${
            count > 1 ? `${count} times, ` : ""
          }${duration(ms)}): ${staysBecause}.`,
        )
      ).join("\n"),
    );
  }
  return parts.join("\n\n");
}
