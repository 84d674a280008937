/** The `verify` option: each item runs on a helper and on the calling thread, and the two outcomes are compared. */
import { withInspector } from "../../platform/inspector.ts";
import type { Replica } from "../../send/snapshot/replica.ts";
import { describeError } from "../../support/errors.ts";
import { isDeepEqual } from "../helpers/associativity.ts";
import { describeSite, type LoopCall } from "./call.ts";
import { newOutput, sliceOf } from "../chain/chain.ts";
import type { Range } from "../helpers/claims.ts";
import type { Feed } from "../chain/feed.ts";
import { NO_TOTAL } from "../chain/inner_loop.ts";
import { type Outcome, outcomeOf } from "./judge.ts";
import { Runner } from "../chain/runner.ts";
import type { Helped } from "./sharing.ts";

async function runHere(
  { chain, work }: LoopCall,
  feed: Feed,
  { from, to }: Range,
): Promise<Outcome> {
  let wake = (): void => {};
  const total = chain.end === "fold" ? await work.functions.at(-1)!(...work.args) : NO_TOTAL;
  const runner = new Runner(chain, work, newOutput(chain, to - from), total, () => wake());
  Object.assign(runner.state, { items: feed.slice(from, to), start: from });
  for (let next = from; !runner.isOver && (next < to || runner.unfinished > 0);) {
    if (next < to && runner.canStart) next = runner.run(next, to);
    else await new Promise<void>((resolve) => wake = resolve);
  }
  runner.closeBlock();
  const { state, failure } = runner;
  return {
    outputs: sliceOf(state.output, 0, state.count),
    totals: state.total === NO_TOTAL ? [] : [state.total],
    failure,
  };
}

function describe({ outputs, totals, failure }: Outcome): string {
  if (failure !== undefined) return `threw ${describeError(failure.error)}`;
  const values = [...Array.from(outputs), ...totals];
  return values.length === 0
    ? "gave nothing"
    : `gave ${Deno.inspect(values.length === 1 ? values[0] : values)}`;
}

/**
 * Runs a range that a helper has run, and returns the caller's own outcome.
 *
 * @throws {Error} If the two differ.
 */
export async function verify(
  call: LoopCall,
  feed: Feed,
  helped: Helped,
  objects: Replica | undefined,
): Promise<Outcome> {
  const { outcome: range, objects: items } = helped;
  const [other, own] = [outcomeOf(helped, objects), await runHere(call, feed, range)];
  const subject = `Skein verified ${describeSite(call.site).loop}: item ${range.from}`;
  const isSame = own.failure || other.failure
    ? describe(own) === describe(other)
    : isDeepEqual([own.outputs, own.totals], [other.outputs, other.totals]);
  if (!isSame) {
    throw new Error(
      `${subject} ${describe(own)} on the calling thread, but ${describe(other)} on another`,
    );
  }
  const changes = withInspector(() => items?.changesIn(range)) ?? [];
  if (
    changes.length === range.patches.length &&
    range.patches.every((entry) => isDeepEqual(...objects!.comparePatch(entry)))
  ) {
    return own;
  }
  throw new Error(
    `${subject} was changed in one way on the calling thread, and in another way on another`,
  );
}
