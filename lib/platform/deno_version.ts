/** Refuses a Deno on which the library would hang. `mod.ts` imports this first. */

/** On earlier versions, a thread that waits with `Atomics.waitAsync` is not woken. */
export const MIN_DENO_VERSION = "2.7.6";

export function checkDenoVersion(version: string): void {
  const wanted = MIN_DENO_VERSION.split(".").map(Number);
  const difference = version.split(".", 3).map((part, i) => parseInt(part) - wanted[i]).find(
    Boolean,
  );
  if (difference === undefined || difference > 0) return;
  throw new Error(
    `Skein needs Deno ${MIN_DENO_VERSION} or later, and this is ${version}; run deno upgrade`,
  );
}

checkDenoVersion(Deno.version.deno);
