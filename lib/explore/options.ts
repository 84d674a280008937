/** The options and the result of `explore`. */

/** What {@linkcode explore} runs. */
export interface ExploreOptions<Shared> {
  /** Makes what the threads share. It runs once, and its shared memory is put back before each schedule. */
  setup(): Shared;
  /** Up to 16 functions, which are sent as for `spawn`. Each gets what `setup` returned, and its own number. */
  threads: readonly ((shared: Shared, thread: number) => unknown)[];
  /** Runs on the calling thread after each schedule, also with what each thread returned. It fails by throwing, or by returning `false`. */
  // deno-lint-ignore no-explicit-any
  check?(shared: NoInfer<Shared>, results: any[]): unknown;
  /** How often a schedule may switch from a thread that could go on, or let time or chance be unusual. The default is 2. */
  preemptions?: number;
  /** The `schedule` of an {@linkcode ExploreError}, to run that one alone. */
  replay?: string;
  /** Where the search gives up, with `complete` false. The default is a million. */
  maxSchedules?: number;
  /** The most steps of a schedule that is searched. The default is 20,000. */
  maxSteps?: number;
  /** Whether two plain accesses to shared memory that conflict are a failure. The default is true. */
  races?: boolean;
  /** Whether a report has a line for each of your calls, which is the default, or all of Skein's steps too. */
  steps?: "calls" | "all";
  /** Stops the search, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** A search that found no failure. */
export interface Exploration {
  /** How many schedules were run. */
  schedules: number;
  /** Whether those were all that the bound on preemptions allows, with nothing unwatched, dropped or cut. */
  complete: boolean;
  /** Why it is not complete. A complete search has none. */
  reason?: string;
  /** The highest bound on preemptions that was searched in full, or -1 if none was. */
  preemptions: number;
}
