/** What a thread of `spawn` does before a task, beside importing its modules. Most tasks have none. */
import type { Expectation } from "../../send/state/expectation.ts";
import { runSetUpsOfSpawn, type SetUpsForSpawn } from "../../send/state/set_ups.ts";
import { expectationsToCheck, warnOfUnmet } from "../../send/state/spawn_state.ts";
import { loadModules } from "../../send/values/deserialise.ts";
import type { Serialised } from "../../send/values/placeholders.ts";

export interface Prelude {
  /** Those that the thread has not been sent yet. */
  readonly setUps: SetUpsForSpawn;
  readonly expectations: Expectation[];
}

/** Rejects if a set-up fails, now or earlier. */
export async function runPrelude(
  prelude: Prelude,
  earlier: Promise<void> | undefined,
  task: Serialised,
): Promise<void> {
  await earlier;
  const expectations = expectationsToCheck(prelude.expectations);
  await runSetUpsOfSpawn(prelude.setUps);
  // If that fails, it fails this task alone, when it is tried again.
  await Promise.resolve(loadModules(task)).then(() => warnOfUnmet(expectations), () => {});
}
