import type { FunctionText } from "../thread/functions/source.ts";
import type { TraceStep } from "./thread_group.ts";

/** A schedule that failed. Its message lists the steps. */
export class ExploreError extends Error {
  /** Always `"ExploreError"`. */
  override name = "ExploreError";
  /** `check` threw, a thread threw, or the threads cannot finish: they all wait, or they spin for ever. */
  readonly kind: "check" | "threw" | "deadlock";
  /** Pass this as `replay` to run just this schedule again. */
  readonly schedule: string;

  /** Reports a failure. The `cause` is what was thrown. */
  constructor(
    kind: ExploreError["kind"],
    schedule: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.kind = kind;
    this.schedule = schedule;
  }
}

/** Of a longer list, the first and the last half of this many are shown. */
const MAX_SHOWN = 120;

/** The lines of the file that a function was passed from, if they may be read. */
function fileLinesOf({ url }: FunctionText): string[] {
  try {
    const path = new URL(url.split("#")[0]);
    if (Deno.permissions.querySync({ name: "read", path }).state !== "granted") return [];
    return Deno.readTextFileSync(path).split("\n");
  } catch {
    return [];
  }
}

/** Types and layout are gone from a function's source, so its lines are found in the file by their words. */
function lineDescriber(source: FunctionText): (line: number) => string {
  const own = source.text.split("\n");
  const wordsOf = (text: string): string => text.match(/[\w$]+/g)?.join(" ") ?? "";
  const file = fileLinesOf(source).map(wordsOf);
  const name = source.url.replace(/^.*\//, "");
  const passedOn = Number(/\d+$/.exec(name)?.[0] ?? 0);
  return (line) => {
    const text = own[line - 1]?.trim() ?? "";
    const words = wordsOf(text);
    const matches = [...file.keys()].filter((i) =>
      words !== "" && ` ${file[i]} `.includes(` ${words} `)
    );
    // Where several match, the lines before it tell them apart, and then the distance from the call.
    const before = wordsOf(own.slice(Math.max(0, line - 4), line - 1).join(" ")).split(" ");
    const likeness = (i: number): number => {
      const around = new Set(file.slice(Math.max(0, i - 3), i).join(" ").split(" "));
      return before.filter((word) => around.has(word)).length -
        Math.abs(i - passedOn) / (file.length + 1);
    };
    const [best] = matches.sort((a, b) => likeness(b) - likeness(a));
    return `${
      best === undefined ? `${name}:${line}` : `${name.split("#")[0]}:${best + 1}`
    }: ${text}`;
  };
}

/** Steps that one thread takes from one line are listed under that line. */
export function describeSteps(steps: TraceStep[], sources: FunctionText[]): string {
  const describers = sources.map(lineDescriber);
  const lastLines: (number | undefined)[] = [];
  const lines: string[] = [];
  let heading = "";
  for (const { thread, step, call, line = lastLines[thread] } of steps) {
    lastLines[thread] = line;
    const where = `thread ${thread}${line === undefined ? "" : `, ${describers[thread](line)}`}`;
    if (where !== heading) lines.push(`  ${where}`);
    heading = where;
    lines.push(`      ${step}${call ? `, in ${call}` : ""}`);
  }
  const hidden = lines.length - MAX_SHOWN;
  if (hidden > 0) lines.splice(MAX_SHOWN / 2, hidden, `  ... ${hidden} more lines ...`);
  return lines.join("\n");
}
