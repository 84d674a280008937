/**
 * Which locks, and which loop, are sure to be held up for as long as a call waits.
 *
 * V8's async stack trace lists the functions that a promise leads to. But it passes through `Promise.race` without a
 * sign, so each step counts only if the function is known to await the one before it and nothing else. A lock is held
 * up if one of those functions took it further up, and is the very call that did, and not another of that function.
 */
import type { AwaitedCall } from "../../core/waiting/awaited.ts";
import type { Site } from "../../support/stack.ts";
import type { Holding, HoldingLink } from "../../core/waiting/holding.ts";
import { sourceLines } from "../frames.ts";
import { type Call, callsOf, entryOf } from "./calls.ts";
import { mayBeHandedOver } from "./hand_overs.ts";

export interface HeldUp {
  /** The ids of locks, and of those among them that a `using` will release. */
  readonly locks: readonly string[];
  readonly scopedLocks: readonly string[];
  readonly loop: string | undefined;
}

const AWAIT = "await ".length;
/** A receiver such as `S.` is shorter than the shortest wrapper of a method's call, `f(S.`. */
const MAX_RECEIVER = 3;
const JOB_RUNNERS =
  /^(runMicrotasks|processTicksAndRejections|eventLoopTick|__drain\w+|op_run_microtasks|runNextTicks)$/;

const isCombinator = ({ name }: Call): boolean => name.startsWith("Promise.");
const isLater = (call: Call, other: Call): boolean =>
  (call.line - other.line || call.column - other.column) > 0;

/** The calls that are running, without those that only run promise jobs. */
function runningIn(calls: Call[]): Call[] {
  const end = calls.findIndex(({ isAsync, name, owner }) =>
    isAsync || (owner === "runtime" && JOB_RUNNERS.test(name))
  );
  return end < 0 ? calls : calls.slice(0, end);
}

function suspendedIn(site: Site | undefined): Call[] {
  return callsOf(site).filter(({ isAsync }) => isAsync);
}

/** By the text at its `await`, if that may be read. */
function textAwaits({ file, line, column }: Call, name: string): boolean {
  // The lines of a function that was sent as text are not those of its file.
  if (file.includes("#")) return false;
  const called = /^await\s+([\w$.#?!]+)\s*[(<]/.exec(
    sourceLines(file)[line - 1]?.slice(column - 1) ?? "",
  )?.[1];
  return name !== "" && called !== undefined && `.${called}`.endsWith(`.${name}`);
}

/** By a stack in which it was calling `callee`, so near to the `await` that nothing can stand between. */
function placeAwaits(awaiter: Call, callee: Call, stack: (Call | undefined)[]): boolean {
  return stack.some((call, i) => {
    const inner = stack[i - 1];
    if (call?.fn !== awaiter.fn || call.line !== awaiter.line || inner?.fn !== callee.fn) {
      return false;
    }
    const gap = call.column - awaiter.column - AWAIT;
    return isCombinator(inner)
      ? gap === "Promise.".length
      : gap >= 0 && gap <= (inner.isMethod ? MAX_RECEIVER : 0);
  });
}

/** The functions that cannot go on before the call ends, innermost first, and whether no further one leads on. */
function sureAwaiters(
  { follower, site, name, isIndirect }: AwaitedCall,
): { awaiters: Call[]; isWhole: boolean } {
  const chain = suspendedIn(follower?.awaiters);
  const [entry, thenCalls] = [entryOf(site), callsOf(follower?.thenSite)];
  const stacks = [[entry, ...runningIn(callsOf(site))], runningIn(thenCalls)];
  const awaits = (call: Call, callee: Call | undefined, name: string): boolean =>
    textAwaits(call, name) ||
    stacks.some((stack) => callee !== undefined && placeAwaits(call, callee, stack));
  const isSure = (call: Call, i: number): boolean => {
    if (isCombinator(call)) return i === 0 && !isIndirect && thenCalls[0]?.name === call.name;
    if (call.owner !== "user") return false;
    if (i > 0) return awaits(call, chain[i - 1], chain[i - 1].name);
    return (!isIndirect && follower?.thenSite === undefined) || awaits(call, entry, name);
  };
  const end = chain.findIndex((call, i) => !isSure(call, i));
  return {
    awaiters: end < 0 ? chain : chain.slice(0, end),
    isWhole: end < 0 || chain[end].owner === "skein",
  };
}

/** The places that await the holder, if they are the same as when it took the lock. */
function unchangedTail({ awaiters }: Holding, now: Call[]): Call[] {
  const then = suspendedIn(awaiters).slice(1);
  const placesOf = (calls: Call[]): string =>
    calls.map(({ fn, line, column, index }) => [fn, line, column, index]).join();
  return placesOf(then) === placesOf(now) ? then : [];
}

/** The source from one place to another, if it may be read. */
function textBetween(from: Call, to: Call): string | undefined {
  const lines = from.file.includes("#") ? [] : sourceLines(from.file).slice(from.line - 1, to.line);
  if (lines.length === 0) return undefined;
  return lines.with(-1, lines.at(-1)!.slice(0, to.column)).join("\n").slice(from.column);
}

/** Whether the source may be read, and no other async function begins between two places. */
function areInOneFunction(from: Call, to: Call): boolean {
  return !/\basync\b/.test(textBetween(from, to) ?? "async");
}

/** Whether the source shows that other code may release the lock while its taker awaits. */
function isReleasedByOthers(taker: Call, awaiter: Call): boolean {
  const [between, lines] = [textBetween(taker, awaiter), sourceLines(taker.file)];
  return between !== undefined &&
    mayBeHandedOver(lines[taker.line - 1].slice(0, taker.column - 1), between, lines.join("\n"));
}

/** Whether `awaiters[at]`, which has the name of the function that took the lock, is the very call that did. */
function isSameCall(
  { holding, proof }: HoldingLink,
  awaited: AwaitedCall,
  awaiters: Call[],
  at: number,
): boolean {
  const [taker, ...callers] = runningIn(callsOf(holding.site));
  const above = awaiters.slice(at + 1);
  const tail = unchangedTail(holding, suspendedIn(awaited.follower?.awaiters).slice(at + 1));
  const isResumed = (site: Site): boolean =>
    runningIn(callsOf(site)).at(-1)?.fn === taker.fn &&
    (holding.awaiters !== undefined || callers.length === 0);
  const isSameFunction = taker.name !== "" || tail.length > 0 ||
    (awaited.fresh.includes(holding) && isResumed(awaited.site)) ||
    areInOneFunction(taker, awaiters[at]);
  // The holder's callers have the link too. They cannot use it while they await the holder, and another call of theirs
  // has another place in `Promise.all`.
  const isExact = proof === "using" || (proof !== undefined && isResumed(proof)) ||
    tail.some(isCombinator) ||
    callers.every(({ fn, line }, i) => above[i]?.fn === fn && above[i].line === line);
  return isSameFunction && isExact;
}

function isHeldUp(
  link: HoldingLink,
  later: readonly HoldingLink[],
  awaited: AwaitedCall,
  awaiters: Call[],
): boolean {
  const { holding } = link;
  const [taker] = callsOf(holding.site);
  const isAwaitedByTaker = holding.awaiters === undefined ||
    suspendedIn(holding.awaiters)[0]?.fn === taker?.fn;
  if (!holding.isHeld?.() || taker?.owner !== "user" || !isAwaitedByTaker) return false;
  const countIn = (calls: Call[]): number => calls.filter(({ fn }) => fn === taker.fn).length;
  // Signs of a second call of the function: it has come past the same line again, or the first has made it.
  const isAnother = later.some(({ holding }) => {
    const [other] = callsOf(holding.site);
    return holding.isHeld !== undefined && other?.fn === taker.fn && !isLater(other, taker);
  }) || countIn(runningIn(callsOf(awaited.site))) > countIn(awaiters);
  if (isAnother && countIn(awaiters) < 2) return false;
  return awaiters.some((call, at) =>
    call.fn === taker.fn && isLater(call, taker) && isSameCall(link, awaited, awaiters, at) &&
    !isReleasedByOthers(taker, call)
  );
}

/** Whether `call` is one of a loop's own functions, which the loop awaits. */
function isItem(call: Call | undefined, { task }: AwaitedCall): boolean {
  return task?.hasEnded === false &&
    task.loop?.functions.some((fn) =>
        fn.name === call?.name &&
        /^async\b(?![^]*\basync\b)/.test(Function.prototype.toString.call(fn))
      ) === true;
}

/** This uses what the last look has shown, and looks again. */
export function heldUpBy(awaited: AwaitedCall | undefined): HeldUp | undefined {
  if (awaited === undefined) return undefined;
  const { awaiters, isWhole } = sureAwaiters(awaited);
  awaited.follower?.look();
  const held = awaited.links.filter((link, i, links) =>
    isHeldUp(link, links.slice(0, i), awaited, awaiters)
  );
  const idsOf = (links: HoldingLink[]): string[] =>
    links.map(({ holding }) => holding.subject.identity.id);
  return {
    locks: idsOf(held),
    scopedLocks: idsOf(held.filter(({ proof }) => proof === "using")),
    loop: isWhole && isItem(awaiters.at(-1), awaited) ? awaited.task!.loop!.id : undefined,
  };
}
