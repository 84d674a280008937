/** What the text of a loop's function suggests. A hint only ever leads to a safer way. */
import { isGlobal, isSkeinExport } from "../../send/functions/binder.ts";
import { type FunctionText, textOf } from "../../send/functions/source.ts";
import type { AnyFunction } from "../../support/check.ts";

export const CHANGING_METHODS =
  /^(push|pop|shift|unshift|splice|sort|reverse|fill|set|add|delete|clear)$/;

/** What is known of a function, and of the earlier loops that began with it. */
export class Habits {
  static readonly #ofText = new WeakMap<FunctionText, Habits>();
  /** Whether it names no variable, so that it needs no inspector and no other code can change what it sees. */
  readonly isSelfContained: boolean;
  /** Whether it seems to change something that it has captured. */
  readonly seemsToWrite: boolean;
  readonly writtenNames: string[];
  /** Whether it has neither a call nor a loop. */
  readonly isTrivial: boolean;
  readonly skeinNames: string[];
  /** The time of an item in its last loop, and what a chunk cost beside its items. */
  itemMs: number | undefined;
  chunkMs = 0;
  /** Whether its last loop was shared with no doubt. */
  wasShared = false;
  /** What helpers would have saved in its loops that stayed because their world was too large. */
  missedMs = 0;

  static of(fn: AnyFunction): Habits {
    const source = textOf(fn);
    if (!this.#ofText.has(source)) this.#ofText.set(source, new Habits(source));
    return this.#ofText.get(source)!;
  }

  private constructor(readonly source: FunctionText) {
    const { names, syntax, text } = source;
    this.skeinNames = names.filter(isSkeinExport);
    this.isSelfContained = names.every((name) => isGlobal(name) || isSkeinExport(name));
    this.writtenNames = (syntax?.freeUses ?? []).filter(({ name, use, setsMember, member = "" }) =>
      use === "write" || (!isGlobal(name) && (setsMember || CHANGING_METHODS.test(member)))
    ).map(({ name }) => name);
    this.seemsToWrite = this.writtenNames.length > 0;
    this.isTrivial = !/[(`]/.test(text.replace(/^[^)]*?(\)|=>)/, ""));
  }
}
