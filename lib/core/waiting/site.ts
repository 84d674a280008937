/** The stack of a call that may turn out to wait long. It is only formatted if it does. */
import { Budget } from "../../support/budget.ts";
import { captureSite, type Site } from "../../support/stack.ts";
import { hooks } from "../hooks.ts";

/** A capture takes some 5 µs. So a thread may make a burst of them, and then one in two milliseconds. */
const budget = new Budget(256, 2, 256);

/** Captures the stack, unless this thread has done so too often of late. */
export function sampleSite(): Site | undefined {
  return (hooks.wantsSites?.() ?? budget.take()) ? captureSite() : undefined;
}

export function refillSites(): void {
  budget.refill();
}
