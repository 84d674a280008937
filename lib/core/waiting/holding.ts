/**
 * Which async call holds a lock. A thread's id is not enough for a deadlock report, since a server has many calls on
 * one thread.
 *
 * Taking a lock puts a link into V8's async context, so all that the call goes on to do carries it. But the context
 * also leaks to the call's synchronous callers. A link is exact if it was made when the holder had been resumed from
 * an `await`, and so had none. `debug/deadlock/holders.ts` draws the conclusions.
 *
 * All this costs stack traces, so a lock that is taken very often is only sampled.
 */
import { getAsyncContext, setAsyncContext } from "../../platform/internals.ts";
import { Budget } from "../../support/budget.ts";
import { captureSite, type Site } from "../../support/stack.ts";
import type { Subject } from "../subject.ts";
import { threadGlobal } from "../thread.ts";

export interface HoldingLink {
  readonly holding: Holding;
  /** What shows that it is exact: a `using`, or the stack of a call that came straight after the lock. */
  readonly proof: "using" | Site | undefined;
  readonly outer: HoldingLink | undefined;
}

const state = threadGlobal("holdings", () => ({ key: Symbol("holdings"), hasAny: false }));
const budget = new Budget(256, 1, 16);
/** Links of calls that wait for their locks can pile up in a loop that starts many. */
const MAX_LINKS = 8;

export class Holding {
  /** The stack of the call that asked for the lock, and the functions that were awaiting it when it came. */
  readonly site: Site = captureSite();
  awaiters: Site | undefined = undefined;
  /** There is none until the lock has been taken. */
  isHeld: (() => boolean) | undefined = undefined;
  /** From the moment that its holder is resumed, until that next awaits. */
  isFresh = false;

  private constructor(readonly subject: Subject) {}

  /** For a call that is about to take the lock, unless there have been too many of late. */
  static begin(subject: Subject): Holding | undefined {
    if (!budget.take()) return undefined;
    const holding = new Holding(subject);
    holding.link(undefined);
    return holding;
  }

  link(proof: HoldingLink["proof"]): void {
    state.hasAny = true;
    const others = currentLinks().filter(({ holding }) => holding !== this).slice(0, MAX_LINKS);
    const outer = others.reduceRight<HoldingLink | undefined>(
      (outer, link) => ({ ...link, outer }),
      undefined,
    );
    setAsyncContext({ ...getAsyncContext(), [state.key]: { holding: this, proof, outer } });
  }
}

const NO_LINKS: readonly HoldingLink[] = [];

/** Those that the running code may hold or be about to, the latest first. */
export function currentLinks(): readonly HoldingLink[] {
  let link = state.hasAny ? getAsyncContext()?.[state.key] as HoldingLink | undefined : undefined;
  if (link === undefined) return NO_LINKS;
  const links: HoldingLink[] = [];
  for (; link !== undefined; link = link.outer) {
    if (link.holding.isHeld?.() !== false) links.push(link);
  }
  return links;
}

/** For a call that may wait, whose stack is `site`. */
export function proveFreshLinks(site: Site): void {
  for (const { holding, proof } of currentLinks()) {
    if (holding.isFresh && proof === undefined) holding.link(site);
  }
}
