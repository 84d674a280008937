/** The user's part of a stack. */
import { libraryOf, type Site } from "../support/stack.ts";

export interface Frame {
  /** The function's name, or "". */
  readonly name: string;
  /** Its file, line and column. */
  readonly place: string;
  /** The name of the function that it was calling. */
  readonly callee?: string;
}

const FRAME = /^\s+at (?:async )?(?:(.+?) \()?(?:eval at .*?\()?(.+:\d+:\d+)\)?$/;
const NOT_USERS = /^(ext:|node:|skein-thread\.js|data:text\/javascript,self\.onmessage)/;
const MAX_FRAMES = 4;

const known = new WeakMap<Site, Frame[]>();

/** The frames outside Skein, innermost first. A site's first frame is Skein's own, which shows where that is. */
export function userFrames(site: Site | undefined): Frame[] {
  if (site === undefined) return [];
  if (known.has(site)) return known.get(site)!;
  const all = `${site.stack}`.split("\n").flatMap((line) => {
    const [, name = "", place] = FRAME.exec(line) ?? [];
    return place ? { name: name === "eval" ? "" : name, place } : [];
  });
  const library = libraryOf(all[0]?.place.replace(/:\d+:\d+$/, "") ?? "");
  const frames = all.map((frame, i) => ({ ...frame, callee: all[i - 1]?.name })).filter((
    { place },
  ) => !NOT_USERS.test(place) && (!place.startsWith(library) || /_test\.ts\b/.test(place))).slice(
    0,
    MAX_FRAMES,
  );
  known.set(site, frames);
  return frames;
}

const sources = new Map<string, string[]>();

/** The lines of a file, by its URL or its path, or none if it may not be read. */
export function sourceLines(url: string): string[] {
  if (!sources.has(url)) sources.set(url, readLines(url));
  return sources.get(url)!;
}

function readLines(url: string): string[] {
  try {
    const path = /^\w\w+:/.test(url) ? new URL(url.split("#")[0]) : url;
    if (Deno.permissions.querySync({ name: "read", path }).state !== "granted") return [];
    return Deno.readTextFileSync(path).split("\n");
  } catch {
    return [];
  }
}
