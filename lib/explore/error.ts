/** A schedule that failed. Its message lists the steps. */
export class ExploreError extends Error {
  /** Always `"ExploreError"`. */
  override name = "ExploreError";
  /**
   * `check` threw; a thread threw; the threads cannot finish, since they all wait or spin for ever; or two plain
   * accesses to shared memory conflict.
   */
  readonly kind: "check" | "threw" | "deadlock" | "race";
  /** Pass this as `replay` to run just this schedule again. */
  readonly schedule: string;

  /** Reports a failure. The `cause` is what was thrown. */
  constructor(
    kind: ExploreError["kind"],
    schedule: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.kind = kind;
    this.schedule = schedule;
  }
}
