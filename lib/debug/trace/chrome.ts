/** A trace in Chrome's trace event format, which Perfetto opens. */
import type { Trace } from "./read_spool.ts";
import { stretchesOf } from "./stretches.ts";

const microseconds = (ms: number): number => Math.round(1000 * ms);

/** Events on one track must nest, so waits that overlap go to further tracks of their thread. */
export function chromeTrace({ lanes, ms: endMs }: Trace): string {
  const events: object[] = [];
  let trackCount = 0;
  for (const lane of lanes) {
    const tracks: { tid: number; end: number }[] = [];
    const running = stretchesOf(lane, endMs).filter(({ kind }) => kind === "running")
      .map(({ kind, name, from, to }) => ({ kind, name, began: from, ms: to - from }));
    const spans = [...lane.spans, ...running].sort((a, b) => a.began - b.began);
    for (const { kind, name, began, ms, ...args } of spans) {
      const [ts, end] = [microseconds(began), microseconds(began + ms)];
      let track = tracks.find((each, i) => each.end <= ts && (i > 0 || kind !== "loop"));
      while (track === undefined) {
        const added = { tid: ++trackCount, end: 0 };
        const label = tracks.length === 0 ? lane.label : `${lane.label}, also`;
        events.push({
          ph: "M",
          name: "thread_name",
          pid: 1,
          tid: added.tid,
          args: { name: label },
        });
        if (tracks.push(added) > 1 || kind !== "loop") track = added;
      }
      track.end = end;
      events.push({ ph: "X", cat: kind, name, pid: 1, tid: track.tid, ts, dur: end - ts, args });
    }
  }
  return `{"traceEvents":[\n${events.map((each) => JSON.stringify(each)).join(",\n")}\n]}\n`;
}
