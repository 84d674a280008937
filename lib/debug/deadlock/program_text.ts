/** The user's own files, as far as they may be read and imports lead to them. */
import { registry } from "../../send/functions/registry.ts";
import { LIBRARY_FOLDER } from "../../support/stack.ts";
import { sourceLines } from "../frames.ts";
import { unlockingIn } from "./hand_overs.ts";

/** Not only in an import, so that the module of a pool or a Worker counts too. */
const RELATIVE_MODULE = /["'`](\.\.?\/[^"'`\n]+\.m?[jt]sx?)["'`]/g;

/** A name that the import map may turn into a file of the user's, as `@/db.ts`. */
const IMPORTED_NAME =
  /\b(?:from|import)\s*\(?\s*["'](?!\.\.?\/|npm:|node:|jsr:|@skein\/)([^"'\s]+)["']/g;

type Unlocking = ReturnType<typeof unlockingIn> | "unread";

const known = new Map<string, Set<Unlocking>>();

function isSkeins(url: string): boolean {
  return LIBRARY_FOLDER !== undefined && url.startsWith(LIBRARY_FOLDER) && !/_test\.ts$/.test(url);
}

/** Only a module can resolve a name. On a thread, Skein is a script. */
function resolveName(name: string): string | undefined {
  try {
    return import.meta.resolve(name);
  } catch {
    return undefined;
  }
}

function isUsers(url: string): boolean {
  return url.startsWith("file:") && !url.includes("/node_modules/") && !isSkeins(url);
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
    for (const [, name] of text.matchAll(IMPORTED_NAME)) {
      const target = resolveName(name);
      if (target === undefined) found.add("unread");
      else if (isUsers(target)) urls.add(target);
    }
  }
  known.set(start, found);
  return found;
}
