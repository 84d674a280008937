/** The set-ups of `onEveryThread` that this thread has run, and their way to the threads of `spawn`. */
import { threadGlobal } from "../../core/thread.ts";
import type { AnyFunction } from "../../support/check.ts";
import { deserialise, loadModules } from "../values/deserialise.ts";
import type { Serialised } from "../values/placeholders.ts";
import { serialise, snapshotOf } from "../values/serialise.ts";

export interface SetUp {
  /** The place of its call, and how many calls there came before. A module that each thread imports makes the same. */
  readonly key: string;
  readonly run: () => unknown;
  result?: unknown;
  /** What `loop_set_ups.ts` has captured of it. */
  forLoops?: unknown;
  forSpawn?: { readonly serialised: Serialised } | { readonly error: unknown };
}

/** In the order in which they ran. */
export const setUps: SetUp[] = threadGlobal("set-ups", () => []);

export function captureForSpawn(setUp: SetUp, entry?: AnyFunction): NonNullable<SetUp["forSpawn"]> {
  try {
    return setUp.forSpawn ??= snapshotOf(
      serialise(setUp.run, { name: "the set-up of onEveryThread", entry }),
    );
  } catch (error) {
    return setUp.forSpawn = { error };
  }
}

export type SetUpsForSpawn = [key: string, run: Serialised][];

/**
 * The set-ups from the `first` on.
 *
 * @throws If one of them cannot go to another thread.
 */
export function setUpsForSpawn(first: number): SetUpsForSpawn {
  return setUps.slice(first).map((each) => {
    const sent = captureForSpawn(each);
    if ("error" in sent) throw sent.error;
    return [each.key, sent.serialised];
  });
}

/** Runs a set-up that came from another thread, unless this one has run it. If it failed then, it fails again. */
export async function adopt(setUp: SetUp): Promise<void> {
  const same = setUps.find(({ key }) => key === setUp.key);
  if (same !== undefined) return void await same.result;
  setUps.push(setUp);
  try {
    setUp.result = setUp.run();
  } catch (error) {
    setUp.result = Promise.reject(error);
  }
  await setUp.result;
}

export async function runSetUpsOfSpawn(all: SetUpsForSpawn): Promise<void> {
  for (const [key, serialised] of all) {
    await loadModules(serialised);
    await adopt({ key, run: deserialise(serialised) as SetUp["run"] });
  }
}
