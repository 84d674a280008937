/** Reads `timings.csv`, also as a spreadsheet has saved it. */
import { groupsOf, type Row } from "../table.ts";
import { faultOfGroups } from "./curves.ts";
import {
  findTable,
  isMissing,
  labelReader,
  secondsReader,
  someLines,
  wholeNumber,
} from "./spreadsheet.ts";

const MEASURES = ["threads", "round", "seconds", "node", "peak_bytes"];
const ROUND_NAME =
  /^(round|run|rep|repeat|repetition|trial|iteration|sample)([ _]?(no\.?|number|id|#))?$/;
const REMARK_NAME = /^(notes?|remarks?|comments?|memo|description|observations?)$/;

interface Timing {
  line: number;
  labels: Record<string, string>;
  threads: number;
  round: number | undefined;
  seconds: number;
  peakBytes: number | undefined;
}

type Labelled = Pick<Timing, "labels" | "threads">;

/** Gathers the timings by `parameters`, or says which line repeats a round. */
function gather(timings: Timing[], parameters: string[]): Row[] | string {
  const rows = new Map<string, Row>();
  for (const { line, threads, round, seconds, peakBytes, ...timing } of timings) {
    const labels = Object.fromEntries(parameters.map((name) => [name, timing.labels[name]]));
    const key = JSON.stringify([labels, threads]);
    if (!rows.has(key)) rows.set(key, { labels, threads, runs: [] });
    const { runs } = rows.get(key)!;
    if (round !== undefined && runs.some((run) => run.round === round)) {
      return `line ${line} repeats round ${round} of its setting; give joined studies as separate files`;
    }
    runs.push({ seconds, round, ...peakBytes && { peakBytes } });
  }
  for (const { runs } of rows.values()) runs.sort((a, b) => (a.round ?? 0) - (b.round ?? 0));
  return [...rows.values()];
}

/** Whether every curve has the baseline and something to compare with it. */
function formsCurves(rows: Row[] | string): boolean {
  if (typeof rows === "string" || faultOfGroups(rows) !== undefined) return false;
  return groupsOf(rows).every((group) => group.length > 1);
}

/** In a column of further measurements some values are equal by chance, but not this share of them. */
const CURVE_SHARE = 0.75;

/** Whether nearly all lines have one of several values that each go with several thread counts. */
function namesCurves(name: string, timings: Labelled[]): boolean {
  const filled = timings.filter(({ labels }) => labels[name] !== "");
  const curves = [...Map.groupBy(filled, ({ labels }) => labels[name]).values()]
    .filter((some) => some.some(({ threads }) => threads !== some[0].threads));
  return curves.length > 1 && curves.flat().length > CURVE_SHARE * timings.length;
}

/** Without a column of rounds, merging rows cannot be seen to be wrong, so more evidence is needed. */
function isRemark(
  name: string,
  timings: Timing[],
  failed: Labelled[],
  parameters: string[],
): boolean {
  const without = gather(timings, parameters.filter((each) => each !== name));
  if (typeof without === "string") return false;
  if (REMARK_NAME.test(name)) return true;
  // The lines of failed runs count here: without them, two curves can look like the halves of one.
  if (namesCurves(name, [...timings, ...failed])) return false;
  const cells = timings.map(({ labels }) => labels[name]);
  if (cells.every((cell) => cell === "")) return true;
  const hasRounds = timings[0].round !== undefined;
  const hasBlanks = cells.includes("");
  if (hasRounds && hasBlanks) return true;
  return (hasRounds || hasBlanks) && formsCurves(without) &&
    !formsCurves(gather(timings, parameters));
}

export function readTimingsCsv(text: string, notes: string[], leftOut: string[] = []): Row[] {
  const table = findTable(text, ["threads", "seconds"], leftOut);
  if (table === undefined) {
    throw new Error(
      "it is not from a tool that plot knows, and has no columns called threads and seconds",
    );
  }
  const { names } = table;
  if (table.lines.length === 0) throw new Error("it has a header and no timings");
  let { lines } = table;
  for (const name of ["seconds", "threads", "round"].filter((name) => names.includes(name))) {
    const missing = lines.filter(({ cells }) => isMissing(cells.get(name)!));
    if (missing.length === lines.length) throw new Error(`its column ${name} has no figure`);
    if (missing.length > 0) {
      const numbers = missing.map(({ number }) => number);
      leftOut.push(`${someLines(numbers)} left out, for want of a figure under ${name}.`);
    }
    lines = lines.filter((line) => !isMissing(line.cells.get(name)!));
  }
  const column = (name: string): string[] => lines.map(({ cells }) => cells.get(name) ?? "");
  const isWhole = (cell: string): boolean => /^\d+$/.test(wholeNumber(cell));
  const roundName = names.includes("round")
    ? "round"
    : names.find((name) => ROUND_NAME.test(name) && column(name).every(isWhole));
  if (roundName && roundName !== "round") {
    notes.push(`The column ${roundName} is taken to number the rounds.`);
  }
  // A block size that is 0 for the baseline follows from the threads, and tells no curves apart.
  const isDerived = (name: string): boolean =>
    name === "block" &&
    lines.some(({ cells }) =>
      ["threads", name].every((each) => wholeNumber(cells.get(each)!) === "0")
    );
  let parameters = names.filter((name) =>
    !MEASURES.includes(name) && name !== roundName && !isDerived(name)
  );
  const readSeconds = secondsReader(column("seconds"));
  const readers = parameters.map((name) => [name, labelReader(name, column(name))] as const);
  let timings = lines.map(({ number, cells }): Timing => {
    const refuse = (name: string, wanted: string): never => {
      throw new Error(`line ${number}: ${name} must be ${wanted}, but is "${cells.get(name)}"`);
    };
    const count = (name: string): number =>
      isWhole(cells.get(name)!)
        ? Number(wholeNumber(cells.get(name)!))
        : refuse(name, "a whole number");
    const seconds = readSeconds(cells.get("seconds")!);
    if (!(seconds > 0 && seconds < Infinity)) refuse("seconds", "a number above 0");
    if (names.some(isDerived) && cells.has("size")) count("size");
    const labels = Object.fromEntries(
      readers.map(([name, read]) => [name, read(cells.get(name)!)]),
    );
    const round = roundName === undefined ? undefined : count(roundName);
    const peakBytes = Number(wholeNumber(cells.get("peak_bytes") ?? "")) || undefined;
    return { line: number, labels, threads: count("threads"), round, seconds, peakBytes };
  });
  for (const name of parameters) {
    // An empty label can be a value like any other, but then it has a curve of its own.
    const blank = timings.filter(({ labels }) => labels[name] === "");
    const lowest = Math.min(...timings.map(({ threads }) => threads));
    const isCurve = formsCurves(gather(blank, parameters)) &&
      blank.some(({ threads }) => threads === lowest);
    if (blank.length === 0 || 2 * blank.length >= timings.length || isCurve) continue;
    // A column of remarks makes no curves.
    const others = timings.filter(({ labels }) => labels[name] !== "");
    const curves = gather(others, parameters);
    if (
      typeof curves === "string" || REMARK_NAME.test(name) ||
      groupsOf(curves).every(({ length }) => length < 2)
    ) continue;
    leftOut.push(
      `${someLines(blank.map(({ line }) => line))} left out, for want of a value under ${name}.`,
    );
    timings = others;
  }
  const failed = table.lines
    .filter(({ cells }) => isMissing(cells.get("seconds")!) && isWhole(cells.get("threads")!))
    .map(({ cells }): Labelled => ({
      labels: Object.fromEntries(readers.map(([name, read]) => [name, read(cells.get(name)!)])),
      threads: Number(wholeNumber(cells.get("threads")!)),
    }));
  for (const name of parameters.toReversed()) {
    if (!isRemark(name, timings, failed, parameters)) continue;
    parameters = parameters.filter((each) => each !== name);
    notes.push(`The column ${name} is taken for remarks, and is no parameter.`);
  }
  const rows = gather(timings, parameters);
  if (typeof rows === "string") throw new Error(rows);
  return rows;
}
