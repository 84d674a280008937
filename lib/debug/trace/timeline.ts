/** A trace as a picture, with a lane for each thread. */
import { parse, View } from "vega";
import { compile, type TopLevelSpec } from "vega-lite";
import type { Trace } from "./read_spool.ts";
import { type Stretch, stretchesOf } from "./stretches.ts";
import { printable } from "./summary.ts";

const WIDTH = 720;
/** Time is cut into this many columns. Each shows its states stacked, by their shares of it. */
const COLUMNS = 360;
const FIXED_COLOURS: Record<string, string> = {
  "running": "#009e73",
  "copying values": "#3b7dd8",
  "starting": "#9ecae1",
  "idle": "#e8e8e8",
  "waiting for other threads": "#b5b5b5",
};
const WAIT_COLOURS = ["#b2182b", "#f5b041", "#7b3294", "#f4a6c9", "#5c4033"];
const OTHER_WAITS = "waiting for other objects";
const OTHER_COLOUR = "#d4c13b";

interface Cell {
  lane: string;
  state: string;
  from: number;
  to: number;
  low: number;
  high: number;
}

export async function timelineSvg(trace: Trace, title: string): Promise<string> {
  const objects = [
    ...new Set(trace.waits.filter(({ name, call }) => name !== call).map(({ name }) => name)),
  ];
  const label = (name: string): string => printable(`waiting for ${name}`);
  const colours = new Map([
    ...Object.entries(FIXED_COLOURS),
    ...objects.slice(0, WAIT_COLOURS.length).map((
      name,
      i,
    ): [string, string] => [label(name), WAIT_COLOURS[i]]),
    [OTHER_WAITS, OTHER_COLOUR],
  ]);
  const order = [...colours.keys()];
  const stateOf = ({ kind, name }: Stretch): string => {
    if (kind !== "wait") return kind === "copying" ? "copying values" : kind;
    if (!objects.includes(name)) return "waiting for other threads";
    return colours.has(label(name)) ? label(name) : OTHER_WAITS;
  };
  const [unit, unitMs] = trace.ms > 5000 ? ["s", 1000] : ["ms", 1];
  const step = trace.ms / COLUMNS;
  const cells: Cell[] = [];
  for (const [row, lane] of trace.lanes.entries()) {
    const columns = Array.from({ length: COLUMNS }, () => new Array<number>(order.length).fill(0));
    for (const stretch of stretchesOf(lane, trace.ms)) {
      const state = order.indexOf(stateOf(stretch));
      for (
        let i = Math.max(0, Math.floor(stretch.from / step));
        i < COLUMNS && i * step < stretch.to;
        i++
      ) {
        columns[i][state] += Math.min(stretch.to, (i + 1) * step) -
          Math.max(stretch.from, i * step);
      }
    }
    const lastOf: Cell[] = [];
    for (const [i, column] of columns.entries()) {
      const total = column.reduce((a, b) => a + b);
      let sum = 0;
      const level = (): number => row + 0.9 - 0.8 * Math.round(16 * sum / total) / 16;
      for (const [state, ms] of column.entries()) {
        const low = level();
        sum += ms;
        const high = level();
        if (total === 0 || low === high) continue;
        const [from, to] = [i * step / unitMs, (i + 1) * step / unitMs];
        const last = lastOf[state];
        if (last?.to === from && last.low === low && last.high === high) last.to = to;
        else {cells.push(
            lastOf[state] = { lane: lane.label, state: order[state], from, to, low, high },
          );}
      }
    }
  }
  const shown = order.filter((state) => cells.some((cell) => cell.state === state));
  const count = trace.lanes.length;
  const spec = {
    title: { text: printable(title), anchor: "start" },
    width: WIDTH,
    height: Math.max(1, count) * (count > 8 ? 22 : 40),
    background: "white",
    data: { values: cells },
    mark: { type: "rect", aria: false },
    encoding: {
      x: {
        field: "from",
        type: "quantitative",
        title: `Time since the program began (${unit})`,
        scale: { domain: [0, trace.ms / unitMs], nice: false },
        axis: { grid: false, tickCount: 10 },
      },
      x2: { field: "to" },
      y: {
        field: "low",
        type: "quantitative",
        title: null,
        scale: { domain: [count, 0], nice: false },
        axis: {
          values: trace.lanes.map((_, row) => row + 0.5),
          labelExpr: `${JSON.stringify(trace.lanes.map((lane) => lane.label))}[floor(datum.value)]`,
          grid: false,
          ticks: false,
          domain: false,
          labelOverlap: false,
          labelPadding: 6,
        },
      },
      y2: { field: "high" },
      color: {
        field: "state",
        type: "nominal",
        title: null,
        scale: { domain: shown, range: shown.map((state) => colours.get(state)) },
        legend: { orient: "bottom", columns: 2, labelLimit: 440 },
      },
    },
    config: { view: { stroke: null }, axis: { labelFontSize: 11 }, legend: { labelFontSize: 11 } },
  };
  const view = new View(parse(compile(spec as TopLevelSpec).spec), { renderer: "none" });
  return (await view.toSVG()).replace("<svg ", '<svg shape-rendering="crispEdges" ');
}
