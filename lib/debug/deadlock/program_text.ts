/** The user's own files, as far as they may be read and relative paths lead to them. */
import { registry } from "../../send/functions/registry.ts";
import { LIBRARY_FOLDER } from "../../support/stack.ts";
import { sourceLines } from "../frames.ts";
import { unlockingIn } from "./hand_overs.ts";

/** Not only in an import, so that the module of a pool or a Worker counts too. */
const RELATIVE_MODULE = /["'`](\.\.?\/[^"'`\n]+\.m?[jt]sx?)["'`]/g;

type Unlocking = ReturnType<typeof unlockingIn> | "unread";

const known = new Map<string, Set<Unlocking>>();

function isSkeins(url: string): boolean {
  return LIBRARY_FOLDER !== undefined && url.startsWith(LIBRARY_FOLDER) && !/_test\.ts$/.test(url);
}

/** What `unlockingIn` says of the main module, of `file`, and of all that they lead to. `file` is a URL or a path. */
export function unlockingInProgram(file: string | undefined): ReadonlySet<Unlocking> {
  const main = registry.mainModule ?? Deno.mainModule;
  const start = file === undefined ? main : URL.parse(file.split("#")[0], "file:///")?.href ?? main;
  if (known.has(start)) return known.get(start)!;
  const [found, urls] = [new Set<Unlocking>(), new Set([main, start])];
  for (const url of urls) {
    const text = sourceLines(url).join("\n");
    found.add(text === "" ? "unread" : unlockingIn(text));
    for (const [, path] of text.matchAll(RELATIVE_MODULE)) {
      const { href } = new URL(path, url);
      if (!isSkeins(href)) urls.add(href);
    }
  }
  known.set(start, found);
  return found;
}
