/**
 * The rule of the parallel loops.
 *
 * The calling thread runs the user's own function on the user's own objects. A helper's outcome, a value or an error,
 * counts only if it is known to be what the calling thread would have got. In any doubt the calling thread does those
 * items, and one warning says what to change.
 *
 * It is known when all of these hold:
 *
 * 1. The helper began with the same state: exact copies of the world and of the items, and packages, globals and
 *    built-ins that are as the caller's. `Evidence` takes the snapshots, and the helper compares its environment.
 * 2. It changed nothing but objects that one item alone reaches. It checks that after each range.
 * 3. When the caller reaches the range, its own world and those items are still as in the snapshots.
 * 4. The outcome and the changes to items come back whole, and lead to the caller's own objects.
 *
 * `accept` is the only way by which an outcome takes effect.
 */
import { withInspector } from "../../platform/inspector.ts";
import { mapStack } from "../../send/functions/stack.ts";
import { Doubt } from "../../send/snapshot/doubt.ts";
import type { Replica } from "../../send/snapshot/replica.ts";
import type { Change } from "../../send/snapshot/snapshot.ts";
import { mayCombine, NOT_ASSOCIATIVE } from "../helpers/associativity.ts";
import { relay } from "../transport/protocol.ts";
import type { Evidence } from "./evidence.ts";
import type { Trouble } from "../helpers/protocol.ts";
import type { Helped } from "./sharing.ts";

export interface Outcome {
  readonly outputs: ArrayLike<unknown>;
  /** Empty unless the range has a total. */
  readonly totals: unknown[];
  readonly failure: { error: unknown } | undefined;
}

const THREW_ONLY_THERE = new Doubt(
  "an item threw an error on another thread, and not on this one",
  "Set up each thread as this one: onEveryThread(() => ...). parallel(items, { verify: true }) shows the error.",
);

export class Judge {
  /** The first doubt. From then on nothing more is offered. */
  doubt: Doubt | undefined;
  /**
   * Whether other code has changed the world while the loop let it run. A plain loop would have been over by then.
   * So helpers, which have the world as it was, run all the rest.
   */
  isOvertaken = false;
  /** Whether the loop's own code has run since the world was last checked, and whether other code has. */
  #hasRun = false;
  #hasPaused = false;
  /** The end of a range that has thrown on a helper, and that the caller runs again. */
  #shouldThrowBefore: number | undefined;

  /** The two kinds of change can be told apart only in a loop whose items and source never wait. */
  constructor(readonly evidence: Evidence, public tellsChangesApart: boolean) {}

  #findWorldChange(): Change | undefined {
    const change = this.evidence.findWorldChange();
    if (change === undefined) this.#hasRun = this.#hasPaused = false;
    return change;
  }

  /** Call this before the caller runs items. */
  beforeRunning(): void {
    const mayBeOvertaken = this.#hasPaused && !this.#hasRun && this.tellsChangesApart &&
      this.doubt === undefined;
    const change = mayBeOvertaken && !this.isOvertaken ? this.#findWorldChange() : undefined;
    if (change === undefined) return;
    // A loop on another thread than the main one cannot count on getting a helper.
    if (relay.toParent === undefined) this.isOvertaken = true;
    else this.doubt = this.evidence.doubtFor({ change });
  }

  /** The caller's items before `next` have all returned. */
  noteReached(next: number): void {
    if (next >= (this.#shouldThrowBefore ?? Infinity)) this.doubt ??= THREW_ONLY_THERE;
  }

  noteRun(): void {
    this.#hasRun = true;
  }

  /** Call this before other code gets a turn. */
  beforePause(): void {
    if (this.#hasRun && this.tellsChangesApart && this.doubt === undefined) this.checkWorld();
    this.#hasPaused = true;
  }

  /** Whether the world is as the helpers have it, but for what other code did after the loop's call. */
  checkWorld(): boolean {
    if (!this.#hasRun && this.tellsChangesApart) return true;
    const change = this.#findWorldChange();
    return change === undefined || this.#isHarmless({ change });
  }

  #isHarmless(trouble: Trouble): boolean {
    this.doubt ??= this.evidence.doubtFor(trouble);
    return this.evidence.isScratchSpace(trouble);
  }

  /**
   * Applies a range's changes to the caller's items, and returns its outcome. If that is not known to be the
   * caller's own, it does neither. `objects` are those of the reply, and `total` is the caller's.
   */
  accept(helped: Helped, objects: Replica | undefined, total: unknown): Outcome | undefined {
    const { outcome: range, objects: items } = helped;
    if (range.trouble !== undefined && !this.#isHarmless(range.trouble)) return undefined;
    if (range.ending === "unknown") return void (this.#shouldThrowBefore ??= range.to);
    if (!this.checkWorld()) return undefined;
    const rigour = this.evidence.world.mayHideChanges ? "full" : "quick";
    const change = items &&
      withInspector(() => items.findSharedChange() ?? items.changesIn(range, rigour)[0]);
    if (change !== undefined) return void this.#isHarmless({ change });
    const outcome = outcomeOf(helped, objects);
    if (
      this.evidence.call.chain.end === "reduce" &&
      !outcome.totals.every((each) => mayCombine(total, each))
    ) {
      return void (this.doubt ??= NOT_ASSOCIATIVE);
    }
    for (const entry of range.patches) objects!.applyPatch(entry);
    return outcome;
  }
}

export function outcomeOf(
  { outcome: { root, outputs, ending } }: Helped,
  objects: Replica | undefined,
): Outcome {
  const [packedOutputs, totals = [], error] = root === undefined
    ? []
    : objects!.roots.slice(root, root + 3);
  if (error instanceof Error && typeof error.stack === "string") {
    Reflect.set(error, "stack", mapStack(error.stack));
  }
  return {
    outputs: outputs ?? packedOutputs as unknown[] ?? [],
    totals: totals as unknown[],
    failure: ending === "returned" ? undefined : { error },
  };
}
