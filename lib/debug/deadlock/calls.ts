/** The calls of a stack, with the runtime's and Skein's own among them. */
import { libraryOf, type Site } from "../../support/stack.ts";

export interface Call {
  readonly name: string;
  /** Its file and name. Deno does not say where a function begins, so those of one file that have no name are alike. */
  readonly fn: string;
  readonly file: string;
  readonly line: number;
  readonly column: number;
  /** Whether it is suspended at an `await`, and not running. */
  readonly isAsync: boolean;
  readonly isMethod: boolean;
  /** For `Promise.all` and the like: which of its promises leads here. */
  readonly index: number | undefined;
  readonly owner: "user" | "skein" | "runtime";
}

const known = new WeakMap<Site, Call[]>();

function callOf(site: NodeJS.CallSite, library: string): Call {
  const file = site.getFileName() ?? site.getScriptNameOrSourceURL() ?? "";
  const isSkeins = file === "skein-thread.js" ||
    (file.startsWith(library) && !/_test\.ts\b/.test(file));
  const name = site.getFunctionName() ?? "";
  return {
    name: file === "" && /^(all|allSettled)$/.test(name) ? `Promise.${name}` : name,
    fn: `${file} ${name}`,
    file,
    line: site.getLineNumber() ?? 0,
    column: site.getColumnNumber() ?? 0,
    isAsync: site.isAsync(),
    isMethod: !site.isToplevel(),
    index: site.getPromiseIndex() ?? undefined,
    owner: isSkeins ? "skein" : /^(ext:|node:|$)/.test(file) ? "runtime" : "user",
  };
}

/** Innermost first, from the first that is not Skein's. Nothing else may have read the site's `stack`. */
export function callsOf(site: Site | undefined): Call[] {
  if (site === undefined) return [];
  if (known.has(site)) return known.get(site)!;
  let calls: Call[] = [];
  const { prepareStackTrace } = Error;
  Error.prepareStackTrace = (_, sites) => {
    const library = libraryOf(sites[0].getFileName() ?? "skein-thread.js");
    calls = sites.map((each) => callOf(each, library));
    return "";
  };
  try {
    void site.stack;
  } catch { /* With no calls, nothing is concluded. */ }
  Error.prepareStackTrace = prepareStackTrace;
  const first = calls.findIndex(({ owner }) => owner !== "skein");
  const entry = calls[first - 1];
  calls = first < 0 ? [] : calls.slice(first);
  known.set(site, calls);
  if (entry !== undefined) entries.set(site, entry);
  return calls;
}

const entries = new WeakMap<Site, Call>();

/** The call of Skein's that the first of `callsOf` has made. */
export function entryOf(site: Site): Call | undefined {
  callsOf(site);
  return entries.get(site);
}

/** A site with the same calls. V8's own keeps alive all that the functions of its stack reach. */
export function detached(site: Site): Site {
  const copy = {};
  known.set(copy, callsOf(site));
  return copy;
}
