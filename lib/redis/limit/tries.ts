/**
 * The `tryAcquire` calls of one connection. Those that are made together go to Redis in one script, also
 * where each is on another limiter, as with a limit for each user.
 */
import { isUnreachable } from "../errors.ts";
import type { ScriptCaller } from "../link/script.ts";
import type { PendingCall, WaitQueue } from "../link/wait_queue.ts";

interface Try {
  readonly caller: ScriptCaller;
  readonly count: number;
}

export type Tries = WaitQueue<Try, boolean>;
type TryCall = PendingCall<Try, boolean>;

/** Of one script. Redis serves nobody else while it runs. */
const MAX_LIMITERS = 128;

/** As `Promise.all`, but it waits for all, so that no call is failed while Redis may yet grant it. */
async function awaitAll(promises: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(promises)) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}

export function tooMany(count: number): RangeError {
  return new RangeError(`count is ${count}, which is more than the limiter now allows`);
}

function countsOf(calls: TryCall[]): number[] {
  return calls.map(({ ask }) => ask.count);
}

function answer(calls: TryCall[], digits: string): void {
  for (let i = 0; i < calls.length; i++) {
    if (digits[i] === "!") calls[i].reject(tooMany(calls[i].ask.count));
    else calls[i].resolve(digits[i] === "1");
  }
}

/** One limiter's error fails no other's calls, unless Redis is gone. */
async function serveAlone(calls: TryCall[]): Promise<void> {
  try {
    answer(calls, (await calls[0].ask.caller.call<string>("try", countsOf(calls))).value);
  } catch (error) {
    if (isUnreachable(error)) throw error;
    for (const call of calls) call.reject(error);
  }
}

/** Returns the groups that the script has left undecided. The first limiter's caller keeps the receipt. */
async function decideTogether(groups: TryCall[][]): Promise<TryCall[][]> {
  const keys: string[] = [];
  const options = new Map<string, number>();
  const limiters = groups.map((calls) => {
    const { caller } = calls[0].ask;
    keys.push(...caller.keys);
    if (!options.has(caller.options)) options.set(caller.options, options.size + 1);
    return [options.get(caller.options), countsOf(calls)];
  });
  const { value } = await groups[0][0].ask.caller.call<(string | false)[]>(
    "tryEach",
    { options: [...options.keys()], limiters },
    { keys },
  );
  for (const [i, digits] of value.entries()) if (digits !== false) answer(groups[i], digits);
  return groups.filter((_, i) => value[i] === false);
}

async function serveTogether(groups: TryCall[][]): Promise<void> {
  let undecided = groups;
  try {
    if (groups.length > 1) undecided = await decideTogether(groups);
  } catch (error) {
    // After any other error nothing was decided: the keys lie in several slots, say, or one is forbidden.
    if (isUnreachable(error)) throw error;
  }
  await awaitAll(undecided.map(serveAlone));
}

/** In a cluster, a script has the keys of one slot, and so limiters cannot go together. */
export function serveTries(calls: TryCall[], mayCombine: boolean): Promise<void> {
  const groups = [...Map.groupBy(calls, ({ ask }) => ask.caller).values()];
  if (!mayCombine) return awaitAll(groups.map(serveAlone));
  const scripts: Promise<void>[] = [];
  for (let first = 0; first < groups.length; first += MAX_LIMITERS) {
    scripts.push(serveTogether(groups.slice(first, first + MAX_LIMITERS)));
  }
  return awaitAll(scripts);
}
