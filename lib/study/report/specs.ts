/** Vega-Lite specs. Users' text enters them only as data and titles, never in an expression. */

export type Spec = Record<string, unknown>;

export interface Point {
  series: string;
  x: number;
  y: number;
  low?: number;
  high?: number;
  /** Drawn as an outline. */
  hollow?: boolean;
}

export interface LineChart {
  title: string;
  subtitle?: string | string[];
  x: string;
  y: string;
  legend: string;
  points: Point[];
  /** All series of the report, so that each keeps its colour in a graph that lacks some. */
  series?: string[];
  logX?: boolean;
  logY?: boolean;
  /** Marks a speedup of 1. */
  parity?: boolean;
  cores?: number;
  /** Draws the speedup of a program that loses nothing on that many cores, as far as the y axis reaches. */
  hasIdeal?: boolean;
  /** The ideal line's speedup for each thread, which is 1 by default, and where it turns flat, if not at `cores`. */
  ideal?: { slope: number; limit: number | undefined };
  /** Marks 100%, and writes the y axis in percent. */
  isShare?: boolean;
  startsAtZero?: boolean;
  width?: number;
  /** For `besideSpec`, whose legend stands clear of the labels by itself. */
  isPanel?: boolean;
  /** The range of the y axis, where two graphs are to be compared. */
  yDomain?: [number, number];
}

export interface Bar {
  name: string;
  value: number;
  text: string;
  low?: number;
  high?: number;
  /** Drawn in grey. */
  peer?: boolean;
}

/** Okabe and Ito's colours, which the colour-blind can tell apart. Shapes repeat the distinction. */
export const COLOURS = [
  "#0072B2",
  "#E69F00",
  "#009E73",
  "#CC79A7",
  "#D55E00",
  "#56B4E9",
  "#000000",
];
const SHAPES = ["circle", "square", "triangle-up", "diamond", "cross", "triangle-down"];
const GREY = "#666666";
/** The label of the line at a speedup of 1 stands between the plot and the legend. */
const PARITY_LABEL_WIDTH = 74;

export function framed(title: string, subtitle: string | string[] | undefined, body: Spec): Spec {
  return {
    $schema: "https://vega.github.io/schema/vega-lite/v6.json",
    title: {
      text: title,
      subtitle,
      anchor: "start",
      fontSize: 16,
      subtitleColor: GREY,
      offset: 14,
    },
    ...body,
    background: "white",
    padding: 14,
    config: {
      font: "Helvetica, Arial, sans-serif",
      view: { stroke: null },
      axis: { labelFontSize: 11, titleFontSize: 12, gridColor: "#e8e8e8", labelLimit: 280 },
      legend: { labelFontSize: 11, titleFontSize: 12, labelLimit: 240 },
    },
  };
}

function reference(channel: "x" | "y", value: number, text: string): Spec[] {
  const common = {
    data: { values: [{ [channel]: value }] },
    encoding: { [channel]: { field: channel, type: "quantitative" } },
  };
  // Outside the plot, where no point can cover the text.
  const place = channel === "x" ? { y: 0, dy: -6 } : { x: "width", align: "left", dx: 5 };
  return [
    { ...common, mark: { type: "rule", color: GREY, strokeDash: [5, 4] } },
    { ...common, mark: { type: "text", color: GREY, text, ...place } },
  ];
}

function idealLine(ticks: number[], cores: number, top: number, slope = 1): Spec[] {
  const [first, last] = [ticks[0], ticks.at(-1)!];
  const corner = Math.max(first, Math.min(cores, top / slope, last));
  const values = [first, corner, ...cores <= top / slope ? [last] : []].map((x) => ({
    x,
    y: slope * Math.min(x, corner, cores),
  }));
  // A line that leaves by the top may do so close to the y axis. One that reaches the end meets the last intervals.
  const place = values.at(-1)!.x < last ? { align: "left", dx: 2 } : { align: "right", dx: -14 };
  const encoding = {
    x: { field: "x", type: "quantitative" },
    y: { field: "y", type: "quantitative" },
  };
  return [
    {
      data: { values },
      encoding,
      mark: { type: "line", color: GREY, strokeWidth: 1, strokeDash: [2, 2] },
    },
    {
      data: { values: values.slice(-1) },
      encoding,
      mark: { type: "text", color: GREY, text: "ideal", dy: -7, ...place },
    },
  ];
}

function doublings([low, high]: [number, number]): number[] {
  const first = Math.ceil(Math.log2(low));
  return Array.from(
    { length: Math.floor(Math.log2(high)) - first + 1 },
    (_, i) => 2 ** (first + i),
  );
}

/** Charts with one legend, side by side, each under its own title. */
export function besideSpec(title: string, subtitle: string | string[], charts: Spec[]): Spec {
  const hconcat = charts.map(({ title, width, height, data, layer }) => (
    {
      title: { text: (title as Spec).text, anchor: "start", frame: "group", fontSize: 13 },
      width,
      height,
      data,
      layer,
    }
  ));
  return framed(title, subtitle, { hconcat, spacing: 10 });
}

/** One horizontal bar for each name, made of `parts`, which are in the order of their colours. */
export function stackSpec(
  { title, subtitle, x, y }: Pick<LineChart, "title" | "subtitle" | "x" | "y">,
  parts: string[],
  values: { name: string; part: string; value: number }[],
): Spec {
  return framed(title, subtitle, {
    width: 520,
    height: { step: 34 },
    data: { values: values.map((each) => ({ ...each, order: parts.indexOf(each.part) })) },
    mark: "bar",
    encoding: {
      y: { field: "name", type: "nominal", sort: null, title: y },
      x: { field: "value", type: "quantitative", title: x },
      color: {
        field: "part",
        type: "nominal",
        title: null,
        scale: { domain: parts, range: COLOURS },
      },
      order: { field: "order" },
    },
  });
}

export function lineSpec(chart: LineChart): Spec {
  const { points, cores } = chart;
  const domain = chart.series ?? [...new Set(points.map(({ series }) => series))];
  const ticks = [...new Set(points.map(({ x }) => x))].sort((a, b) => a - b);
  const hasLabel = (chart.parity || chart.isShare) && !chart.isPanel;
  const offset = hasLabel ? PARITY_LABEL_WIDTH : undefined;
  const legend = domain.length > 1 ? { title: chart.legend, symbolOpacity: 1, offset } : null;
  const series = (range: string[]): Spec => ({
    field: "series",
    type: "nominal",
    scale: { domain, range },
    legend,
  });
  const scale = (log?: boolean): Spec => ({
    type: log ? "log" : "linear",
    zero: log ? undefined : false,
    nice: false,
    padding: 18,
  });
  const x = {
    field: "x",
    type: "quantitative",
    title: chart.x,
    scale: { ...scale(chart.logX), base: chart.logX ? 2 : undefined },
    // Vega drops every other label of a log axis, unless it is told how many there are.
    axis: { values: ticks, tickCount: 10 * ticks.length, format: ",d", labelOverlap: "greedy" },
  };
  const isLogLog = chart.logY && chart.hasIdeal;
  const y = (field: string): Spec => ({
    field,
    type: "quantitative",
    title: chart.y,
    scale: {
      ...scale(chart.logY),
      domain: chart.yDomain,
      ...isLogLog && { base: 2 },
      ...chart.startsAtZero && { zero: true, padding: undefined, nice: true },
      // Room above 100%, where the ideal's line would otherwise cross the label of the cores.
      ...chart.isShare &&
        { nice: false, domainMax: 1.06 * Math.max(1, ...points.map(({ y }) => y)) },
    },
    axis: chart.isShare
      ? { format: ".0%" }
      : isLogLog
      ? { values: doublings(chart.yDomain!), tickCount: 100, format: ",~g" }
      : undefined,
  });
  const color = series(COLOURS);
  const ranged = points.some(({ low }) => low !== undefined);
  // Series stand a little apart, or their intervals would cover each other.
  const step = ranged ? Math.min(7, 30 / domain.length) : 0;
  const values = points.map((point) => ({
    ...point,
    shift: step * (domain.indexOf(point.series) - (domain.length - 1) / 2),
  }));
  const xOffset = { expr: "datum.shift" };
  return framed(chart.title, chart.subtitle, {
    width: chart.width ?? 560,
    height: 330,
    data: { values },
    layer: [
      ...ranged
        ? [{
          mark: { type: "rule", strokeWidth: 1.5, xOffset },
          encoding: { x, y: y("low"), y2: { field: "high" }, color },
        }]
        : [],
      { mark: { xOffset, type: "line", strokeWidth: 2 }, encoding: { x, y: y("y"), color } },
      {
        mark: { type: "point", filled: true, size: 90, opacity: 1, xOffset },
        encoding: { x, y: y("y"), color, shape: series(SHAPES) },
      },
      ...points.some(({ hollow }) => hollow)
        ? [{
          transform: [{ filter: { field: "hollow", equal: true } }],
          mark: { type: "point", filled: true, color: "white", size: 30, opacity: 1, xOffset },
          encoding: { x, y: y("y"), shape: series(SHAPES) },
        }]
        : [],
      ...chart.hasIdeal
        ? idealLine(
          ticks,
          (chart.ideal ? chart.ideal.limit : cores) ?? Infinity,
          chart.yDomain![1],
          chart.ideal?.slope,
        )
        : [],
      ...chart.isShare ? reference("y", 1, "ideal") : [],
      ...chart.parity ? reference("y", 1, "speedup 1") : [],
      // Far to the right of the data, the mark would squeeze the lines into a corner.
      ...cores && cores <= 2 * ticks.at(-1)!
        ? reference("x", cores, cores === 1 ? "1 core" : `${cores} cores`)
        : [],
    ],
  });
}

/** The end of a subtitle, if any of the marks has an interval. */
export function intervalsNote(marks: { low?: number }[]): string {
  return marks.some(({ low }) => low !== undefined) ? ", with 95% intervals" : "";
}

/** Panels of horizontal bars, one under another, each on its own scale unless `shared`. With `parity`, a line marks 1. */
export function barSpec(
  title: string,
  subtitle: string,
  panels: { title: string; axis: string; bars: Bar[]; parity?: boolean }[],
  shared = false,
): Spec {
  return framed(title, subtitle, {
    spacing: 22,
    resolve: { scale: { x: shared ? "shared" : "independent" } },
    vconcat: panels.map(({ title, axis, bars, parity }) => {
      const y = {
        field: "name",
        type: "nominal",
        sort: null,
        title: null,
        axis: { ticks: false, labelLimit: 400, labelPadding: 8 },
      };
      const x = (field: string): Spec => ({
        field,
        type: "quantitative",
        title: axis,
        stack: null,
        axis: { tickCount: 6 },
      });
      const color = {
        field: "peer",
        type: "nominal",
        scale: { domain: [false, true], range: [COLOURS[0], "#a6a6a6"] },
        legend: null,
      };
      return {
        title: { text: title, anchor: "start", frame: "group", fontSize: 13 },
        width: 400,
        height: { step: 24 },
        data: {
          values: bars.map((bar) => ({
            ...bar,
            peer: bar.peer ?? false,
            end: Math.max(bar.high ?? bar.value, parity ? 1 : 0),
          })),
        },
        layer: [
          { mark: "bar", encoding: { y, x: x("value"), color } },
          ...parity
            ? [{
              mark: { type: "rule", color: GREY, strokeDash: [5, 4] },
              encoding: { x: { datum: 1 } },
            }]
            : [],
          ...bars.some(({ low }) => low !== undefined)
            ? [{ mark: "rule", encoding: { y, x: x("low"), x2: { field: "high" } } }]
            : [],
          {
            mark: { type: "text", align: "left", dx: 5 },
            encoding: { y, x: x("end"), text: { field: "text" } },
          },
        ],
      };
    }),
  });
}
