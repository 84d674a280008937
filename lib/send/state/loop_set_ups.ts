/** The way of set-ups to the helpers of loops. Each is a world of its own, which the loop's world lies on. */
import { withInspector } from "../../platform/inspector.ts";
import type { ModuleRequest } from "../functions/registry.ts";
import type { Capture } from "../snapshot/capture.ts";
import { asDoubt, Doubt } from "../snapshot/doubt.ts";
import { loadLayers } from "../snapshot/load.ts";
import type { Snapshot } from "../snapshot/snapshot.ts";
import { type SentLayer, World } from "../snapshot/world.ts";
import { preload, preloadsFor } from "./environment.ts";
import { adopt, type SetUp, setUps } from "./set_ups.ts";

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

interface Captured {
  readonly sent: SentSetUp;
  readonly layers: Capture[];
}

export interface SetUpsForLoops {
  readonly sent: SentSetUp[];
  readonly captures: Capture[];
  readonly base: Snapshot | undefined;
}

function baseOf(earlier: Captured[]): Snapshot | undefined {
  return earlier.findLast(({ sent }) => sent.isBase)?.layers.at(-1);
}

/** The result is kept. It is a doubt if an earlier set-up's is. */
export function captureForLoops(setUp: SetUp): Captured | Doubt {
  if (setUp.forLoops !== undefined) return setUp.forLoops as Captured | Doubt;
  try {
    const position = setUps.indexOf(setUp);
    const { base } = setUpsForLoops(position < 0 ? setUps : setUps.slice(0, position));
    return setUp.forLoops = withInspector(() => {
      const { layers } = new World([setUp.run], ["setup"], base);
      const preloads = preloadsFor(layers, false);
      return {
        layers,
        sent: { key: setUp.key, preloads, layers: layers.map(({ sent }) => sent), isBase: true },
      };
    });
  } catch (error) {
    return setUp.forLoops = asDoubt(error);
  }
}

/** Call this when a set-up has run. */
export function noteOwnChanges(setUp: SetUp): void {
  const captured = captureForLoops(setUp);
  if (!("layers" in captured) || setUp !== setUps.at(-1)) return;
  captured.sent.isBase &&= withInspector(() =>
    captured.layers.every((each) => !each.findChange("quick"))
  );
}

/** @throws {Doubt} If one of them cannot go to another thread. */
export function setUpsForLoops(some: SetUp[] = setUps): SetUpsForLoops {
  const all = some.map((each) => {
    const captured = captureForLoops(each);
    if ("layers" in captured) return captured;
    throw new Doubt(captured.cause, captured.cure);
  });
  return {
    sent: all.map(({ sent }) => sent),
    captures: all.flatMap(({ layers }) => layers),
    base: baseOf(all),
  };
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
