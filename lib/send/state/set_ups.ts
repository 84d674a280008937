/**
 * The set-ups of `onEveryThread`. Each is captured twice at its call, before it runs: as a world for the helpers of
 * loops, and as a message for `spawn`, which imports the user's modules where a loop copies them.
 */
import { thisThread, threadGlobal } from "../../core/thread.ts";
import { IS_REPL, withInspector } from "../../platform/inspector.ts";
import { checkFunction } from "../../support/check.ts";
import { callerOf, moduleBeingEvaluated } from "../functions/call_site.ts";
import type { ModuleRequest } from "../functions/registry.ts";
import type { Capture } from "../snapshot/capture.ts";
import { asDoubt, Doubt } from "../snapshot/doubt.ts";
import { loadLayers } from "../snapshot/load.ts";
import type { Snapshot } from "../snapshot/snapshot.ts";
import { type SentLayer, World } from "../snapshot/world.ts";
import { deserialise, loadModules } from "../values/deserialise.ts";
import type { Serialised } from "../values/placeholders.ts";
import { serialise, snapshotOf } from "../values/serialise.ts";
import { preload, preloadsFor } from "./environment.ts";

/** A set-up on its way to a helper. */
export interface SentSetUp {
  readonly key: string;
  readonly preloads: ModuleRequest[];
  readonly layers: SentLayer[];
  /**
   * Whether later worlds lie on its own, and watch it. Not if it changes what it has captured: a loop copies the
   * outcome of that from the caller.
   */
  isBase: boolean;
}

interface ForLoops {
  readonly sent: SentSetUp;
  readonly top: Snapshot;
  readonly captures: Capture[];
}

export interface SetUp {
  /** The place of its call, and how many calls there came before. A module that each thread imports makes the same. */
  readonly key: string;
  readonly run: () => unknown;
  result?: unknown;
  forLoops?: ForLoops | Doubt;
  forSpawn?: { readonly serialised: Serialised } | { readonly error: unknown };
}

const { setUps, callCounts } = threadGlobal("set-ups", () => ({
  /** Those that this thread has run, in order. */
  setUps: [] as SetUp[],
  callCounts: new Map<string, number>(),
}));

function baseOf(earlier: SetUp[]): Snapshot | undefined {
  return earlier.flatMap(({ forLoops }) =>
    forLoops instanceof Doubt || !forLoops?.sent.isBase ? [] : [forLoops.top]
  )
    .at(-1);
}

function captureForLoops({ key, run }: SetUp, below: Snapshot | undefined): ForLoops | Doubt {
  try {
    return withInspector(() => {
      const { layers, top } = new World([run], ["setup"], below);
      const sent = {
        key,
        preloads: preloadsFor(layers, false),
        layers: layers.map(({ sent }) => sent),
        isBase: true,
      };
      return { sent, top, captures: layers };
    });
  } catch (error) {
    return asDoubt(error);
  }
}

function captureForSpawn({ run }: SetUp): NonNullable<SetUp["forSpawn"]> {
  try {
    return snapshotOf(serialise(run, { name: "setup", entry: onEveryThread }));
  } catch (error) {
    return { error };
  }
}

function noteOwnChanges(setUp: SetUp): void {
  const { forLoops } = setUp;
  if (forLoops instanceof Doubt || setUp !== setUps.at(-1)) return;
  const { captures, sent } = forLoops!;
  sent.isBase &&= withInspector(() =>
    captures.every((each) => each.findChange("quick") === undefined)
  );
}

/**
 * Calls `setup` at once, and returns its result. Each thread that runs a loop or a spawned function calls it too, once,
 * before its next function. Set-ups run in the order given, and a promise is awaited.
 *
 * Use it for what a new thread would lack: the settings of a package, or a global. `setup` may use imports and outer
 * variables, which other threads get as they are at this call. If it throws here, no other thread calls it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.equal(onEveryThread(() => Error.stackTraceLimit = 20), 20);
 * ```
 */
export function onEveryThread<Result>(setup: () => Result): Result {
  checkFunction("setup", setup);
  const place = JSON.stringify(callerOf(onEveryThread) ?? thisThread.id);
  callCounts.set(place, (callCounts.get(place) ?? 0) + 1);
  const setUp: SetUp = { key: `${place} ${callCounts.get(place)}`, run: setup };
  const same = setUps.find(({ key }) => key === setUp.key);
  if (same !== undefined && moduleBeingEvaluated() !== undefined) return same.result as Result;
  if (!IS_REPL) {
    setUp.forLoops = captureForLoops(setUp, setUpsForLoops().base);
    setUp.forSpawn = captureForSpawn(setUp);
  }
  const result = setUp.result = setup();
  setUps.push(setUp);
  if (setUp.forLoops === undefined) return result;
  noteOwnChanges(setUp);
  if (!(result instanceof Promise)) return result;
  return result.finally(() => noteOwnChanges(setUp)) as Result;
}

/** What a loop needs of the set-ups so far. Those that came from another thread are captured only now. */
export function setUpsForLoops(): {
  sent: SentSetUp[];
  captures: Capture[];
  base?: Snapshot;
  doubt?: Doubt;
} {
  const all = setUps.map((each, i) =>
    each.forLoops ??= captureForLoops(each, baseOf(setUps.slice(0, i)))
  );
  const doubt = all.find((each) => each instanceof Doubt);
  if (doubt !== undefined) return { sent: [], captures: [], doubt };
  const good = all as ForLoops[];
  return {
    sent: good.map(({ sent }) => sent),
    captures: good.flatMap(({ captures }) => captures),
    base: baseOf(setUps),
  };
}

/**
 * The set-ups from the `first` on, for a thread of `spawn`.
 *
 * @throws If one of them cannot go to another thread.
 */
export function setUpsForSpawn(first: number): [key: string, run: Serialised][] {
  return setUps.slice(first).map((each) => {
    const sent = each.forSpawn ??= captureForSpawn(each);
    if ("error" in sent) throw sent.error;
    return [each.key, sent.serialised];
  });
}

/** Runs a set-up that came from another thread, unless this one has run it. If it failed then, it fails again. */
async function adopt(setUp: SetUp): Promise<void> {
  const same = setUps.find(({ key }) => key === setUp.key);
  if (same !== undefined) return void await same.result;
  setUps.push(setUp);
  const { promise, resolve, reject } = Promise.withResolvers<unknown>();
  try {
    resolve(setUp.result = setUp.run());
  } catch (error) {
    reject(error);
    setUp.result = promise;
  }
  await promise;
}

/** By the id of their top layer. A set-up's world lasts as long as the thread, since a package may hold its functions. */
const loaded = new Map<string, Promise<Snapshot>>();

/** On a helper. Returns the snapshot that the loop's world lies on. */
export async function runSetUpsOfLoop(all: SentSetUp[]): Promise<Snapshot | undefined> {
  let base: Snapshot | undefined;
  for (const sent of all) {
    const load = async (): Promise<Snapshot> => {
      await preload(sent.preloads);
      const top = await loadLayers(sent.layers, base);
      await adopt({ key: sent.key, run: top.roots[0] as SetUp["run"] });
      return top;
    };
    const { id } = sent.layers.at(-1)!;
    if (!loaded.has(id)) loaded.set(id, load());
    const top = await loaded.get(id)!;
    if (sent.isBase) base = top;
  }
  return base;
}

/** On a thread of `spawn`. */
export async function runSetUpsOfSpawn(all: ReturnType<typeof setUpsForSpawn>): Promise<void> {
  for (const [key, serialised] of all) {
    await loadModules(serialised);
    await adopt({ key, run: deserialise(serialised) as SetUp["run"] });
  }
}
