/** The stack of a call that may turn out to wait long. It is only formatted if it does. */
import { realNow } from "../../support/clock.ts";
import { captureSite, type Site } from "../../support/stack.ts";
import { hooks } from "../hooks.ts";

/** A capture takes some 5 µs. So a thread may make a burst of them, and then one in two milliseconds. */
const MAX_BURST = 256;
const REFILL_MS = 2;
const CALLS_PER_CLOCK_READ = 256;

let allowance = MAX_BURST;
let refilledAt = 0;

/** Captures the stack, unless this thread has done so too often of late. */
export function sampleSite(): Site | undefined {
  if (hooks.wantsSites) return hooks.wantsSites() ? captureSite() : undefined;
  if (--allowance >= 0) return captureSite();
  if (allowance > -CALLS_PER_CLOCK_READ) return undefined;
  refillSites();
  return undefined;
}

export function refillSites(): void {
  const earned = Math.floor((realNow() - refilledAt) / REFILL_MS);
  refilledAt += earned * REFILL_MS;
  allowance = Math.min(Math.max(allowance, 0) + earned, MAX_BURST);
}
