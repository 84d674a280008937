/**
 * Maps a stack trace from another thread back to the user's files. There, a function that was sent as
 * source has a URL of its own, and its lines count from its first. The mapping needs the inspector.
 */
import {
  canInspect,
  loadedModules,
  type LoadedScript,
  withInspector,
} from "../../platform/inspector.ts";
import { applySourceMap } from "../../platform/module_loader.ts";
import { refreshModules } from "./origins.ts";
import { type FunctionText, prefixOf, textWithUrl } from "./source.ts";

const SENT_FRAME =
  /((?:\w+:\/\/\S+?#\S+?-passed-on-line-\d+)|skein-function:[^\s,:]+)(?:, <anonymous>)?:(\d+):(\d+)/g;

function findText(
  { text, caller }: FunctionText,
): { script: LoadedScript; offset: number } | undefined {
  const modules = loadedModules();
  for (const script of [modules.get(caller?.file ?? ""), ...modules.values()]) {
    const offset = script?.source?.indexOf(text) ?? -1;
    if (offset >= 0) return { script: script!, offset };
  }
}

function mapPosition(source: FunctionText, line: number, column: number): string | undefined {
  if (findText(source) === undefined) refreshModules();
  const found = findText(source);
  if (found === undefined) return undefined;
  const before = found.script.source!.slice(0, found.offset + (source.syntax!.method?.start ?? 0))
    .split("\n");
  const shift = line === 1 ? before.at(-1)!.length - prefixOf(source).length : 0;
  return applySourceMap(found.script.url, before.length + line - 1, Math.max(1, column + shift));
}

export function mapStack(stack: string): string {
  if (stack.search(SENT_FRAME) < 0 || !canInspect()) return stack;
  return withInspector(() =>
    stack.replace(SENT_FRAME, (frame, url, line, column) => {
      const source = textWithUrl(url);
      return (source && mapPosition(source, Number(line), Number(column))) ?? frame;
    })
  );
}

const SENT_PLACE = /^(.+)#(.+)-passed-on-line-(\d+)(?:, <anonymous>)?:(\d+):(\d+)$/;
const MAX_LINES_SEARCHED = 2 ** 16;

/** A function with no name is written out in the call, so it begins on the line that holds the call. */
function inlinePosition(file: string, passedOn: number, line: number, column: number): string {
  const lineOf = (generated: number): number =>
    Number(/:(\d+):\d+$/.exec(applySourceMap(file, generated, 200))![1]);
  // The module's JavaScript has other lines than its source, but in the same order.
  let first = 1;
  while (first < MAX_LINES_SEARCHED && lineOf(first) < passedOn) first++;
  return line === 1 ? `${file}:${passedOn}` : applySourceMap(file, first + line - 1, column);
}

/** A place in a stack trace as near to the user's file as can be told, with or without the inspector. */
export function mapPlace(place: string): string {
  const mapped = mapStack(place);
  const match = SENT_PLACE.exec(mapped);
  if (match === null) return mapped;
  const [, file, label, ...numbers] = match;
  const [passedOn, line, column] = numbers.map(Number);
  const source = textWithUrl(`${file}#${label}-passed-on-line-${passedOn}`);
  if (source?.name === "") return inlinePosition(file, passedOn, line, column);
  const text = source?.text.split("\n")[line - 1]?.trim();
  return `${file}:${passedOn} (line ${line} of the function that is passed there${
    text ? `: ${text}` : ""
  })`;
}
