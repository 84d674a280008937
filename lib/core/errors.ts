import { brand } from "./brand.ts";

/** A wait ran out of time. The call took and lost nothing. */
export class TimeoutError extends Error {
  static {
    brand(this, "TimeoutError");
  }
  /** Always `"TimeoutError"`, as for `AbortSignal.timeout`. */
  override name = "TimeoutError";
}

/** A call to something that has been closed. The item was not accepted. */
export class ClosedError extends Error {
  static {
    brand(this, "ClosedError");
  }
  /** Always `"ClosedError"`. */
  override name = "ClosedError";
}

/** A thread crashed, closed itself, ran out of heap, or could not load its module. */
export class ThreadError extends Error {
  static {
    brand(this, "ThreadError");
  }
  /** Always `"ThreadError"`. */
  override name = "ThreadError";
}
