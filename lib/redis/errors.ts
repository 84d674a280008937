/** Redis cannot be reached, or has refused a call. No message shows a password. */
export class RedisError extends Error {
  /** Always `"RedisError"`. */
  override name = "RedisError";
  /** `"unreachable"` alone leaves it open whether the call took effect. After the others, it did not. */
  readonly kind: "unreachable" | "denied" | "out of memory" | "options differ" | "refused";

  /** @internal */
  constructor(kind: RedisError["kind"], message: string) {
    super(message);
    this.kind = kind;
  }
}

/** Refusals that were tried again for all of `retryMs`, as an unreachable server is. */
export const lastingRefusals: WeakSet<RedisError> = new WeakSet();

/** Whether the next call would most likely wait as long, and fail alike. */
export function isUnreachable(error: unknown): boolean {
  return error instanceof RedisError &&
    (error.kind === "unreachable" || lastingRefusals.has(error));
}

export const CONNECT_THERE =
  "pass the URL of Redis, and call connect() on that thread; objects of the same name share their state";
