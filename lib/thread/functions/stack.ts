/**
 * Maps a stack trace from another thread back to the user's files. There, a function that was sent as
 * source has a URL of its own, and its lines count from its first. The mapping needs the inspector.
 */
import {
  canInspect,
  loadedModules,
  type LoadedScript,
  refreshScripts,
  withInspector,
} from "./inspector.ts";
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

/** Deno keeps a module's source map to itself. It applies it to any frame with that module's URL, though. */
function applySourceMap(url: string, line: number, column: number): string {
  const { Script } = globalThis.process.getBuiltinModule("node:vm");
  const code = `${"\n".repeat(line - 1)}${" ".repeat(column - 1)}new Error().stack`;
  const stack: string = new Script(code, { filename: url }).runInThisContext();
  return url + (/:\d+:\d+(?=\)?$)/m.exec(stack)?.[0] ?? `:${line}:${column}`);
}

function mapPosition(source: FunctionText, line: number, column: number): string | undefined {
  if (findText(source) === undefined) refreshScripts();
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
