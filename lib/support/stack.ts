/** Stack traces, and which of their frames are Skein's own. */

/** The stack of a call. It is only formatted if it is read. */
export interface Site {
  readonly stack?: string;
}

const MAX_FRAMES = 20;
/** This file's path below `lib/`. `stack_test.ts` fails if it is moved without this. */
const OWN_PATH = /support\/stack\.[jt]s$/;

/** The URL of `lib/`. There is none once Skein has been bundled. */
export const LIBRARY_FOLDER: string | undefined = OWN_PATH.test(import.meta.url ?? "")
  ? import.meta.url.replace(OWN_PATH, "")
  : undefined;

export function captureSite(): Site {
  const site = {};
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = MAX_FRAMES;
  Error.captureStackTrace(site);
  Error.stackTraceLimit = stackTraceLimit;
  return site;
}

/** What all URLs of one copy of Skein begin with, given that of the first frame of a site which it captured. */
export function libraryOf(firstFrameUrl: string): string {
  return firstFrameUrl.replace(OWN_PATH, "");
}
