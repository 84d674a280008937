import { brand } from "../../core/brand.ts";
import { checkFunction } from "../../support/check.ts";
import { describeError } from "../../support/errors.ts";

/** A source or a produce function threw. It is not read again, and what it gave before goes on. */
export class SourceError extends Error {
  static {
    brand(this, "SourceError");
  }

  /** Always `"SourceError"`. */
  override name = "SourceError";
  /** Always empty, since the failure cost no item that had been accepted. */
  readonly ids: readonly number[] = [];

  /** Wraps what the source threw. */
  constructor(cause: unknown) {
    super(`the source failed: ${describeError(cause, "message")}`, { cause });
  }
}

/** A function threw while it had some items. They go no further, and the others go on. */
export class ProcessorError extends Error {
  static {
    brand(this, "ProcessorError");
  }

  /** Always `"ProcessorError"`. */
  override name = "ProcessorError";
  /** The items' ids, which count from 0 in the order of acceptance. */
  readonly ids: readonly number[];
  /** The items, as the function got them. */
  readonly items: readonly unknown[];

  /** Wraps what the function called `name` threw. */
  constructor(name: string, cause: unknown, ids: readonly number[], items: readonly unknown[]) {
    const count = ids.length === 1 ? "1 item" : `${ids.length} items`;
    super(`${name} failed on ${count}: ${describeError(cause, "message")}`, { cause });
    this.ids = ids;
    this.items = items;
  }
}

/** What became of the items. In the end, the last three add up to the first. */
export interface Counts {
  /** Taken from the source. */
  accepted: number;
  /** Through to the end. */
  processed: number;
  /** Reported in a {@linkcode ProcessorError}. */
  failed: number;
  /** Given up for want of room, or by an abort. */
  dropped: number;
}

export function zeroCounts(): Counts {
  return { accepted: 0, processed: 0, failed: 0, dropped: 0 };
}

/** Wraps a user's handler, so that its own failure is printed and stops nothing. */
export function guarded<T>(
  name: string,
  handler: (value: T) => unknown = console.error,
): (value: T) => void {
  checkFunction(name, handler);
  return (value) => {
    const complain = (error: unknown): void => {
      try {
        console.error(`${name} threw`, error, "on", value);
      } catch {
        console.error(`${name} threw ${describeError(error)} on ${describeError(value)}`);
      }
    };
    try {
      const result = handler(value);
      if (result instanceof Promise) result.catch(complain);
    } catch (error) {
      complain(error);
    }
  };
}
