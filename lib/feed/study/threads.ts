/** The parts of the feed report on what threads cost: where they break even, their CPU time, and their waits. */
import { seededRandom } from "../../support/cli/random.ts";
import type { Block } from "../../study/report/document.ts";
import { pointOf } from "../../study/report/charts.ts";
import { busyCoresOf, cpuSecondsOf } from "../../study/stats/conditions.ts";
import { heading } from "../../study/report/sections.ts";
import { barSpec, intervalsNote, lineSpec } from "../../study/report/specs.ts";
import {
  formatLabel,
  formatPercent,
  formatSeconds,
  threadsOf,
} from "../../study/report/wording.ts";
import type { Result } from "../../study/stats/speedup.ts";
import { groupsOf, type Run } from "../../study/table.ts";

const RESAMPLES = 2000;
const STAGES = { read: "the read", lanes: "the lanes", write: "the write" };

export function sizeOf({ labels }: Result): number {
  return Number(labels.size);
}

function meanOf(values: number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** Where the least-squares line of the time saved, by size, crosses zero. `rounds` picks the runs. */
function crossing(pairs: Result[][], rounds: number[]): number {
  const sizes = pairs.map(([base]) => sizeOf(base));
  const saved = pairs.map(([base, other]) =>
    meanOf(rounds.map((i) => base.runs[i].seconds - other.runs[i].seconds))
  );
  const [x, y] = [meanOf(sizes), meanOf(saved)];
  const slope = meanOf(sizes.map((size, i) => (size - x) * (saved[i] - y))) /
    meanOf(sizes.map((size) => (size - x) ** 2));
  return slope > 0 ? Math.max(0, x - y / slope) : Infinity;
}

/** The size from which a thread that starts at once pays, with a 95% interval from resampling the rounds. */
export function breakEven(
  results: Result[],
): { size: number; low: number; high: number } | undefined {
  const pairs = groupsOf(results).filter((group) => group.length === 2);
  if (pairs.length < 3) return undefined;
  const rounds = [...Array(Math.min(...pairs.flat().map(({ runs }) => runs.length))).keys()];
  const random = seededRandom(1);
  const sizes = Float64Array.from(
    { length: RESAMPLES },
    () => crossing(pairs, rounds.map(() => Math.floor(random() * rounds.length))),
  ).sort();
  return {
    size: crossing(pairs, rounds),
    low: sizes[0.025 * RESAMPLES],
    high: sizes[0.975 * RESAMPLES - 1],
  };
}

export function breakEvenBlocks(results: Result[]): Block[] {
  const even = breakEven(results);
  if (even === undefined) return [];
  const threaded = results.filter(({ baseline }) => !baseline);
  const count = (size: number): string =>
    size === Infinity ? "no size" : formatLabel(Number(size.toPrecision(2)).toFixed(0));
  const threads = threadsOf(threaded[0].threads);
  const text = even.size > Math.max(...results.map(sizeOf))
    ? `Starting ${threads} at once does not break even at any size that was tried.`
    : `Starting ${threads} at once breaks even at ${count(even.size)} requests (95% interval ${
      count(even.low)
    } to ` +
      `${
        count(even.high)
      }). That is where a straight line through the time saved at ${threaded.length} sizes crosses ` +
      "zero, and the interval is from resampling the rounds.";
  const title = "Speedup around the break-even point";
  const points = threaded.map((each) => pointOf(each, threads, sizeOf(each)));
  const subtitle = `${threads}, started at once${intervalsNote(points)}`;
  const spec = lineSpec({
    title,
    subtitle,
    x: "Requests",
    y: "Speedup",
    legend: "",
    points,
    parity: true,
  });
  return [{ text }, { chart: "even", caption: title, spec }];
}

/** `group` is one size's settings, with every thread started. */
export function cpuSection(group: Result[], cores: number | undefined): Block[] {
  if (group.length < 2 || group.some((each) => !cpuSecondsOf(each))) return [];
  const [base, ...others] = group.filter(({ threads }) => threads !== 1);
  const rows = others.map((each) => {
    const usable = Math.min(each.threads, cores ?? Infinity);
    const cpu = cpuSecondsOf(each)!;
    const extra = cpu - cpuSecondsOf(base)!;
    return { each, cpu, extra, unused: Math.max(0, usable * each.mean - cpu) };
  });
  const list = rows.map(({ each, extra, unused }) =>
    `On ${threadsOf(each.threads)}, the larger loss is ${
      extra > unused ? "extra work" : "idle cores"
    }.`
  );
  return [
    heading("Idle cores, or wasted work?"),
    {
      text:
        `A speedup falls short either because cores stand idle, or because threads do work that the sequential run ` +
        `does not, such as starting, compiling and spinning. CPU time tells the two apart. For ` +
        `${formatLabel(base.labels.size)} requests, the sequential run takes ${
          formatSeconds(cpuSecondsOf(base)!)
        } of it. ` +
        `With every thread started:`,
    },
    {
      table: [
        ["Threads", "CPU time", "Busy cores", "Extra work", "Idle core time"],
        ...rows.map(({ each, cpu, extra, unused }) => [
          `${each.threads}`,
          formatSeconds(cpu),
          busyCoresOf(each)!.toFixed(2),
          formatSeconds(Math.max(0, extra)),
          formatSeconds(unused),
        ]),
      ],
    },
    { text: list.join(" ") },
  ];
}

/** The share of its threads' time that a setting spent waiting at a stage. */
function waitShare({ runs, threadsRan, threads }: Result, stage: string): number {
  return meanOf(
    runs.map(({ figures, seconds }: Run) =>
      (figures?.[stage] ?? 0) / 1000 / seconds / (threadsRan ?? threads)
    ),
  );
}

const ALTERNATIVES: Record<string, string> = {
  read: "One thread could read ahead into a queue of spans",
  lanes: "Each lane could have a queue and an owner, or a thread could skip to a lane that is free",
  write:
    "A writer thread with a reorder buffer could let a thread go on before its answers are out",
};

/** `fitting` has no more threads than cores, and `crowded` has more. */
export function waitingBlocks(fitting: Result | undefined, crowded: Result | undefined): Block[] {
  const settings = [fitting, crowded].filter((each) =>
    each?.runs.some(({ figures }) => figures)
  ) as Result[];
  if (settings.length === 0) return [];
  const name = (each: Result): string =>
    `${threadsOf(each.threads)}, ${formatLabel(each.labels.size)} requests`;
  const panels = settings.map((each) => ({
    title: name(each),
    axis: "Share of the threads' time (%)",
    bars: Object.entries(STAGES).map(([stage, label]) => {
      const share = waitShare(each, stage);
      return { name: label, value: 100 * share, text: formatPercent(share) };
    }),
  }));
  const list = Object.entries(STAGES).map(([stage, label]) => {
    const share = waitShare(settings[0], stage);
    const verdict = `which could make the run up to ${formatPercent(1 / (1 - share) - 1)} faster`;
    return `Waiting for ${label} takes ${formatPercent(share)} of the time on ${
      name(settings[0])
    }. ${ALTERNATIVES[stage]}, ${verdict}.`;
  });
  const total = (each: Result): number =>
    Object.keys(STAGES).reduce((sum, stage) => sum + waitShare(each, stage), 0);
  if (settings.length === 2) {
    list.push(
      `On ${name(settings[1])}, waiting takes ${
        formatPercent(total(settings[1]))
      }. There are more threads than cores, so ` +
        "some must wait whatever the design, and a thread that loses its core while it has a turn holds up all behind it.",
    );
  }
  const title = "Time spent waiting for a turn";
  return [
    {
      text:
        "The server times each wait for a turn. A part can gain from another design only as much as is waited there.",
    },
    {
      chart: "waits",
      caption: title,
      spec: barSpec(title, "Measured inside the server", panels, true),
    },
    { list },
  ];
}
