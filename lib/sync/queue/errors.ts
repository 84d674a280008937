import { brand } from "../../core/brand.ts";
import { describeError } from "../../support/errors.ts";

/** A push to a closed queue. The item was not pushed. */
export class QueueClosedError extends Error {
  static {
    brand(this, "QueueClosedError");
  }

  /** Always `"QueueClosedError"`. */
  override name = "QueueClosedError";
}

/** A `pushMany` that went in pieces was cut short. `cause` says by what. */
export class PartialPushError extends Error {
  static {
    brand(this, "PartialPushError");
  }

  /** Always `"PartialPushError"`. */
  override name = "PartialPushError";
  /** How many of the items, from the first on, were pushed. */
  readonly pushed: number;

  /** Reports that `cause` came after `pushed` items. */
  constructor(pushed: number, cause: unknown) {
    super(`pushMany stopped after ${pushed} items: ${describeError(cause)}`, { cause });
    this.pushed = pushed;
  }
}
