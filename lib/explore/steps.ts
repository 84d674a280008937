/** The steps of a failing schedule, in words. */
import { type FunctionText, textWithUrl } from "../send/functions/source.ts";
import { mapStack } from "../send/functions/stack.ts";
import { type Frame, sourceLines } from "../debug/frames.ts";
import type { TraceStep } from "./messages.ts";

/** Of a longer list, the first and the last half of this many are shown. */
const MAX_SHOWN = 120;
const MAX_EFFECTS = 5;
const PLACE = /^(.*?)(?:, <anonymous>)?:(\d+):\d+$/;

/** Types and layout are gone from a function's source, so its line is found in the file by its words. */
function searchFile(source: FunctionText, line: number): number | undefined {
  const own = source.text.split("\n");
  const wordsOf = (text: string): string => text.match(/[\w$]+/g)?.join(" ") ?? "";
  const file = sourceLines(source.url).map(wordsOf);
  const words = wordsOf(own[line - 1] ?? "");
  const matches = [...file.keys()].filter((i) =>
    words !== "" && ` ${file[i]} `.includes(` ${words} `)
  );
  // Where several match, the lines before it tell them apart, and then the distance from the call.
  const before = wordsOf(own.slice(Math.max(0, line - 4), line - 1).join(" ")).split(" ");
  const likeness = (i: number): number => {
    const around = new Set(file.slice(Math.max(0, i - 3), i).join(" ").split(" "));
    return before.filter((word) => around.has(word)).length -
      Math.abs(i - (source.caller?.line ?? 0)) / (file.length + 1);
  };
  const [best] = matches.sort((a, b) => likeness(b) - likeness(a));
  return best === undefined ? undefined : best + 1;
}

/** Returns a function that gives a frame's file, line and text. */
export function lineDescriber(): (frame: Frame) => string {
  const known = new Map<string, string>();
  const describe = (place: string): string => {
    const [, url = place, number] = PLACE.exec(place) ?? [];
    const line = Number(number);
    const source = textWithUrl(url);
    const name = url.startsWith("data:") ? "a data: module" : url.replace(/^.*\//, "");
    const text = (source?.text.split("\n") ?? sourceLines(url))[line - 1]?.trim();
    const mapped = mapStack(place);
    const inFile = source &&
      (mapped === place ? searchFile(source, line) : PLACE.exec(mapped)?.[2]);
    return `${inFile ? `${name.split("#")[0]}:${inFile}` : `${name}:${line}`}${
      text ? `: ${text}` : ""
    }`;
  };
  return ({ place }) => known.get(place) ?? known.set(place, describe(place)).get(place)!;
}

/** What a step means to the user, if anything. Skein's own steps show only as the object that they are on. */
function effectOf(
  { text, isStatus, owner, frame }: TraceStep,
  isLast: boolean,
): string | undefined {
  if (isStatus) {
    return text === "waits" && !isLast
      ? undefined
      : /woken|clock/.test(text) && owner
      ? undefined
      : text;
  }
  const method = frame?.callee?.replace(/.*dispose\]$/, "release").replace(/^.*[. ]/, "");
  if (owner === undefined) return text;
  return frame && `${method ? `${method}() ` : ""}on ${owner}`;
}

/** One line for each stretch that a thread spends on one line of the user's. With `isFull`, each step under it. */
export function describeSteps(steps: TraceStep[], isFull: boolean): string {
  const describeLine = lineDescriber();
  const groups: { thread: number; where: string; steps: TraceStep[] }[] = [];
  const lastLines: string[] = [];
  for (const step of steps) {
    const { thread, frame, text } = step;
    const where = lastLines[thread] = text === "ends"
      ? ""
      : frame
      ? `, ${describeLine(frame)}`
      : lastLines[thread] ?? "";
    const last = groups.at(-1);
    if (last?.thread === thread && last.where === where) last.steps.push(step);
    else groups.push({ thread, where, steps: [step] });
  }
  const shown = new Map<number, { where: string; waits: boolean }>();
  const lines = groups.flatMap(({ thread, where, steps }) => {
    if (isFull) return [`  thread ${thread}${where}`, ...steps.map(({ text }) => `      ${text}`)];
    const effects = [
      ...new Set(steps.flatMap((step, i) => effectOf(step, i === steps.length - 1) ?? [])),
    ];
    const waits = effects.at(-1) === "waits";
    const before = shown.get(thread);
    const isInside = steps.every(({ owner, isStatus }) => owner !== undefined || isStatus);
    // A call that only wakes to wait again is not worth a line.
    if (effects.length === 0 || (isInside && waits && before?.waits && before.where === where)) {
      return [];
    }
    shown.set(thread, { where, waits });
    if (isInside && before?.where === where) effects.unshift("goes on");
    if (effects.length > MAX_EFFECTS) effects.splice(2, effects.length - 4, "...");
    return `  thread ${thread}${where}${where ? "  -> " : " "}${effects.join(", ")}`;
  });
  const hidden = lines.length - MAX_SHOWN;
  if (hidden > 0 && !isFull) lines.splice(MAX_SHOWN / 2, hidden, `  ... ${hidden} more lines ...`);
  return lines.join("\n");
}
